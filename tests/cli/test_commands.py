import json
import os
import pty
import re
import shlex
import signal
import subprocess

import psutil
import pytest

from nashfleet.scenarios.files.loading import BUILT_IN
from support.brokers import reserve_port
from support.fleet import COMMAND, PATIENCE, nashfleet
from support.waiting import until

pytestmark = pytest.mark.slow
BRIEF = ["--set", "duration=3", "--set", "events.0.at=1"]


def test_run_prints_one_json_object_and_logs_with_robot_and_time():
    run = nashfleet("run", "colony", *BRIEF, "--json", "--log-format=json", "--log-level=debug")
    result = json.loads(run.stdout)
    assert run.returncode == 0
    assert (result["scenario"], result["seed"], result["transport"]) == ("colony", 1, "mqtt")
    assert {"policy", "sim_seconds", "wall_seconds", "min_separation", "digest"} <= result.keys()
    assert (result["faults"], result["violations"]) == ([], [])
    assert {*result["metrics"]} == {
        "energy_final",
        "energy_min",
        "cargo_delivered",
        "cargo_seconds",
    }
    took = [line for line in map(json.loads, run.stderr.splitlines()) if line["event"] == "took"]
    assert {(line["robot"][0], line["time"]) for line in took} >= {("r", 1.0)}


def test_a_terminal_gets_a_progress_bar_and_a_readable_summary():
    screen, terminal = pty.openpty()
    with subprocess.Popen(
        [*COMMAND, "run", "swap"],
        stdout=terminal,
        stderr=terminal,
        env=os.environ | {"TERM": "xterm"},
    ):
        os.close(terminal)
        shown = b""
        try:
            while chunk := os.read(screen, 4096):
                shown += chunk
        except OSError:  # Linux ends a terminal's output with an error.
            pass
    os.close(screen)
    assert b"of 300 s" in shown
    assert re.search(rb"time to finish \(s\) +1\d\.\d", shown)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("run colony --sed 1", "--sed"),
        ("run colony --seed x", "--seed"),
        ("run colonny", "unknown scenario"),
        ("run missing.toml", "missing.toml"),
        ("run colony --policy best", "unknown policy"),
        ("run colony --set dt=-1", "dt = -1"),
        ("run colony --broker http://x", "broker URL"),
        ("run colony --transport memory --view", "--view"),
        ("run colony --transport mqtt --fault crash", "--processes"),
        ("run colony --speed nan", "--speed"),
        ("run colony --set duration=inf", "duration"),
        ("agent", "--broker"),
        ("agent --broker mqtt://127.0.0.1:1 --id a/b", "robot id 'a/b'"),
        ("agent --broker mqtt://127.0.0.1:1 --fleet #", "fleet name"),
        ("chaos colony --seeds 5-1", "5-1"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(arguments, complaint, tmp_path):
    run = nashfleet(*arguments.split(), cwd=tmp_path)
    [line] = run.stderr.splitlines()
    assert (run.returncode, run.stdout) == (2, "")
    assert complaint in line


@pytest.mark.parametrize("command", ["run colony", "run colony --processes", "status"])
def test_an_unreachable_broker_gets_one_line_and_status_1(command):
    holder, port = reserve_port()
    with holder:
        run = nashfleet(*command.split(), "--broker", f"mqtt://127.0.0.1:{port}")
    [line] = run.stderr.splitlines()
    assert run.returncode == 1
    assert "cannot reach the broker" in line


def test_a_broken_invariant_gives_status_1():
    starts = ["--set", "robots.count=2", "--set", "robots.start=[[0,0],[0.1,0]]"]
    run = nashfleet("run", "colony", *BRIEF, *starts, "--transport", "memory")
    assert run.returncode == 1
    assert "separation: r01 and r02 are 0.1 m apart" in run.stdout


@pytest.mark.parametrize(
    ("flags", "how"),
    [
        ([], signal.SIGINT),
        (["--transport=memory"], signal.SIGINT),
        (["--realtime"], signal.SIGTERM),
        (["--processes"], signal.SIGINT),
        (["--processes"], signal.SIGKILL),
    ],
)
def test_an_interrupted_run_leaves_no_traceback_and_nothing_running(processes, flags, how):
    settings = ["--set=duration=1e6", "--set=events.0.at=0.5", "--set=robots.count=2"]
    run = processes.start("run", "colony", *settings, *flags)
    until(lambda: "added to cargo" in run.output(), PATIENCE)
    children = psutil.Process(run.pid).children(recursive=True)
    assert len(children) == 3 * ("--processes" in flags)
    run.send_signal(how)
    assert run.wait(PATIENCE) == (-how if how == signal.SIGKILL else 130)

    def gone(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    until(lambda: all(map(gone, children)), PATIENCE)
    assert "Traceback" not in run.output()


def test_the_help_names_every_built_in_scenario():
    words = re.findall(r"\w+", nashfleet("run", "--help").stdout)
    assert set(BUILT_IN) <= set(words)


def test_init_check_and_run_go_together_and_never_overwrite(tmp_path):
    assert nashfleet("init", cwd=tmp_path).returncode == 0
    assert "4 robots, 4 tasks" in nashfleet("check", "scenario.toml", cwd=tmp_path).stdout
    run = nashfleet("run", "scenario.toml", "--transport=memory", "--json", cwd=tmp_path)
    assert json.loads(run.stdout)["metrics"]["sites_visited"] == 4
    (tmp_path / "scenario.toml").write_text("mine")
    assert nashfleet("init", cwd=tmp_path).returncode == 2
    assert (tmp_path / "scenario.toml").read_text() == "mine"


def test_out_holds_all_that_repeats_the_run_and_is_overwritten_only_on_request(tmp_path):
    command = ["run", "colony", *BRIEF, "--out", tmp_path, "--json"]
    digest = json.loads(nashfleet(*command).stdout)["digest"]
    names = {"scenario.toml", "summary.json", "series.csv", "recording.mcap", "report.html"}
    assert {path.name for path in tmp_path.iterdir()} == {*names, "figures"}
    again = nashfleet("run", tmp_path / "scenario.toml", "--transport=memory", "--json")
    assert json.loads(again.stdout)["digest"] == digest
    assert nashfleet(*command, "--seed=2").returncode == 2
    assert json.loads((tmp_path / "summary.json").read_text())["digest"] == digest
    assert nashfleet(*command, "--seed=2", "--overwrite").returncode == 0
    assert json.loads((tmp_path / "summary.json").read_text())["seed"] == 2


def test_a_chaos_failure_prints_the_command_that_reproduces_it(tmp_path):
    doomed = ["--set=duration=20", "--set=robots.count=2", "--set=robots.start=[[0,0],[0.1,0]]"]
    chaos = nashfleet("chaos", "colony", "--seeds=4", "--json", *doomed, cwd=tmp_path)
    [command] = re.findall(r"nashfleet (run .*)", chaos.stderr)
    again = nashfleet(*shlex.split(command), "--json", cwd=tmp_path)
    assert chaos.returncode == again.returncode == 1
    first, second = json.loads(chaos.stdout), json.loads(again.stdout)
    assert first | {"wall_seconds": 0} == second | {"wall_seconds": 0}
