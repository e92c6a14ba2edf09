"""What each earlier release stored is opened by today's commands, as its user would open it."""

import csv
import json
import shlex
import shutil
import tomllib
from types import SimpleNamespace

import pytest
import structlog
from mcap.reader import make_reader
from PIL import Image
from typer.testing import CliRunner

from nashfleet.cli.app import app
from nashfleet.view.recording import read_recording
from support import porter
from support.fleet import PATIENCE, nashfleet, status
from support.floors import ONE_DOOR, write_grid
from support.releases import FIRST, SECOND, run_commands, settings_for
from support.waiting import until

pytestmark = pytest.mark.slow
BUILT_IN = {FIRST: ["colony", "monitoring", "swap"]}
BUILT_IN[SECOND] = [*BUILT_IN[FIRST], "errands", "delivery", "warehouse"]
SWEEPS = {
    FIRST: "monitoring --policy paper --vary robots.count=2,3 --fault delay:seconds=0.1",
    SECOND: "warehouse --vary robots.count=2,3",
}
RUNS = {FIRST: "colony --set duration=3", SECOND: "warehouse --set duration=3"}
# The second release ignored the last four columns, so they cannot be a reason to refuse the file.
JOB_FILE = """\
at;pickup x;pickup y;drop x;drop y;notes;order;vehicle;prio;start
1,5;1;2;3;4;fragile;A-7;Truck 1;high;08:30
0;-1;2;3;-4,25;;A-7;Truck 2;low;09:00
"""


def sweep_of(release):
    return f"sweep {SWEEPS[release]} --set duration=1 --seeds 1-2 --workers 1 --json --out sweep"


@pytest.fixture(scope="module", params=[FIRST, SECOND])
def written(request, tmp_path_factory):
    """The folder in which a release ran these commands, and what each printed."""
    release, folder = request.param, tmp_path_factory.mktemp("stored")
    commands = [sweep_of(release), f"run {RUNS[release]} --transport memory --out run", "init"]
    for name in BUILT_IN[release]:
        commands += [f"init {name}.toml --from {name}", f"check {name}.toml --show"]
    commands.append("check scenario.toml --show")
    if release == SECOND:
        (folder / "orders.csv").write_text(JOB_FILE)
        commands.append("check delivery.toml --set jobs.file=orders.csv --show")
    settings = settings_for(release, tmp_path_factory)
    printed = run_commands(settings, folder, [shlex.split(command) for command in commands])
    return release, folder, dict(zip(commands, printed, strict=True))


@pytest.fixture
def old(written, tmp_path, monkeypatch):
    """Works in a copy of that folder."""
    release, folder, printed = written
    monkeypatch.chdir(shutil.copytree(folder, tmp_path / "copy"))
    return SimpleNamespace(release=release, folder=tmp_path / "copy", printed=printed)


def today(command):
    logging = structlog.get_config()
    try:
        done = CliRunner().invoke(app, shlex.split(command), catch_exceptions=False)
    finally:
        structlog.configure(**logging)
    assert done.exit_code == 0, done.stderr
    return done


def cut_to(new, old):
    """`new`, without the keys that have been added since `old`."""
    if isinstance(new, dict) and isinstance(old, dict):
        return {key: cut_to(value, old[key]) for key, value in new.items() if key in old}
    if isinstance(new, list) and isinstance(old, list) and len(new) == len(old):
        return [cut_to(*pair) for pair in zip(new, old, strict=True)]
    return new


def test_scenario_and_job_files_mean_what_they_meant(old):
    checks = {command: text for command, text in old.printed.items() if "--show" in command}
    assert len(checks) > len(BUILT_IN[old.release])
    for command, text in checks.items():
        (old.folder / "resolved.toml").write_text(text)
        meant = tomllib.loads(text)
        for again in (command, "check resolved.toml --show"):
            assert cut_to(tomllib.loads(today(again).stdout), meant) == meant, command


def test_built_in_scenarios_are_unchanged_so_that_their_sweeps_resume(old):
    for name in BUILT_IN[old.release]:
        assert today(f"check {name} --show").stdout == today(f"check {name}.toml --show").stdout


def test_a_sweep_keeps_its_runs_and_is_finished_by_this_release(old):
    stored, command = old.folder / "sweep" / "runs.jsonl", sweep_of(old.release)
    kept = stored.read_text().splitlines(keepends=True)[:3]
    stored.write_text("".join(kept))
    resumed = today(command)
    assert stored.read_text().splitlines(keepends=True)[:-1] == kept
    assert set(old.printed[command].splitlines()[:3]) < set(resumed.stdout.splitlines())
    for text in (resumed.stderr, (old.folder / "sweep" / "report.html").read_text()):
        assert "Another release of nashfleet made 3 of these 4 runs" in text
    with (old.folder / "sweep" / "runs.csv").open(encoding="utf-8-sig") as file:
        assert [bool(row["release"]) for row in csv.DictReader(file)] == [False] * 3 + [True]


def test_a_runs_recording_replays_whole_and_its_scenario_runs_again(old):
    recording = old.folder / "run" / "recording.mcap"
    with recording.open("rb") as file:
        stored = make_reader(file).iter_messages()
        count = sum(channel.topic.startswith("nashfleet/v1/") for _, channel, _ in stored)
    assert len([*read_recording(recording)]) == count > 30
    assert today("replay run --gif run.gif --speed 6").stderr == ""
    with Image.open(old.folder / "run.gif") as gif:
        assert gif.n_frames > 1
    before = json.loads((old.folder / "run" / "summary.json").read_text())
    after = json.loads(today("run run/scenario.toml --transport memory --json").stdout)
    assert before.keys() <= after.keys()
    assert before["metrics"].keys() <= after["metrics"].keys()
    assert all(after[key] == before[key] for key in ("scenario", "policy", "sim_seconds"))


def test_tasks_that_the_first_release_retained_are_shown(mosquitto, processes, tmp_path_factory):
    flags = ("--broker", mosquitto.url, "--set=duration=inf")
    world = processes.start("world", "monitoring", *flags, **settings_for(FIRST, tmp_path_factory))
    tasks = until(lambda: status(mosquitto)["tasks"], PATIENCE, 0.5)
    world.kill()
    seen = status(mosquitto)
    assert (seen["tasks"].keys(), seen.get("dropped")) == (tasks.keys(), None)


def test_retained_jobs_results_and_floor_carry_over_to_a_new_agent(
    mosquitto, processes, tmp_path, tmp_path_factory
):
    second, log = settings_for(SECOND, tmp_path_factory), tmp_path / "actions"
    broker, body = ["--broker", mosquitto.url], porter.flags(log, x=3, y=0.5)

    def by_the_second(*commands):
        run_commands(second, tmp_path, [[*shlex.split(words), *broker] for words in commands])

    write_grid(tmp_path / "hall.map", ONE_DOOR)
    agent = processes.start("agent", "--id=porter", *broker, *body, **second)
    by_the_second(
        "floor hall.map",
        "jobs add fumbled --stop 3,0.5,fumble --priority 9",
        "jobs add early --from 3,0.5 --to 3.5,0.5 --wait",
    )
    agent.kill()
    by_the_second("jobs add late --from 3.5,0.5 --to 3,0.5", "jobs add walled --stop 5.5,0.5")

    def listed():
        return json.loads(nashfleet("jobs", "list", "--json", *broker).stdout)

    states = {"early": "done", "fumbled": "failed", "late": "waiting", "walled": "waiting"}
    assert {name: job["state"] for name, job in listed().items()} == states
    processes.start("agent", "--id=porter", *broker, *body)
    until(lambda: len(porter.performed(log)) >= 4, PATIENCE)
    jobs = until(lambda: (now := listed())["late"]["state"] == "done" and now, PATIENCE)
    assert "lies in a wall" in jobs["walled"]["reason"]
    assert "the gripper is stuck" in jobs["fumbled"]["reason"]
    assert [entry[0] for entry in porter.performed(log)] == ["early", "early", "late", "late"]
