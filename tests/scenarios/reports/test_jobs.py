import csv
import re

import pytest

from support.fleet import nashfleet

WALLED = "{from_x=0.5, from_y=3, to_x=3, to_y=3}," * 12
ROWS = (
    f"jobs.rows=[{WALLED}"
    '{name="crate", from_x=7, from_y=6.5, to_x=7, to_y=11, team=5},'
    '{name="far", from_x=7, from_y=6.5, to_x=7, to_y=11}]'
)


@pytest.mark.parametrize("transport", ["memory", pytest.param("mqtt", marks=pytest.mark.slow)])
def test_unfinished_jobs_have_their_reasons_and_lead_the_report(tmp_path, transport):
    settings = [f"--set={setting}" for setting in (ROWS, "robots.count=2", "duration=4")]
    done = nashfleet("run", "warehouse", *settings, "--transport", transport, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    with (tmp_path / "job-results.csv").open(encoding="utf-8-sig") as file:
        jobs = {row["job"]: (row["state"], row["reason"]) for row in csv.DictReader(file)}
    assert [state for state, _ in jobs.values()] == ["waiting"] * 13 + ["active"]
    assert all("(0.5, 3) lies in a wall" in jobs[f"row-{n}"][1] for n in range(1, 13))
    assert "needs 5 robots" in jobs["crate"][1]
    page = (tmp_path / "report.html").read_text("utf-8")
    verdict = re.search(r'<p class="(verdict.*?)">(.*?)</p>', page).groups()
    assert verdict == ("verdict bad", "Jobs not done: 14 of 14. Unfinished: 14. Failed: 0.")
    assert page.index("lies in a wall") < page.index("<dl>")
