"""Bodies with inertia get where they are going."""

import math
import random

import pytest

from nashfleet.broker.geometry import Disc
from support.inertia import HEAVY, Floor, Mass, fence
from support.stepping import ring

BODIES = {
    "heavy": HEAVY,
    "in lockstep": HEAVY | {"latency": 0.0, "max_acceleration": 1.0},
    "noisy": HEAVY | {"noise": 0.03},
    "light": HEAVY | {"max_acceleration": math.inf},
}
every_body = pytest.mark.parametrize("settings", BODIES.values(), ids=BODIES)
with_fixed_margins = pytest.mark.parametrize(
    "settings",
    [*BODIES.values(), *(HEAVY | {"max_acceleration": None, "latency": late} for late in (0, 0.1))],
    ids=[*BODIES, "fixed margins in lockstep", "fixed margins"],
)


def swap(settings, count, **options):
    starts = enumerate(ring(count, 4))
    return Floor(
        [Mass(settings, (x, y), goal=(-x, -y), phase=n, **options) for n, (x, y) in starts]
    )


@pytest.mark.parametrize("speedometer", [True, False])
@pytest.mark.parametrize(("count", "limit"), [(2, 15), (4, 15), (12, 30)])
def test_swaps_end_in_time(count, limit, speedometer):
    assert swap(HEAVY, count, speedometer=speedometer).finish(limit) <= limit


def test_noise_and_no_speedometer_cost_time_but_no_jam():
    assert swap(HEAVY | {"noise": 0.05}, 6, speedometer=False).finish(60) <= 60


@pytest.mark.parametrize("braking", [0.3, 3.0])
def test_a_robot_slows_down_in_time_for_its_goal(braking):
    mass = Mass(HEAVY | {"max_acceleration": braking}, (0, 0), goal=(6, 0))
    floor, farthest = Floor([mass]), 0.0
    while floor.now < 6 + 1 / braking + 2:
        floor.step()
        farthest = max(farthest, mass.position[0])
    assert farthest == pytest.approx(6, abs=0.005)


@every_body
def test_robots_queue_within_a_quarter_of_a_separation(settings):
    masses = [Mass(settings, (-2.0 * n, 0.01 * n), goal=(0, 0)) for n in range(3)]
    floor, limit = Floor(masses), 1.25 * 0.5 + 2 * settings.get("noise", 0)
    floor.run(25)
    for mass in masses:
        others = [other.position for other in masses if other is not mass]
        assert min(math.dist(mass.position, other) for other in others) <= limit
    assert floor.gap >= 0
    # And they can leave again.
    for mass, goal in zip(masses, ring(3, 4, 2), strict=True):
        mass.goal = goal
    assert floor.finish(90) < math.inf


@every_body
@pytest.mark.parametrize(
    "dead",
    [
        [(0, 0)],
        fence((0, -2), (0, 2), pitch=0.8),
        fence((-3, 2), (0, 2), (0, -2), (-3, -2), pitch=1),
    ],
    ids=["one", "wall", "trap"],
)
def test_a_robot_gets_past_dead_robots(settings, dead):
    assert Floor([Mass(settings, (-6, 0), goal=(3, 0))], dead=dead).finish(120) < math.inf


@with_fixed_margins
def test_a_robot_keeps_its_speed_in_an_aisle_twice_its_width(settings):
    walls = fence((0, 0.5), (8, 0.5)) + fence((0, -0.5), (8, -0.5))
    assert Floor([Mass(settings, (-1, 0), goal=(9, 0))], obstacles=walls).finish(14) <= 14


@with_fixed_margins
def test_a_robot_finds_a_door_twice_its_width(settings):
    walls = fence((0, 4), (0, -0.5)) + fence((0, -1.5), (0, -4))
    mass = Mass(settings | {"domain": Disc(4)}, (-2, 1), goal=(2, 1))
    assert Floor([mass], obstacles=walls).finish(30) <= 30


@every_body
def test_a_crowd_at_one_station_keeps_moving(settings):
    homes = ring(6, 5)
    masses = [Mass(settings, home, goal=(0.0, 0.0), phase=n) for n, home in enumerate(homes)]
    floor, trips = Floor(masses), [0] * 6
    while min(trips) < 1:
        assert floor.now < 200
        floor.run(0.2)
        for n, mass in enumerate(masses):
            if math.dist(mass.position, mass.goal) < 0.3:
                trips[n] += mass.goal is homes[n]
                mass.goal = (0.0, 0.0) if mass.goal is homes[n] else homes[n]
    assert floor.gap >= 0


@every_body
def test_random_walkers_keep_reaching_their_goals(settings):
    dice = random.Random(2)
    masses = [Mass(settings | {"domain": Disc(5)}, at, goal=at) for at in ring(6, 3)]
    floor, reached = Floor(masses), [-1] * 6
    while min(reached) < 3:
        assert floor.now < 150
        floor.run(0.2)
        for n, mass in enumerate(masses):
            if math.dist(mass.position, mass.goal) < 0.2:
                reached[n] += 1
                (mass.goal,) = ring(1, 4.9 * math.sqrt(dice.random()), dice.uniform(0, math.tau))
    assert min(floor.gap, floor.depth) >= 0
