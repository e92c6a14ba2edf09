"""Whole fleets get through doors, lanes and dead ends."""

import math
import random

import pytest

from nashfleet.agents.motion.filter.safety import SafetyFilter
from nashfleet.agents.traffic.priority.right_of_way import RightOfWay
from nashfleet.scenarios import run_scenario
from support.floors import (
    DEAD_END,
    ONE_DOOR,
    T_JUNCTION,
    TWO_DOORS,
    WHEELED,
    busy_building,
    on_floor,
    play_until_all_there,
    send_each,
)
from support.simulation import WatchedRun

WORLDS = {
    "ideal": ([], []),
    "wheeled": (WHEELED, ["delay:seconds=0.02"]),
    "wheeled with loss": (WHEELED, ["delay:seconds=0.05,jitter=0.1", "loss:rate=0.1,at=3"]),
}
MEETINGS = {
    "change places": (DEAD_END, [(9.5, 1.5), (7.5, 1.5)], [(7.5, 1.5), (9.5, 1.5)]),
    "one in and one out": (DEAD_END, [(9.5, 1.5), (0.5, 0.5)], [(0.5, 2.5), (9.5, 1.5)]),
    "past one at its goal": (DEAD_END, [(6.5, 1.5), (0.5, 0.5)], [(6.5, 1.5), (9.5, 1.5)]),
    "with only a T to turn in": (T_JUNCTION, [(6.5, 2.5), (4.5, 2.5)], [(4.5, 2.5), (6.5, 2.5)]),
    "abreast at a door": (ONE_DOOR, [(4.6, 2.04), (4.6, 2.96)], [(9.5, 4.5), (9.5, 0.5)]),
    "an idle one in a door": (ONE_DOOR, [(1.5, 2.5), (5.5, 2.5)], [(9.5, 2.5)]),
}
BLIND_LANE = "......@@@@@ " * 2 + "........... " + "......@@@@@ " * 2


def each(*worlds):
    return pytest.mark.parametrize("world", [WORLDS[name] for name in worlds], ids=worlds)


def all_arrive(folder, picture, starts, goals, world, seconds=120):
    overrides, faults = world
    overrides = [*overrides, f"duration={seconds}"]
    scenario = send_each(folder, picture, starts, goals, overrides, faults)
    arrived, result = play_until_all_there(scenario, goals)
    assert result.violations == []
    return arrived is not None


def carrying(pairs):
    rows = (
        f'{{name = "j{n}", from_x = {a[0]}, from_y = {a[1]}, to_x = {b[0]}, to_y = {b[1]}}}'
        for n, (a, b) in enumerate(pairs)
    )
    return f"jobs.rows = [{', '.join(rows)}]\n"


@each("ideal", "wheeled with loss")
@pytest.mark.parametrize("meeting", MEETINGS)
def test_two_robots_get_past_each_other(tmp_path, meeting, world):
    picture, starts, goals = MEETINGS[meeting]
    assert all_arrive(tmp_path, picture, starts, goals, world)
    if len(goals) == 2:
        assert all_arrive(tmp_path, picture, starts[::-1], goals[::-1], world)


@each("ideal", "wheeled")
def test_three_robots_reverse_their_order_in_a_dead_end(tmp_path, world):
    places = [(9.5, 1.5), (7.5, 1.5), (5.5, 1.5)]
    assert all_arrive(tmp_path, DEAD_END, places, places[::-1], world, 240)


def test_two_that_are_put_down_wedged_in_a_doorway_come_free(tmp_path):
    starts, goals = [(4.72, 2.245), (4.72, 2.755)], [(9.5, 4.5), (9.5, 0.5)]
    assert all_arrive(tmp_path, ONE_DOOR, starts, goals, WORLDS["ideal"])


def test_with_nobody_making_way_they_stay_apart_and_stuck(tmp_path, monkeypatch):
    """Neither the right of way nor the filter is what keeps them apart."""
    look, steer = RightOfWay.review, SafetyFilter.steer
    monkeypatch.setattr(
        RightOfWay, "review", lambda self, route, pace, _, time: look(self, route, pace, [], time)
    )
    monkeypatch.setattr(
        SafetyFilter, "steer", lambda self, at, x, y, _, *more: steer(self, at, x, y, [], *more)
    )
    picture, starts, goals = MEETINGS["one in and one out"]
    assert not all_arrive(tmp_path, picture, starts, goals, WORLDS["wheeled"], seconds=25)


@each("ideal", "wheeled")
def test_opposing_streams_share_a_door(tmp_path, world):
    homes = [(x, y) for x in (1.0, 10.0) for y in (0.6, 2.5, 4.4)]
    assert all_arrive(tmp_path, ONE_DOOR, homes, [(11 - x, y) for x, y in homes], world, 90)


def test_a_queue_for_a_blind_lane_stands_clear_of_it_and_says_for_whom_it_waits(tmp_path):
    starts = [(0.5, 0.5 + 2 * n) for n in range(3)]
    text = "duration = 200\njobs.seconds = 8\n" + carrying((start, (10.5, 2.5)) for start in starts)
    run = WatchedRun(on_floor(tmp_path, BLIND_LANE, starts, text, WHEELED))
    waits = []

    def watch(_):
        bodies = run.world.physics.bodies
        there = [name for name, body in bodies.items() if body.position[0] > 10.3]
        there = [name for name in there if run.clock.robots[name].node.work.intent.holds_position]
        for name, client in run.clock.robots.items() if there else ():
            reason = client.node._traffic.reason
            if reason and name not in there:
                waits.append((bodies[name].position, reason.robot in bodies))

    run.each_tick(watch)
    assert (run.run().result.metrics["jobs_done"], run.result.violations) == (3, [])
    assert all(x < 6 and math.dist((x, y), (6, 2.5)) > 0.7 for (x, y), _ in waits)
    assert len(waits) > 50
    assert all(named for _, named in waits)


@each("ideal", "wheeled")
@pytest.mark.parametrize("seed", range(4))
def test_a_robot_gets_round_a_dead_one_anywhere_by_a_door(tmp_path, seed, world):
    rng, (overrides, faults) = random.Random(seed), world
    body = rng.choice([3.6, 3.7, 5.3, 5.4]), rng.uniform(1.0, 2.0)
    start, goal = ((x, rng.uniform(0.5, 2.5)) for x in (1.5, 7.5))
    world = [*overrides, "robots.removal=1000"], [*faults, "crash:robots=r02,at=0.5"]
    assert all_arrive(tmp_path, TWO_DOORS, [start, body], [goal], world, 60)


def test_a_robot_drives_on_through_a_gap_in_its_link(tmp_path):
    hall, faults = ("." * 20 + " ") * 3, ["partition:robots=r01,at=8,duration=1.5"]
    run = WatchedRun(
        send_each(tmp_path, hall, [(1, 1), (9, 2.5)], [(19, 1)], [*WHEELED, "duration=12"], faults)
    )
    speeds = []
    run.each_tick(
        lambda t: t > 7 and speeds.append(math.hypot(*run.world.physics.bodies["r01"].velocity))
    )
    assert run.run().result.violations == []
    assert min(speeds) > 0.99


def test_robots_of_different_sizes_and_speeds_share_a_floor(tmp_path):
    wide, quick = "separation=0.8, max_speed=0.5", "separation=0.3, max_speed=1.5"
    types = f"robots.types={{wide={{count=2, {wide}}}, quick={{count=2, {quick}}}}}"
    homes = [(1, 1), (10, 4), (1, 4), (10, 1)]
    text = carrying([((x, y), (11 - x, y)) for x, y in homes] * 2)
    result = run_scenario(on_floor(tmp_path, ONE_DOOR, homes, text, [*WHEELED, types]))
    assert (result.metrics["jobs_done"], result.violations) == (8, [])


@pytest.mark.slow
@each("ideal", "wheeled")
@pytest.mark.parametrize("seed", [6, 7, 11, 18])
def test_every_job_is_done_in_a_generated_building(tmp_path, seed, world):
    scenario = busy_building(tmp_path, seed, *world)
    result = run_scenario(scenario)
    assert (result.metrics["jobs_done"], result.violations) == (len(scenario.jobs.rows), [])
