"""The schedules of virtual time, against real processes through signals and a proxy."""

import json

import pytest

from support.fleet import nashfleet

pytestmark = pytest.mark.slow
LEASE = 3


def run_with(fault, *flags):
    settings = ["--set=duration=15", "--set=robots.count=3", f"--fault={fault},at=2,duration=5"]
    run = nashfleet("run", "colony", "--processes", "--json", *settings, *flags)
    result = json.loads(run.stdout)
    [outcome] = result["faults"]
    assert (run.returncode, result["violations"]) == (0, [])
    assert outcome["recover_seconds"] <= 2 * LEASE
    return outcome


@pytest.mark.parametrize(
    "fault", ["crash:count=1", "freeze:count=1", "partition:count=1,link=both"]
)
def test_a_robots_failure_is_noticed_and_recovered_from(fault, broker):
    assert run_with(fault, "--broker", broker.url)["detect_seconds"] is not None


@pytest.mark.parametrize("keep", ["true", "false"])
def test_the_fleet_recovers_from_an_outage(keep):
    assert len(run_with(f"outage:keep_retained={keep}")["robots"]) == 3


def test_monitoring_runs_as_processes_with_a_drifting_clock():
    settings = ["--set=duration=3", "--fault=drift:rate=0.2"]
    result = json.loads(nashfleet("run", "monitoring", "--processes", "--json", *settings).stdout)
    assert (result["metrics"]["sites_visited"], result["violations"]) == (5, [])
