"""One short use of each dependency. `make test-lowest` runs it at their lower bounds."""

import json
import urllib.request

import pytest

from nashfleet.agents import SafetyFilter
from support.brokers import Mosquitto
from support.fleet import PATIENCE, nashfleet
from support.waiting import until

SHORT = ["colony", "--set=duration=3", "--set=robots.count=3"]


def output_of(*arguments):
    run = nashfleet(*arguments)
    assert run.returncode == 0, run.stderr
    return run.stdout


def test_the_command_introduces_itself_and_writes_a_scenario():
    assert output_of("--version").startswith("nashfleet ")
    assert "--broker" in output_of("agent", "--help")
    assert "[robots]" in output_of("check", "colony", "--show")


def test_a_run_over_mqtt_is_reported_recorded_and_replayed(tmp_path, processes):
    assert "digest" in output_of("run", *SHORT, "--policy=hungarian", "--out", tmp_path / "run")
    assert (tmp_path / "run" / "report.html").stat().st_size
    output_of("replay", tmp_path / "run", "--gif", tmp_path / "run.gif")
    assert (tmp_path / "run.gif").read_bytes().startswith(b"GIF")
    replay = processes.start("replay", tmp_path / "run")
    url = until(lambda: replay.output().partition("Watch at ")[2].strip(), PATIENCE)
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as page:
        assert b"nashfleet" in page.read()


@pytest.mark.parametrize("flags", [[], ["--dask=local"]], ids=["joblib", "dask"])
def test_a_sweep_compares_policies(tmp_path, flags):
    policies = ["--policy=paper", "--policy=adaptive", "--seeds=1-2", "--workers=2"]
    output_of("sweep", *SHORT, *policies, *flags, "--out", tmp_path / "sweep")
    assert len((tmp_path / "sweep" / "runs.csv").read_text().splitlines()) == 5


def test_a_run_goes_through_websockets(tmp_path):
    with Mosquitto(tmp_path, websockets=True) as broker:
        flags = ["--broker", broker.websocket_url, "--json", "--log-format=json"]
        assert json.loads(output_of("run", *SHORT, *flags))["violations"] == []


def test_osqp_agrees_with_the_planar_solver():
    planar, osqp = (
        SafetyFilter(1.0, 0.5, 0.1, solver=solver).apply((0, 0), (0.9, 0), [(0.55, 0.1)])
        for solver in ("planar", "osqp")
    )
    assert planar != (0.9, 0)
    assert osqp == pytest.approx(planar, abs=1e-2)
