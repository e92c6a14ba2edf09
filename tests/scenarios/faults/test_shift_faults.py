"""What an operator, a site and failing sensors do to a fleet, and the checks on each."""

import math

import pytest
from msgspec.structs import replace

from nashfleet.broker import InputError
from nashfleet.scenarios import load_scenario, run_scenario
from nashfleet.scenarios.runs.virtual import VirtualNetwork
from nashfleet.world.world import World
from support.simulation import WatchedRun, broken_checks

JOB = '{name="j", from_x=-3, from_y=0, to_x=6, to_y=0}'
LATER = '{name="k", at=30, from_x=3, from_y=3, to_x=3, to_y=6}'
OWN = "own_bodies={config=true, sensor=false}"


def shift(*faults, rows=(JOB,), more=(), duration=60):
    overrides = [f"jobs.rows=[{', '.join(rows)}]", "robots.count=1", "robots.start=[[-6, 0]]"]
    return load_scenario("delivery", [*overrides, f"duration={duration}", *more], faults=faults)


def track(run, start, end):
    return [scene.bodies[0].position for scene in run.scenes if start <= scene.time <= end]


@pytest.mark.parametrize("more", [[], [OWN]], ids=str)
@pytest.mark.parametrize("fault", ["blind:", "pause:", "pause:fleet=true,"])
def test_a_robot_stands_while_it_is_blind_or_paused_and_then_goes_on(fault, more):
    run = WatchedRun(shift(f"{fault}at=9,duration=15", more=more)).run()
    assert len({*track(run, 8, 9)}) > 1 == len({*track(run, 10, 24)})
    assert (run.result.violations, run.result.metrics["jobs_done"]) == ([], 1)


def test_a_jump_moves_what_a_robot_senses_and_not_its_body():
    run, errors = WatchedRun(shift("position_jump:metres=3,at=2,duration=0.5", duration=4)), {}
    body = run.world.physics.bodies["r01"]
    run.each_tick(
        lambda time: errors.update({time: math.dist(run.world.sense(body).position, body.position)})
    )
    run.run()
    assert [errors[time] for time in (1.9, 2.0, 2.4, 2.5)] == pytest.approx([0, 3, 3, 0])


def test_a_robot_goes_round_an_obstacle():
    run = WatchedRun(shift("obstacle:x=2,y=0,radius=0.5", more=[OWN])).run()
    assert (run.result.violations, run.result.metrics["jobs_done"]) == ([], 1)
    assert max(abs(y) for _, y in track(run, 0, 60)) >= 0.75


def test_no_obstacle_is_put_down_on_a_robot():
    run = WatchedRun(shift("obstacle:x=-6,y=0", duration=10)).run()
    shown = [any(mark.shape == "obstacle" for mark in scene.marks) for scene in run.scenes]
    assert (shown[0], shown[-1], run.result.violations) == (False, True, [])


def test_a_short_fetch_brings_only_the_first_messages(monkeypatch):
    run, fetched = WatchedRun(shift("short_fetch:keep=1,at=5,duration=5", duration=7)), {}
    arrive = VirtualNetwork._arrive

    def count(network, client, topic, message, retained):
        if retained and client.robot:
            fetched[network._now] = fetched.get(network._now, 0) + 1
        arrive(network, client, topic, message, retained)

    monkeypatch.setattr(VirtualNetwork, "_arrive", count)
    run.run()
    assert {number for time, number in fetched.items() if time > 5} == {1}


def test_a_power_cut_stops_everything_and_work_goes_on_after_it():
    run = WatchedRun(shift("power_cut:at=1,duration=10,keep_retained=true", more=[OWN])).run()
    assert not [time for time, _, _ in run.records if 1.1 < time < 11]
    assert (run.result.violations, run.result.metrics["jobs_done"]) == ([], 1)


@pytest.mark.parametrize(
    ("fault", "done", "last_stop"),
    [
        ("cancel:jobs=j,at=1", 1, None),
        ("cancel:jobs=j,at=1,duration=5", 2, (6, 0)),
        ("resend:jobs=j,at=25", 2, (6, 0)),
    ],
)
def test_an_operator_cancels_and_resends(fault, done, last_stop):
    run = WatchedRun(shift(fault, rows=[JOB, LATER])).run()
    assert (run.result.violations, run.result.metrics["jobs_done"]) == ([], done)
    assert any(math.dist(at, (6, 0)) < 0.2 for at in track(run, 0, 60)) == bool(last_stop)


def test_a_job_that_is_cleared_and_sent_anew_is_done_anew():
    run = WatchedRun(shift("cancel:jobs=j,at=25,duration=5")).run()
    [shipment] = run.world.shipments.truths.values()
    assert (run.result.violations, len(shipment.deliveries)) == ([], 2)


@pytest.mark.parametrize("body", [[], [OWN], [OWN, "own_bodies.carrying=true"]], ids=str)
def test_a_robot_that_is_left_with_a_load_works_again_once_it_is_unloaded(body):
    more = [*body, "jobs.unloading=30"]
    run = WatchedRun(shift("cancel:jobs=j,at=10", rows=[JOB, LATER], more=more)).run()
    laden = [
        scene.time for scene in run.scenes if scene.bodies[0].carrying and not scene.bodies[0].job
    ]
    assert 39 <= laden[-1] < 45
    assert not [time for time, _, record in run.records if record.task == "k" and time < 39]
    assert (run.result.violations, run.result.metrics["jobs_done"]) == ([], 1)


def test_a_robot_takes_no_job_while_somebody_has_put_a_load_on_it():
    run = WatchedRun(shift("load:at=5,duration=35", rows=[LATER])).run()
    assert (run.result.violations, run.result.metrics["jobs_done"]) == ([], 1)
    assert min(time for time, _, record in run.records if record.task) >= 40


def test_robots_with_disks_repeat_nothing_after_a_power_cut_that_empties_the_broker():
    def after_the_cut(disks):
        more = [OWN, f"own_bodies.state_dir={disks}"]
        return broken_checks(run_scenario(shift("power_cut:at=25,duration=2", more=more)))

    assert (after_the_cut("true"), after_the_cut("false")) == (set(), {"job-twice"})


def test_the_operator_also_takes_off_a_load_whose_job_nobody_remembers():
    faults, more = ["cancel:jobs=j,at=10", "power_cut:at=12,duration=1"], ["jobs.unloading=10"]
    result = run_scenario(shift(*faults, rows=[JOB, LATER], more=more))
    assert (result.violations, result.metrics["jobs_done"]) == ([], 1)


def test_to_watch_a_run_with_an_outage_does_not_change_it():
    scenario = shift("outage:at=0.2,duration=2", duration=12)
    assert WatchedRun(scenario).run().result.digest == run_scenario(scenario).digest


def test_a_job_that_the_scenario_lacks_is_refused():
    with pytest.raises(InputError, match=r"faults\.0\.jobs"):
        shift("cancel:jobs=nothing")


class TestEachCheckFires:
    def test_obstacle_for_a_robot_whose_sensor_misses_it(self, monkeypatch):
        sense = World.sense
        monkeypatch.setattr(World, "sense", lambda *given: replace(sense(*given), obstacles=()))
        assert broken_checks(run_scenario(shift("obstacle:x=2,y=0"))) == {"obstacle"}

    def test_pause_for_a_robot_that_never_hears_of_it(self, monkeypatch):
        deafen(monkeypatch, lambda topic, _: "/pause/" in topic)
        assert broken_checks(run_scenario(shift("pause:at=1,duration=20"))) == {"pause"}

    def test_cancelled_for_a_robot_that_is_told_that_the_job_is_still_there(self, monkeypatch):
        def keep_the_job(network, client, topic, message, retained):
            broker = network._broker
            if "/jobs/" in topic and message is None and client.robot:
                broker.retained[topic] = network._simulation.scenario.jobs.rows[0].as_job()
            else:
                deliver(network, client, topic, message, retained)

        deliver = VirtualNetwork._deliver
        monkeypatch.setattr(VirtualNetwork, "_deliver", keep_the_job)
        scenario = shift("cancel:jobs=j,at=25", rows=[JOB, LATER], more=["robots.max_speed=0.2"])
        assert "job-cancelled" in broken_checks(run_scenario(scenario))

    def test_load_for_a_robot_whose_sensor_misses_it(self, monkeypatch):
        sense = World.sense
        monkeypatch.setattr(World, "sense", lambda *given: replace(sense(*given), carrying=False))
        late = LATER.replace("at=30", "at=40")
        result = run_scenario(shift("load:at=5", rows=[late]))
        assert broken_checks(result) == {"load", "job-stacked"}


def deafen(monkeypatch, is_lost):
    """Robots miss some messages, and no fault says so."""
    deliver = VirtualNetwork._deliver

    def lose(network, client, topic, message, retained):
        if not (client.robot and is_lost(topic, message)):
            deliver(network, client, topic, message, retained)

    monkeypatch.setattr(VirtualNetwork, "_deliver", lose)
