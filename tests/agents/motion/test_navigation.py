import itertools
import math
import pickle
import random

import pytest

from nashfleet.agents.motion.filter.safety import SafetyFilter
from nashfleet.agents.motion.navigation import Navigator
from nashfleet.broker.errors import InputError
from nashfleet.broker.geometry import Box, Disc
from support.stepping import COLONY, MONITORING, SWAP, Fleet, ring, swap

MODES = {
    "colony": COLONY,
    "colony late": COLONY | {"latency": 0.1},
    "colony noisy": COLONY | {"latency": 0.1, "noise": 0.1},
    "monitoring": MONITORING,
    "monitoring late": MONITORING | {"latency": 0.02},
}
every_mode = pytest.mark.parametrize("settings", MODES.values(), ids=MODES)
colony_modes = pytest.mark.parametrize("mode", [m for m in MODES if "colony" in m])


def wall(*corners):
    """Dead robots along a line, about one clearance apart."""
    points = [corners[0]]
    for (ax, ay), (bx, by) in itertools.pairwise(corners):
        n = round(math.dist((ax, ay), (bx, by)))
        points += [(ax + (bx - ax) * i / n, ay + (by - ay) * i / n) for i in range(1, n + 1)]
    return points


# In clearances, in a domain that reaches 12 from the origin: start, goal, dead robots.
OBSTACLES = {
    "one": ((-4, 0), (4, 0), [(0, 0)]),
    "notch": ((-4, 0), (4, 0), [(0, 0.95), (0, -0.95)]),
    "wall": ((-4, 0), (4, 0), wall((0, -6), (0, 6))),
    "trap": ((-8, 0), (4, 0), wall((-6, 3), (0, 3), (0, -3), (-6, -3))),
    "pocket on the right": ((-4, -6), (4, -6), wall((0, -11.5), (0, 3), (-4, 3))),
    "pocket on the left": ((-4, 6), (4, 6), wall((0, 11.5), (0, -3), (-4, -3))),
    "goal in a cup": ((-5, 0), (2, 0), wall((6, 3), (0, 3), (0, -3), (6, -3))),
    "spiral": ((0, 0), (9, 0), wall((-2, 2), (2, 2), (2, -2), (-5, -2), (-5, 5), (5, 5), (5, -5))),
    "narrow door": ((-4, 0), (4, 0), wall((0, -11.5), (0, 3)) + wall((0, 5.15), (0, 11.5))),
}


def pace_of(safety):
    """The seconds that a robot needs for one clearance along an obstacle."""
    return max(safety.clearance / safety.max_speed, 4 * safety.horizon)


def scene(settings, start, goal, dead, shape=Disc, seed=0):
    """A fleet of one, and its pace."""
    safety = SafetyFilter(**settings)
    unit = safety.clearance
    domain = Disc(12 * unit) if shape is Disc else Box((-12 * unit,) * 2, (12 * unit,) * 2)
    start, goal, *dead = [(x * unit, y * unit) for x, y in (start, goal, *dead)]
    fleet = Fleet(settings | {"domain": domain}, [start], [goal], dead, seed=seed)
    return fleet, pace_of(safety)


@pytest.mark.parametrize("latency", [0.0, 0.1])
def test_a_lone_robot_goes_at_full_speed_and_stops_without_overshoot(latency):
    fleet = Fleet(COLONY | {"latency": latency}, [(0, 0)], [(3.03, 0)])
    fleet.run(2.5)
    assert fleet.travelled == pytest.approx(2.5 - latency)
    fleet.run(5)
    assert fleet.travelled == pytest.approx(3.03)
    assert fleet.pending == [(0.0, 0.0)]


def test_noise_hardly_moves_a_robot_at_its_goal():
    fleet = Fleet(MODES["colony noisy"], [(0, 0)], [(3, 0)])
    fleet.finish(5, 0.1)
    fleet.travelled = 0
    fleet.run(60)
    assert fleet.travelled < 0.3


def test_without_a_goal_a_robot_stands_unless_it_is_too_close():
    navigator = Navigator(SafetyFilter(**COLONY))
    assert navigator.velocity((0, 0), None, [(0.51, 0)], 0.0) == (0.0, 0.0)
    assert navigator.velocity((0, 0), None, [(0.3, 0)], 0.1)[0] < 0


def test_a_goal_outside_the_domain_leads_to_the_nearest_point_inside():
    fleet = Fleet(COLONY | {"domain": Disc(3)}, [(0, 1)], [(9, 0)])
    fleet.run(6)
    assert fleet.positions[0] == pytest.approx((3, 0), abs=1e-3)


@pytest.mark.parametrize("name", ["position", "goal", "neighbours", "now"])
def test_nan_is_refused_by_name(name):
    good = {"position": (0, 0), "goal": (1, 0), "neighbours": [], "now": 0.0}
    bad = {"neighbours": [(math.nan, 0)], "now": math.nan}.get(name, (math.nan, 0))
    with pytest.raises(InputError, match=name):
        Navigator(SafetyFilter(**COLONY)).velocity(**good | {name: bad})


@pytest.mark.parametrize(
    ("count", "radius", "limit"), [(2, 0.8, 22), (4, 0.8, 22), (12, 0.8, 22), (50, 3, 120)]
)
def test_the_symmetric_swap_finishes(count, radius, limit):
    assert swap(SWAP, count, radius, Navigator).finish(limit, 0.05) <= limit


@colony_modes
def test_head_on_swaps_take_under_twice_the_free_time(mode):
    bearings = random.Random(1)
    for _ in range(100):
        fleet = swap(MODES[mode], 2, 2, Navigator, bearings.uniform(0, math.tau))
        assert fleet.finish(8, 0.15) <= 8


@colony_modes
def test_four_robots_pass_a_crossing_within_seconds(mode):
    assert swap(MODES[mode], 4, 3, Navigator).finish(12, 0.15) <= 6 + 5


@every_mode
@pytest.mark.parametrize("shape", [Disc, Box])
@pytest.mark.parametrize("name", OBSTACLES)
def test_a_robot_gets_past_dead_robots(settings, name, shape):
    fleet, pace = scene(settings, *OBSTACLES[name], shape)
    assert fleet.finish(150 * pace, 0.2 * fleet.safety.clearance) < math.inf


def test_a_goal_that_drifts_does_not_end_a_detour():
    fleet, _ = scene(COLONY, *OBSTACLES["trap"])
    dice = random.Random(1)
    while math.dist(fleet.positions[0], (2, 0)) > 0.3:
        assert fleet.now < 30
        fleet.goals = [(2 + dice.uniform(-0.1, 0.1), dice.uniform(-0.1, 0.1))]
        fleet.step()


def test_a_new_goal_ends_a_detour_at_once():
    fleet, _ = scene(COLONY, *OBSTACLES["wall"])
    fleet.run(5)
    x, y = fleet.positions[0]
    fleet.goals = [(x - 2, y)]
    assert fleet.finish(8, 0.01) <= 7.15


@every_mode
@pytest.mark.parametrize(
    ("dead", "near"), [([(0, 0)], 2), (ring(12, 2), 4)], ids=["taken", "cut off"]
)
def test_a_robot_waits_calmly_near_a_goal_that_it_cannot_reach(settings, dead, near):
    fleet, pace = scene(settings, (-6, 0.3), (0, 0), dead)
    unit = fleet.safety.clearance
    fleet.run(200 * pace)
    size, fleet.travelled = len(pickle.dumps(fleet.drivers[0])), 0
    fleet.run(300 * pace)
    assert fleet.travelled < 0.25 * 300 * unit
    assert math.hypot(*fleet.positions[0]) < near * unit
    assert len(pickle.dumps(fleet.drivers[0])) < size + 600
    fleet.dead = []
    assert fleet.finish(fleet.now + 10 * pace, 0.2 * unit) < math.inf


def shuttle(settings, radius, stop, seconds, seed=0):
    """Eight robots' trips between their homes and a point that they stay near for 2 s."""
    homes = ring(8, 6, seed)
    fleet = Fleet(settings, homes, [(0.0, 0.0)] * 8, seed=seed)
    trips, stayed, loaded = [0] * 8, [0.0] * 8, [False] * 8
    while fleet.now < seconds:
        fleet.step()
        for index, position in enumerate(fleet.positions):
            if loaded[index]:
                if math.dist(position, homes[index]) < 0.5:
                    trips[index] += 1
                    loaded[index], fleet.goals[index] = False, (0.0, 0.0)
            elif math.hypot(*position) <= radius:
                stayed[index] += fleet.dt
                fleet.goals[index] = None if stop else (0.0, 0.0)
                if stayed[index] >= 2:
                    stayed[index], loaded[index], fleet.goals[index] = 0.0, True, homes[index]
            else:
                fleet.goals[index] = (0.0, 0.0)
    assert fleet.closest >= settings["separation"]
    return trips, fleet.positions


@colony_modes
@pytest.mark.parametrize("stop", [False, True])
@pytest.mark.parametrize("radius", [1.5, 0.6], ids=["depot", "source"])
def test_a_crowd_at_one_point_keeps_moving(mode, radius, stop):
    trips, _ = shuttle(MODES[mode], radius, stop, 150)
    assert min(trips) >= 1
    assert sum(trips) >= 20


def test_the_same_inputs_give_the_same_floats():
    assert shuttle(COLONY, 0.6, False, 30) == shuttle(COLONY, 0.6, False, 30)


def test_a_clock_that_is_set_back_does_not_prolong_a_wait():
    fleet, _ = scene(COLONY, (-6, 0), (0, 0), ring(12, 2))
    fleet.now = 1e6
    fleet.run(60)
    fleet.now, fleet.dead = 0.0, [(x + 0.1, y) for x, y in fleet.dead if x < 0]
    assert fleet.finish(20, 0.05) < math.inf


@every_mode
def test_a_dense_fleet_of_random_walkers_keeps_reaching_its_goals(settings):
    safety, dice = SafetyFilter(**settings), random.Random(2)
    unit = safety.clearance
    starts = ring(10, 3 * unit)
    fleet = Fleet(settings | {"domain": Disc(5 * unit)}, starts, starts)
    reached = [-1] * len(starts)
    while min(reached) < 5:
        assert fleet.now < 150 * pace_of(safety)
        for index, position in enumerate(fleet.positions):
            if math.dist(position, fleet.goals[index]) < 0.3 * unit:
                reached[index] += 1
                (fleet.goals[index],) = ring(1, 4 * unit * dice.random(), dice.uniform(0, math.tau))
        fleet.step()
    assert fleet.closest >= safety.separation


@colony_modes
def test_a_source_beside_a_dead_robot_is_reached_from_any_side(mode):
    offset = max(SafetyFilter(**MODES[mode]).clearance - 0.45, 0.1)
    for start in ring(12, 4):
        assert Fleet(MODES[mode], [start], [(0, 0)], [(offset, 0)]).finish(40, 0.6) < math.inf
