import csv
import json
import re
import shutil
import tempfile
from pathlib import Path

import pytest
import structlog
from typer.testing import CliRunner

from nashfleet.broker.errors import InputError
from nashfleet.cli.app import app
from nashfleet.scenarios.files.loading import load_scenario
from nashfleet.scenarios.runs.runner import run_scenario
from nashfleet.scenarios.sweeps.sweep import parse_seeds, plan_sweep, run_all

FLAKY_TASK = """
from nashfleet.world import Dynamics

class Flaky(Dynamics):
    kind = "flaky"

    def step(self, time, bodies):
        if self.config.seed == 2:
            raise RuntimeError("unlucky")
"""


def sweep(*arguments):
    logging = structlog.get_config()
    try:
        return CliRunner().invoke(app, ["sweep", *map(str, arguments)], catch_exceptions=False)
    finally:
        structlog.configure(**logging)


def test_seeds_are_ranges_and_each_counts_once():
    assert parse_seeds("1-3, 200,2,0") == [1, 2, 3, 200, 0]


@pytest.mark.parametrize("text", ["", "a", "-1", "1,,2", "5-1", "1.5", "1-999999999999", "9" * 20])
def test_bad_seeds_are_refused(text):
    with pytest.raises(InputError, match="--seeds"):
        parse_seeds(text)


def test_cases_are_policies_by_values():
    vary = ["robots.count=2,4", 'name="a,b"']
    plan, scenarios = plan_sweep("swap", [1], policies=["paper", "greedy"], vary=vary)
    assert [(s.game.policy, s.robots.count, s.name) for s in scenarios] == [
        (policy, count, "a,b") for policy in ("paper", "greedy") for count in (2, 4)
    ]
    assert plan.cases[1].label == 'paper robots.count=4 name="a,b"'


@pytest.mark.parametrize(
    ("vary", "cause"),
    [
        (["duration"], "KEY=V1,V2"),
        (["duration=1,"], "KEY=V1,V2"),
        (["duration=1", "duration=2"], "twice"),
        (["duration=1,-1"], "duration"),
        (["duration=" + ",".join(map(str, range(1, 300)))], "over the limit"),
    ],
)
def test_a_bad_case_stops_the_plan(vary, cause):
    with pytest.raises(InputError, match=cause):
        plan_sweep("swap", [1], vary=vary)


def test_seeds_differ_from_each_other_and_each_repeats_exactly():
    scenario = load_scenario("colony", ["duration=5"])
    results = dict(run_all([(scenario, seed) for seed in (1, 2, 3)] * 2, workers=2))
    digests = [results[index].digest for index in range(6)]
    assert len(set(digests)) == 3
    assert digests[:3] == digests[3:]
    assert digests[1] == run_scenario(scenario, 2).digest


def test_the_command_reports_and_then_resumes_after_a_torn_line(tmp_path):
    command = ["colony", "--seeds", "1-2", "--set", "duration=5", "--out", tmp_path, "--json"]
    command += ["--policy", "paper", "--policy", "adaptive", "--workers", "1"]
    first = sweep(*command)
    assert first.exit_code == 0, first.stderr
    stored = tmp_path / "runs.jsonl"
    stored.write_bytes(stored.read_bytes()[:-20])
    second = sweep(*command)
    assert "3 of 4 runs done" in second.stderr
    assert "Another release" not in second.stderr
    assert "out of energy" in second.stderr

    def digests(done):
        return sorted(
            (r["policy"], r["seed"], r["digest"]) for r in map(json.loads, done.stdout.splitlines())
        )

    with (tmp_path / "runs.csv").open(encoding="utf-8-sig") as file:
        rows = sorted((r["policy"], int(r["seed"]), r["digest"]) for r in csv.DictReader(file))
    assert len(rows) == len(stored.read_text().splitlines()) == 4
    assert digests(first) == digests(second) == rows
    figures = {path.stem for path in (tmp_path / "figures").iterdir()}
    assert figures == {"comparison", "energy_final", "cargo_seconds"}


def test_repeating_the_command_of_the_first_releases_sweep_keeps_its_runs(tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("sweep_v1"), tmp_path / "old")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    command = ["swap", "--seeds", "1-2", "--policy", "paper", "--vary", "robots.count=2,4"]
    done = sweep(*command, "--out", folder, "--json")
    assert "Another release of nashfleet made 4 of these 4 runs" in done.stderr
    assert json.loads(done.stdout.splitlines()[0])["digest"] == "20ac9651629bad2793ae4ea39741a39b"
    assert {path: path.read_bytes() for path in before} == before


def test_a_failed_run_is_counted_and_fails_the_command(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    (tmp_path / "flaky.py").write_text(FLAKY_TASK)
    command = ["swap", "--seeds", "1-3", "--plugin", tmp_path / "flaky.py", "--workers", "1"]
    done = sweep(*command, "--set", "duration=1", "--set", 'tasks.odd={kind="flaky", gamma=1}')
    assert done.exit_code == 1
    assert re.search(r"failed to run +1 of 3", done.stdout)
    assert re.search(r"unfinished finish_seconds +2 of 2", done.stdout)
    (table,) = tmp_path.glob("*/runs.csv")
    assert str(table) in done.stderr
    assert "unlucky" in table.read_text("utf-8")


def test_a_faults_number_can_be_varied():
    vary, faults = ["faults.0.seconds=0,0.5"], ["delay:seconds=1"]
    _, scenarios = plan_sweep("colony", [1], vary=vary, faults=faults)
    assert [scenario.faults[0].seconds for scenario in scenarios] == [0, 0.5]
