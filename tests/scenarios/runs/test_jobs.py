"""Jobs in scenarios, and the checks on what truly became of their loads."""

import csv

import pytest

from nashfleet.agents.work.jobs.claim import Claim
from nashfleet.agents.work.jobs.reports import Reports
from nashfleet.agents.work.jobs.stops import StopSequence
from nashfleet.broker import InputError
from nashfleet.broker.jobs.ledger import Ledger
from nashfleet.scenarios import load_scenario, run_scenario
from nashfleet.scenarios.files.loading import dump_scenario
from nashfleet.scenarios.reports.run import write_report
from nashfleet.scenarios.runs.output import JOB_RESULTS, RECORDING
from nashfleet.scenarios.runs.runner import Plan, Run
from nashfleet.scenarios.sweeps.chaos import with_random_faults
from support.simulation import WatchedRun, broken_checks
from support.teams import changes_of_mind, four_team_jobs

ONE = 'jobs.rows=[{name="j", from_x=-3, from_y=-3, to_x=6, to_y=6}]'


def delivery(*faults, duration=100, overrides=(ONE, "robots.count=2")):
    return load_scenario("delivery", [f"duration={duration}", *overrides], faults=faults)


def test_the_built_in_scenario_ends_with_its_last_job():
    result = run_scenario(load_scenario("delivery"))
    metrics = result.metrics
    assert (result.violations, metrics["jobs_done"], metrics["jobs_failed"]) == ([], 18, 0)
    assert metrics["service_mean"] < metrics["makespan"] <= result.sim_seconds < 200


def test_a_run_ends_with_its_last_job_although_a_fault_never_heals():
    result = run_scenario(delivery("delay:seconds=0.2", duration=1000))
    assert (result.violations, result.metrics["jobs_done"]) == ([], 1)
    assert result.sim_seconds < result.metrics["makespan"] + 5


def test_service_runs_from_release_to_the_last_stop_and_is_the_same_over_mqtt(tmp_path):
    (tmp_path / "jobs.csv").write_text("name,at,from_x,from_y,to_x,to_y\n=a/b,5,3,0,3,4\n")
    path = tmp_path / "one.toml"
    path.write_text(
        'robots = {count = 1, start = [[0, 0]]}\ngame.round = 0.1\njobs.file = "jobs.csv"'
    )
    scenario = load_scenario(path)
    result = run_scenario(scenario)
    assert 7 <= result.metrics["service_mean"] == result.metrics["makespan"] <= 8.5
    assert run_scenario(scenario, transport="mqtt").digest == result.digest
    path.write_text(dump_scenario(scenario))
    (tmp_path / "jobs.csv").unlink()
    assert load_scenario(path) == scenario


@pytest.mark.parametrize(
    ("row", "complaint"),
    [
        ("to_x=99", "outside the domain"),
        ('to_x=1, robot="r9"', "no robot|unknown robot"),
        ('to_x=1, robot="r01", team=2', "team"),
    ],
)
def test_a_job_that_cannot_work_is_refused_at_load(row, complaint):
    with pytest.raises(InputError, match=complaint):
        delivery(overrides=[f'jobs.rows=[{{name="j", from_x=0, from_y=0, to_y=0, {row}}}]'])


@pytest.mark.parametrize("seed", [1, 2])
def test_three_robots_do_four_jobs_for_teams_of_two_without_chatter(seed):
    run = WatchedRun(four_team_jobs(seed), seed).run()
    assert (run.result.violations, run.result.metrics["jobs_done"]) == ([], 4)
    assert changes_of_mind(run) <= 2


@pytest.mark.parametrize(("seed", "own"), [(1, []), (2, ["own_bodies={config=true}"])])
def test_every_job_ends_under_chaos(seed, own):
    result = run_scenario(with_random_faults(load_scenario("delivery", own), seed), seed)
    assert result.violations == []
    assert result.metrics["makespan"] is not None


class TestEachCheckFiresWithoutItsMechanism:
    def fires(self, scenario, monkeypatch, *patches):
        assert run_scenario(scenario).violations == []
        for patch in patches:
            monkeypatch.setattr(*patch)
        return broken_checks(run_scenario(scenario))

    def test_twice_without_the_claim_and_the_memory_of_results(self, monkeypatch):
        off = [(Ledger, "is_waiting", lambda *_: True), (Claim, "lost", False)]
        off += [(Claim, "holds", lambda *_: True)]
        assert "job-twice" in self.fires(
            delivery("crash:robots=r01+r02,at=9,duration=1"), monkeypatch, *off
        )

    def test_false_without_waiting_for_the_actions(self, monkeypatch):
        off = (StopSequence, "_perform", lambda self, *_: setattr(self, "stage", self.stage + 1))
        assert self.fires(delivery(), monkeypatch, off) == {"job-false"}

    def test_lost_without_failing_the_jobs_of_the_dead(self, monkeypatch):
        scenario = delivery("crash:robots=r01+r02,at=9,duration=1")
        off = (Reports, "_presume", lambda *_: None)
        assert "job-lost" in self.fires(scenario, monkeypatch, off)


def test_the_report_has_each_jobs_times_and_its_name_stays_text(tmp_path):
    row = 'jobs.rows=[{name="=cmd|<b>", at=2, from_x=0, from_y=0, to_x=1, to_y=1}]'
    result = Run(delivery(overrides=[row]), 1, Plan(transport="memory")).play(tmp_path / RECORDING)
    write_report(tmp_path, result)
    with (tmp_path / JOB_RESULTS).open(encoding="utf-8-sig") as file:
        [job] = csv.DictReader(file)
    assert (job["job"], job["state"], job["released (s)"]) == ("'=cmd|<b>", "done", "2.0")
    assert float(job["ended (s)"]) - 2 == pytest.approx(result.metrics["service_mean"], abs=0.3)
    assert (tmp_path / "figures" / "jobs.png").exists()
    assert "<b>" not in (tmp_path / "report.html").read_text("utf-8").partition("=cmd|")[2][:9]


@pytest.mark.parametrize("team", [1, 2])
def test_a_job_fails_when_a_body_stands_on_its_first_stop_for_good(team):
    row = f'jobs.rows=[{{name="j", from_x=0, from_y=3, to_x=6, to_y=6, team={team}}}]'
    overrides = [
        row,
        "robots.count=3",
        "robots.start=[[0.3, 3], [-3, 0], [3, 0]]",
        "idle.radius=20",
    ]
    run = WatchedRun(delivery("jam:robots=r01", duration=400, overrides=overrides)).run()
    word = run.world.shipments.ledger.latest("j").progress
    assert (word.state, run.result.violations) == ("failed", [])
    assert word.reason.startswith("a body at (0.30, 3.00) keeps robots from its first stop")
    assert run.result.sim_seconds > 60


def test_robots_that_queue_by_such_a_body_do_not_hide_it():
    rows = ", ".join(f'{{name="j{n}", from_x=0, from_y=3, to_x=6, to_y=6}}' for n in range(3))
    starts = "robots.start=[[0.6, 3], [-3, 0], [3, 0], [0, -3]]"
    overrides = [f"jobs.rows=[{rows}]", "robots.count=4", starts, "idle.radius=20"]
    result = run_scenario(delivery("jam:robots=r01", duration=200, overrides=overrides))
    assert (result.metrics["jobs_failed"], result.violations) == (3, [])


def test_a_job_fails_when_a_body_stands_on_its_last_stop_for_good():
    overrides = [ONE, "robots.count=2", "robots.start=[[-3, -3], [6, 6]]"]
    run = WatchedRun(delivery("jam:robots=r02", duration=200, overrides=overrides)).run()
    word = run.world.shipments.ledger.latest("j").progress
    assert word.reason.startswith("a body at (6.00, 6.00) keeps robots from its next stop; r01")


def test_a_job_outlasts_a_body_that_stands_on_its_first_stop_for_a_while():
    row = 'jobs.rows=[{name="j", from_x=0, from_y=3, to_x=6, to_y=6}]'
    overrides = [row, "robots.count=2", "robots.start=[[0.3, 3], [-3, 0]]", "idle.radius=20"]
    result = run_scenario(delivery("jam:robots=r01,duration=50", duration=200, overrides=overrides))
    assert (result.metrics["jobs_done"], result.violations) == (1, [])


def test_a_robot_that_gave_up_with_a_load_can_then_join_a_team():
    """r02 is never the leader, so it commits itself on a message and not in a step of its own."""
    rows = (
        'jobs.rows=[{name="lost", from_x=3, from_y=0, to_x=6, to_y=6, robot="r02"},'
        '{name="crate", at=140, from_x=0, from_y=0, to_x=0, to_y=3, team=2}]'
    )
    overrides = [
        rows,
        "robots.count=3",
        "robots.start=[[-3, 0], [3, -3], [6, 6]]",
        "idle.radius=20",
    ]
    overrides += ['robots.types={a={count=2}, b={count=1, cannot=["job"]}}', "jobs.unloading=1"]
    result = run_scenario(delivery("jam:robots=r03", duration=200, overrides=overrides))
    assert (result.metrics["jobs_failed"], result.metrics["jobs_done"]) == (1, 1)
