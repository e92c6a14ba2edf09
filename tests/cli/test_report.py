"""`view --history` and `report`, on real processes and on a simulated run."""

import csv
import json
from contextlib import suppress

import pytest

from nashfleet.broker.errors import InputError
from nashfleet.view.history.file import read_history
from support import porter
from support.fleet import PATIENCE, nashfleet
from support.waiting import until

pytestmark = pytest.mark.slow

NAME = "=1+1 <b>é"


def rows_of(folder):
    with (folder / "job-history.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_a_history_that_was_killed_and_resumed_has_each_result_once(mosquitto, processes, tmp_path):
    log, history, out = tmp_path / "actions", tmp_path / "shift.db", tmp_path / "report"

    def jobs(*words):
        return nashfleet("jobs", *words, "--broker", mosquitto.url)

    def states():
        with suppress(InputError):
            return {job.name: job.state for job in read_history(history).jobs}
        return {}

    def start_view():
        return processes.start("view", "--broker", mosquitto.url, "--history", history)

    processes.agent(mosquitto, "ada", *porter.flags(log))
    view = start_view()
    jobs("add", "unwanted", "--stop=1,1", "--robot=nobody")
    until(lambda: "unwanted" in states(), PATIENCE, 0.1)
    jobs("add", NAME, "--from=1,0", "--to=1,1")
    until(lambda: states().get(NAME) == "done", PATIENCE, 0.1)
    view.kill()
    jobs("cancel", "unwanted")
    jobs("add", "unseen", "--stop=1,1,fumble", "--wait")
    start_view()
    until(lambda: states().get("unwanted") == "withdrawn", PATIENCE, 0.1)
    jobs("add", "late", "--from=1,1", "--to=0,1")
    until(lambda: states().get("late") == "done", PATIENCE, 0.1)

    assert nashfleet("report", history, "--out", out).returncode == 0
    rows = rows_of(out)
    assert sorted((row["job"], row["state"]) for row in rows) == [
        (f"'{NAME}", "done"),
        ("late", "done"),
        ("unseen", "failed"),
        ("unwanted", "withdrawn"),
    ]
    assert [job for job, action, _ in porter.performed(log) if action == "drop"] == [NAME, "late"]
    done = [row for row in rows if row["state"] == "done"]
    assert all(0 < float(row["waiting (s)"]) < float(row["service (s)"]) for row in done)
    page = (out / "report.html").read_text("utf-8")
    assert "2 done, 1 failed, 1 withdrawn" in page and "the gripper is stuck" in page
    again = nashfleet("report", history, "--out", out)
    assert (again.returncode, "--overwrite" in again.stderr) == (2, True)


def test_a_simulated_run_gets_the_same_report(tmp_path):
    run, out = tmp_path / "run", tmp_path / "report"
    played = nashfleet("run", "warehouse", "--transport=memory", "--json", "--out", run)
    truth = json.loads(played.stdout)["metrics"]
    assert nashfleet("report", run, "--out", out).returncode == 0
    services = [float(row["service (s)"]) for row in rows_of(out) if row["state"] == "done"]
    assert len(services) == truth["jobs_done"]
    assert sum(services) / len(services) == pytest.approx(truth["service_mean"], abs=0.5)
    for folder in (run, out):
        assert {"throughput", "robot-time"} <= {file.stem for file in folder.glob("figures/*")}
    assert "holds a run" in nashfleet("report", run, "--out", run, "--overwrite").stderr
