import csv
import errno
import re
from html import escape
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageColor

from nashfleet.broker.errors import InputError, NashfleetError
from nashfleet.broker.messages import Figure, Mark, Notice, Scene
from nashfleet.broker.topics import NOTICE, SCENE, Topics
from nashfleet.scenarios.files.loading import load_scenario
from nashfleet.scenarios.reports import series as series_module
from nashfleet.scenarios.reports.gif import export_gif
from nashfleet.scenarios.reports.run import write_report
from nashfleet.scenarios.reports.series import read_series
from nashfleet.scenarios.runs.result import Result
from nashfleet.scenarios.runs.runner import Plan, Run
from nashfleet.view.fleet.palette import IDLE, task_colours
from nashfleet.view.recording import Recorder
from nashfleet.world.checks.invariants import Violation

pytestmark = pytest.mark.slow
AWKWARD = "=$\\oops{$ <script>東京"
RESULT = Result(
    scenario=AWKWARD,
    seed=1,
    policy="paper",
    transport="memory",
    sim_seconds=3,
    wall_seconds=1,
    min_separation=None,
    faults=[],
    violations=[Violation(check="separation", time=1.0, text=AWKWARD)],
    digest="0",
    metrics={AWKWARD: None},
)


def play(folder, name, *overrides, faults=()):
    scenario = load_scenario(name, overrides, faults=faults)
    return Run(scenario, 1, Plan(transport="memory")).play(folder / "recording.mcap")


def record(folder, scenes):
    topics, path = Topics(), folder / "recording.mcap"
    with Recorder(path, topics, lambda: 0.0) as recorder:
        recorder.receive(topics.of(NOTICE), Notice(time=1, kind=AWKWARD, text=AWKWARD), False, 0)
        for scene in scenes:
            recorder.receive(topics.of(SCENE), scene, False, 0)
    return path


def plug_in_scene(time):
    """The task exists from second 2 on."""
    return Scene(
        time=time,
        bodies=[
            Figure("a", (time, 0), AWKWARD if time >= 2 else None),
            Figure("b", (0, 1), alive=False),
        ],
        marks=[Mark(AWKWARD, (1, 1), 0.5, 0.5, AWKWARD)] if time >= 2 else [],
        signals={AWKWARD: 1 / time} if time >= 2 else {},
        gauges={AWKWARD: time},
    )


def columns(folder):
    with (folder / "series.csv").open(encoding="utf-8-sig", newline="") as file:
        return {name: values for name, *values in zip(*csv.reader(file), strict=True)}


def figures(folder):
    return {path.stem for path in (folder / "figures").iterdir()}


def test_a_colony_report_has_the_papers_figures_and_its_faults(tmp_path):
    result = play(tmp_path, "colony", "duration=12", faults=["crash:at=2,robots=r01"])
    write_report(tmp_path, result)
    assert figures(tmp_path) == {"snapshots", "energy", "cargo", "allocation", "signals"}
    table, page = columns(tmp_path), (tmp_path / "report.html").read_text("utf-8")
    assert float(table["colony energy (J)"][-1]) == pytest.approx(result.metrics["energy_final"])
    assert (table["robots alive"][0], table["robots alive"][-1]) == ("12.0", "11.0")
    assert "crash: r01" in page
    assert set(re.findall(r'(?:src|href)="(\w+)', page)) == {"data"}


def test_each_site_has_a_sawtooth_in_the_colour_of_the_live_page(tmp_path):
    write_report(tmp_path, play(tmp_path, "monitoring", "duration=6"))
    table = columns(tmp_path)
    with Image.open(tmp_path / "figures/backlog.png") as image:
        drawn = {colour for _, colour in image.convert("RGB").getcolors(2**24)}
    for site, colour in task_colours(f"site-{n}" for n in range(1, 6)).items():
        slopes = np.diff(np.array(table[f"backlog of {site}"], float))
        assert slopes.min() < 0 < slopes.max()
        assert ImageColor.getrgb(colour) in drawn


def test_many_sites_share_one_figure_of_bounded_size(tmp_path):
    marks = [Mark("site", (n, n % 7), 1, n / 52, f"site-{n}") for n in range(52)]
    record(tmp_path, [Scene(time=time, marks=marks) for time in range(3)])
    write_report(tmp_path, RESULT)
    with Image.open(tmp_path / "figures/backlog.png") as image:
        assert image.height < image.width


def test_a_plug_ins_names_stay_text(tmp_path):
    record(tmp_path, map(plug_in_scene, range(5)))
    write_report(tmp_path, RESULT)
    page, table = (tmp_path / "report.html").read_text("utf-8"), columns(tmp_path)
    assert "<script" not in page
    assert escape(AWKWARD) in page
    assert "gauges-1" in figures(tmp_path)
    assert table[f"'{AWKWARD}"] == ["0.0", "1.0", "2.0", "3.0", "4.0"]
    assert table[f"signal of {AWKWARD}"][:3] == ["", "", "0.5"]


def test_a_long_run_is_thinned_evenly_and_keeps_its_ends(tmp_path, monkeypatch):
    monkeypatch.setattr(series_module, "MAX_VALUES", 300)
    times = read_series(record(tmp_path, map(plug_in_scene, range(200)))).times
    assert times.tolist() == [*range(0, 200, 16), 199]


def test_a_recording_without_scenes_is_refused(tmp_path):
    with pytest.raises(InputError, match="no scene"):
        read_series(record(tmp_path, []))


def test_a_full_disk_is_a_clear_error(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    record(tmp_path, [Scene(time=0)])
    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.raises(NashfleetError, match=r"cannot write .*No space left"):
        write_report(tmp_path, RESULT)


def test_a_gif_moves_at_the_speed_asked_and_never_replaces_a_file(tmp_path):
    play(tmp_path, "swap", "duration=3.9")
    recording, target = tmp_path / "recording.mcap", tmp_path / "run.gif"
    export_gif(recording, target, speed=5)
    with Image.open(target) as gif:
        # Pillow merges frames that are alike, so this also shows that each one differs.
        assert gif.n_frames == 10
    before = target.read_bytes()
    with pytest.raises(InputError, match="exists"):
        export_gif(recording, target)
    assert target.read_bytes() == before


@pytest.mark.parametrize(("speed", "cause"), [(0, "above 0"), (1e-3, "at most 1000 frames")])
def test_an_impossible_gif_is_refused(tmp_path, speed, cause):
    with pytest.raises(InputError, match=cause):
        export_gif(record(tmp_path, map(plug_in_scene, range(5))), tmp_path / "a.gif", speed=speed)
    assert not (tmp_path / "a.gif").exists()


def test_the_floor_is_in_the_recording_the_report_and_the_gif(tmp_path):
    write_report(tmp_path, play(tmp_path, "warehouse", "duration=3"))
    assert read_series(tmp_path / "recording.mcap").floor.walls.shape == (13, 26)
    export_gif(tmp_path / "recording.mcap", tmp_path / "run.gif", speed=20)
    for picture in ("figures/snapshots.png", "run.gif"):
        with Image.open(tmp_path / picture) as image:
            left_half = np.array(image.convert("RGB"))[:, : image.width // 2]
        assert (left_half == ImageColor.getrgb(IDLE)).all(axis=2).mean() > 0.04
