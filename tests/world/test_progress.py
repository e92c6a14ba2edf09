"""The progress checks fire for a fleet that gets nowhere, and only when nothing explains it."""

import json

import pytest
from msgspec.structs import replace

from nashfleet.broker.messages import Progress
from nashfleet.scenarios import load_scenario, run_scenario
from nashfleet.world.checks.free_space import FreeSpace
from nashfleet.world.physics.engine import Physics
from support.fleet import nashfleet
from support.floors import ONE_DOOR, TWO_DOORS, floor_from, on_floor
from support.simulation import WatchedRun, broken_checks

SLOW = pytest.mark.slow
JOB = 'jobs.rows=[{name="j", from_x=-3, from_y=-3, to_x=6, to_y=6}]'
ACROSS = 'jobs.rows = [{name = "j", from_x = 1.5, from_y = 2.5, to_x = 9.5, to_y = 2.5}]'
LAZY = """
from nashfleet.agents import Policy

class Lazy(Policy):
    name = "lazy"
"""


def one_job(*overrides, faults=(), plugins=()):
    overrides = [JOB, "robots.count=2", "duration=100", *overrides]
    return load_scenario("delivery", overrides, faults=faults, plugins=plugins)


@pytest.fixture
def stop_wheels(monkeypatch):
    """Bodies for which `broken` holds do not move, and no fault says so."""

    def patch(broken):
        obey = Physics.obey

        def disobey(physics, body, command, *when):
            stopped = replace(command, velocity=(0.0, 0.0))
            obey(physics, body, stopped if broken(body, command) else command, *when)

        monkeypatch.setattr(Physics, "obey", disobey)

    return patch


@pytest.fixture
def lazy(tmp_path):
    (tmp_path / "lazy.py").write_text(LAZY)
    return str(tmp_path / "lazy.py")


@pytest.mark.parametrize(
    "name", ["colony", pytest.param("warehouse", marks=SLOW), pytest.param("errands", marks=SLOW)]
)
def test_no_robot_moves(name, stop_wheels):
    stop_wheels(lambda *_: True)
    assert "progress" in broken_checks(run_scenario(load_scenario(name, ["duration=80"])))


@pytest.mark.parametrize(
    ("name", "duration"),
    [
        ("delivery", 200),
        pytest.param("colony", 160, marks=SLOW),
        pytest.param("swap", 100, marks=SLOW),
    ],
)
def test_one_busy_robot_never_moves(name, duration, stop_wheels):
    stop_wheels(lambda body, _: body.id == "r02")
    result = run_scenario(load_scenario(name, [f"duration={duration}"]))
    # In a swap it stands on the goal of the robot opposite.
    stuck = "r08" if name == "swap" else "r02"
    assert {(v.check, v.text[:3]) for v in result.violations} == {("progress", stuck)}


def test_robots_never_move_with_what_they_harvest(stop_wheels):
    stop_wheels(lambda body, _: body.load is not None)
    assert broken_checks(run_scenario(load_scenario("colony", ["duration=80"]))) == {"progress"}


def test_a_robot_never_moves_with_the_load_of_its_job(stop_wheels):
    laden = set()

    def is_laden(body, command):
        if command.perform:
            laden.add(body.id)
        return body.id in laden

    stop_wheels(is_laden)
    result = run_scenario(one_job("duration=400"))
    assert "progress" in broken_checks(result)
    assert broken_checks(result) & {"job-failed", "job-stalled"}


def test_a_robot_that_drives_to_and_fro_does_not_get_on(monkeypatch):
    run = WatchedRun(one_job("robots.count=1", "duration=220"))
    obey = Physics.obey

    def shuttle(physics, body, command, tick, now):
        velocity = (1.0 if tick % 60 < 30 else -1.0, 0.0)
        obey(physics, body, replace(command, velocity=velocity, task="j"), tick, now)

    monkeypatch.setattr(Physics, "obey", shuttle)
    assert broken_checks(run.run().result) == {"job-stalled"}


@pytest.mark.parametrize("faults", [[], ["delay:seconds=0.02"], ["crash:robots=r02"]])
def test_a_policy_never_takes_a_job(lazy, faults):
    result = run_scenario(one_job("game.policy=lazy", faults=faults, plugins=[lazy]))
    assert [v.text for v in result.violations] == ["j waits, while r01 stays idle"]


def test_a_policy_leaves_the_most_urgent_task_to_nobody(lazy):
    overrides = ["game.policy=lazy", "duration=100", "events.0.at=1", "robots.count=2"]
    result = run_scenario(load_scenario("colony", overrides, plugins=[lazy]))
    assert [v.text for v in result.violations] == ["cargo wants r01, which stays idle"]


@SLOW
@pytest.mark.parametrize("clock", [[], ["--speed=10", "--set=game.lease=1"]], ids=str)
def test_run_exits_1_over_a_broker_too(lazy, clock):
    settings = [JOB, "robots.count=1", "duration=90", "dt=0.2", "robots.max_speed=0.5"]
    settings = [f"--set={setting}" for setting in settings]
    run = nashfleet(
        "run", "delivery", "--plugin", lazy, "--policy=lazy", "--json", *settings, *clock
    )
    assert run.returncode == 1
    assert {v["check"] for v in json.loads(run.stdout)["violations"]} == {"job-stalled"}


@pytest.mark.parametrize("fault", [None, "jam:robots=r02"])
def test_a_failure_needs_a_cause(fault):
    starts = "robots.start=[[-3, -2], [6, 6]]"
    run = WatchedRun(one_job(starts, "duration=15", faults=[fault] if fault else []))

    def fail(time):
        if time == 10:
            word = run.world.shipments.ledger.latest("j").progress
            assert isinstance(word, Progress)
            failure = replace(word, state="failed", reason="no luck")
            run.world.receive(run.simulation.topics.progress("r01", "j"), failure, False, time)

    run.each_tick(fail)
    assert broken_checks(run.run().result) == (set() if fault else {"job-failed"})


class TestWhatIsNoViolation:
    def test_a_queue_behind_long_actions(self):
        rows = ", ".join(f'{{name="j{n}", from_x=0, from_y=3, to_x=6, to_y=6}}' for n in range(3))
        scenario = one_job(
            f"jobs.rows=[{rows}]", "robots.count=3", "jobs.seconds=70", "duration=500"
        )
        result = run_scenario(scenario)
        assert (result.violations, result.metrics["jobs_done"]) == ([], 3)

    @pytest.mark.parametrize(
        "change",
        [
            'robots.types={a={count=2, cannot=["job"]}}',
            "jobs.rows.0.team=3",
            "game.policy=threshold",
        ],
    )
    def test_a_job_that_nobody_can_or_must_take(self, change):
        costly = ["robots.types={a={count=2, costs={job=0.9}}}"] * ("policy" in change)
        result = run_scenario(one_job(change, *costly))
        assert (result.violations, result.metrics["jobs_done"]) == ([], 0)

    def test_a_stop_in_a_wall(self, tmp_path):
        text = ACROSS.replace("9.5, to_y = 2.5", "5.5, to_y = 0.5")
        result = run_scenario(on_floor(tmp_path, ONE_DOOR, [(0.5, 0.5)], text))
        assert (result.violations, result.metrics["jobs_done"]) == ([], 0)

    def test_a_jammed_robot_in_the_only_door(self, tmp_path):
        starts, faults = [(0.5, 0.5), (5.5, 2.5)], ["jam:robots=r02"]
        result = run_scenario(
            on_floor(tmp_path, ONE_DOOR, starts, ACROSS, ["duration=220"], faults)
        )
        assert (result.violations, result.metrics["jobs_done"]) == ([], 0)


@pytest.mark.parametrize(
    ("radius", "obstacles", "joined"),
    [
        (0.3, [], True),
        (0.55, [], False),
        (0.3, [(4.5, 1.5)], True),
        (0.3, [(4.5, 1.5), (4.5, 5.5)], False),
    ],
)
def test_free_space_knows_doors_that_are_narrow_or_taken(radius, obstacles, joined):
    space = FreeSpace(floor_from(TWO_DOORS), radius, obstacles, keep_out=0.6)
    assert space.joins((1.5, 3.5), (7.5, 3.5), 0.1) == joined
    assert not space.joins((1.5, 3.5), (4.5, 3.5), 0.1)
