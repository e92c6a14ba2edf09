"""Simulated bodies with mass, size and wheels."""

import math
import random

import pytest

from nashfleet.broker.messages import Command, Record, Sense
from nashfleet.broker.topics import COMMAND, RECORD, Topics
from nashfleet.scenarios import load_scenario, run_scenario
from nashfleet.scenarios.world_setup import make_config
from nashfleet.world.world import World

TOPICS = Topics()
HEAVY = ["robots.max_acceleration=0.5"]
WHEELED = ["robots.max_turn_rate=1.5"]
MIXED = [
    "robots.types.truck={count=3, separation=1.2, max_speed=0.6, max_acceleration=0.3}",
    "robots.types.mouse={count=3, separation=0.3, max_speed=1.5, max_acceleration=3}",
]


def world_of(overrides, **places):
    config = make_config(load_scenario("colony", overrides), 0, lockstep=True)
    world = World(config, TOPICS, [], [], removal=1000)
    for name, place in places.items():
        world.physics.admit(name, name.rstrip("2"), 0, place)
    return world


def step(world, ticks, **velocities):
    for _ in range(ticks):
        for robot, velocity in velocities.items():
            command = Command(tick=world.tick, velocity=velocity)
            world.receive(TOPICS.of(COMMAND, robot), command, False, world.time)
        world.advance()
        posts = world.publish(world.time)
    return [message for _, message, _ in posts if isinstance(message, Sense)]


def axle_of(body):
    return [centre - 0.1 * ahead for centre, ahead in zip(body.position, body.course, strict=True)]


def broken(world):
    return [violation.check for violation in world.invariants.violations]


def test_a_body_speeds_up_at_its_limit_and_brakes_when_commands_end():
    world = world_of(HEAVY, robot=(0, 0))
    (sense,) = step(world, 10, robot=(0.6, 0.8))
    assert sense.velocity == pytest.approx((0.3, 0.4))
    assert sense.position == pytest.approx((0.15, 0.2))
    step(world, 20, robot=(0.6, 0.8))
    (sense,) = step(world, 50)
    assert sense.velocity == (0, 0)
    assert sense.position == pytest.approx((1.8, 2.4))
    body = world.physics.bodies["robot"]
    assert (body.odometer, body.heading) == pytest.approx((3, math.atan2(0.8, 0.6)))
    assert not broken(world)


@pytest.mark.parametrize("inertia", [[], HEAVY])
def test_a_wheeled_body_keeps_its_turn_rate_and_its_axle_never_slips(inertia):
    world, dice = world_of([*WHEELED, *inertia], robot=(0, 0)), random.Random(1)
    body, turns = world.physics.bodies["robot"], []
    for _ in range(40):
        command = dice.uniform(-0.7, 0.7), dice.uniform(-0.7, 0.7)
        for _ in range(dice.randint(1, 30)):
            heading, axle = body.heading, axle_of(body)
            step(world, 1, robot=command)
            turns.append(math.remainder(body.heading - heading, math.tau))
            dx, dy = (new - old for old, new in zip(axle, axle_of(body), strict=True))
            mean = heading + turns[-1] / 2
            assert abs(dy * math.cos(mean) - dx * math.sin(mean)) < 1e-3
    assert max(map(abs, turns)) / 0.1 == pytest.approx(1.5, rel=0.05)
    assert not broken(world)


def test_a_wheeled_body_that_is_sent_straight_back_reverses_slowly_and_then_swings_round():
    world = world_of(WHEELED, robot=(0, 0))
    body = world.physics.bodies["robot"]
    step(world, 10, robot=(-1, 0))
    assert body.position == pytest.approx((-0.15, 0))
    step(world, 50, robot=(-1, 0))
    assert abs(body.heading) == pytest.approx(math.pi, abs=0.01)
    assert body.position[0] < -1.5


@pytest.mark.parametrize("inertia", [[], ["robots.max_acceleration=1"]])
def test_wheeled_robots_do_the_warehouses_jobs_and_break_no_check(inertia):
    result = run_scenario(load_scenario("warehouse", [*WHEELED, *inertia]))
    assert (result.violations, result.metrics["jobs_done"]) == ([], 20)


def test_a_body_that_something_else_stops_dead_is_reported():
    world = world_of(HEAVY, robot=(0, 0))
    step(world, 20, robot=(1, 0))
    world.physics.bodies["robot"].velocity = (0.0, 0.0)
    step(world, 2)
    assert broken(world) == ["acceleration"]


@pytest.mark.parametrize(
    ("other", "distance", "checks"),
    [
        ("mouse2", 0.31, []),
        ("mouse2", 0.29, ["separation"]),
        ("truck", 0.76, []),
        ("truck", 0.74, ["separation"]),
    ],
)
def test_two_bodies_must_keep_the_mean_of_their_separations(other, distance, checks):
    world = world_of(MIXED, mouse=(0, 0), **{other: (distance, 0)})
    step(world, 1)
    assert broken(world) == checks


def join(world, robot, uptime):
    record = Record(incarnation=1, seq=1, uptime=uptime)
    world.receive(TOPICS.of(RECORD, robot), record, False, world.time)
    world.receive(TOPICS.of(COMMAND, robot), Command(tick=None, velocity=(0, 0)), False, world.time)
    return world.physics.bodies[robot]


def test_a_newcomer_appears_where_a_fast_body_can_still_stop_for_it():
    world = world_of(HEAVY, robot=(-3, 0))
    step(world, 30, robot=(1, 0))
    gap = math.dist(join(world, "new", 1.0).position, world.physics.bodies["robot"].position) - 0.5
    assert gap >= world.config.motion.stopping_gap > 2


def test_an_agent_of_the_first_release_gets_a_body_with_no_inertia_which_others_can_tell():
    world = world_of(HEAVY, robot=(0, 0))
    assert join(world, "new", 1.0).max_acceleration == 0.5
    old = join(world, "old", None)
    assert old.max_acceleration is None
    sense = step(world, 1)[0]
    assert [sense.neighbours[index] for index in sense.unyielding] == [old.position]
    assert len(sense.neighbours) == 2


@pytest.mark.parametrize(("count", "limit"), [(2, 15), (4, 15), (12, 30)])
def test_heavy_robots_swap_in_time(count, limit):
    circle = ["swap.radius=4", "swap.tolerance=0.1", "dt=0.1", f"robots.count={count}"]
    body = ["robots.max_speed=1", "robots.separation=0.5", *HEAVY]
    result = run_scenario(load_scenario("swap", [*circle, *body]))
    assert not result.violations
    assert result.sim_seconds <= limit


def test_a_colony_of_mixed_bodies_works_and_breaks_no_check():
    result = run_scenario(load_scenario("colony", [*HEAVY, *MIXED, "duration=90"]), seed=1)
    assert not result.violations
    assert result.min_separation < 1.2
