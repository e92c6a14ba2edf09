import math
import random
import subprocess
import sys

import numpy as np
import pytest
from structlog.testing import capture_logs

from nashfleet.agents.motion.filter.safety import SafetyFilter
from nashfleet.broker.errors import InputError
from nashfleet.broker.geometry import Box, Disc
from support.stepping import COLONY, SWAP, Fleet, Straight, closest_pair, ring, swap

DELAYS = [{}, {"latency": 0.1}, {"latency": 0.1, "noise": 0.1}]


@pytest.fixture(params=["planar", "osqp"])
def settings(request):
    return COLONY | {"solver": request.param}


def test_a_reference_that_nothing_blocks_is_unchanged(settings):
    safety = SafetyFilter(**settings, domain=Disc(30))
    assert safety.apply((0, 0), (1.0, 0.0), [(-0.55, 0), (safety.reach, 0)]) == (1.0, 0.0)
    assert not safety.acting
    assert not safety.infeasible


@pytest.mark.parametrize("speed", [1.0000001, 5.0, 1e300])
def test_a_fast_reference_keeps_its_direction(settings, speed):
    safety = SafetyFilter(**settings)
    velocity = safety.apply((0, 0), (0.6 * speed, 0.8 * speed), [])
    assert velocity == pytest.approx((0.6, 0.8))
    assert math.hypot(*velocity) <= 1.0
    assert safety.acting


def test_a_blocked_robot_turns_right(settings):
    safety = SafetyFilter(**settings)
    vx, vy = safety.apply((0, 0), (1, 0), [(0.55, 0)])
    assert vx <= 0.25
    assert vy < -0.5
    assert safety.acting


def test_an_edge_stops_a_robot_without_turning_it(settings):
    safety = SafetyFilter(**settings, domain=Box((0, 0), (4, 4)))
    assert safety.apply((3.95, 2), (1, 0), []) == pytest.approx((0.5, 0), abs=1e-3)


@pytest.mark.parametrize("kind", [list, tuple, np.array, lambda v: np.array(v, dtype=np.float32)])
def test_any_sequence_gives_the_same_python_floats(settings, kind):
    safety = SafetyFilter(**settings)
    for neighbours in ([], [(0.5625, 0.125)]):
        velocity = safety.apply(kind([0, 0]), kind([1, 0]), kind(neighbours))
        assert velocity == safety.apply((0.0, 0.0), (1.0, 0.0), neighbours)
        assert [type(part) for part in velocity] == [float, float]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *((n, v) for n in COLONY for v in (0, -1, math.nan, math.inf, "1", None, True)),
        *((n, v) for n in ("latency", "noise", "peer_speed") for v in (-1, math.nan)),
        ("tie_break", math.inf),
        ("solver", "simplex"),
        ("domain", 30),
        ("domain", Disc(0.05)),
        ("domain", Disc(5, (math.nan, 0))),
    ],
)
def test_a_bad_setting_is_named(name, value):
    with pytest.raises(InputError, match=name):
        SafetyFilter(**COLONY | {name: value})


@pytest.mark.parametrize("bad", [(math.nan, 0), (0, math.inf), (1,), (1, 2, 3), "12", None, 1.0])
def test_a_bad_argument_is_named(bad):
    safety = SafetyFilter(**COLONY)
    with pytest.raises(InputError, match="position"):
        safety.apply(bad, (0, 0), [])
    with pytest.raises(InputError, match="reference_velocity"):
        safety.apply((0, 0), bad, [])
    with pytest.raises(InputError, match="neighbours"):
        safety.apply((0, 0), (0, 0), [(9, 9), bad])
    with pytest.raises(InputError, match="neighbours"):
        safety.apply((0, 0), (0, 0), bad)


@pytest.mark.parametrize("delay", DELAYS)
@pytest.mark.parametrize(
    "starts",
    [
        [(0, 0), (0.2, 0)],
        [(0, 0)] * 3,
        [(0, 0), (0.3, 0), (0.6, 0)],
        [(0.3 * i, 0.3 * j) for i in range(2) for j in range(2)],
        [(0.45 * i, 0.45 * j) for i in range(2) for j in range(2)],
    ],
    ids=["pair", "one point", "row", "tight square", "loose square"],
)
def test_robots_that_start_too_close_move_apart_and_say_so(settings, delay, starts):
    fleet = Fleet(settings | delay, starts, [None] * len(starts), driver=Straight)
    with capture_logs() as logs:
        while closest_pair(fleet.positions) < 0.5:
            assert fleet.now < 10
            fleet.step()
    assert "too close" in logs[0]["event"]


@pytest.mark.parametrize("delay", DELAYS)
@pytest.mark.parametrize("domain", [Disc(3), Box((-2, -2), (2, 2))])
def test_a_robot_outside_comes_back_against_its_reference(settings, delay, domain):
    safety, (x, y) = SafetyFilter(**settings | delay, domain=domain), (3.0, 2.5)
    for _ in range(40):
        vx, vy = safety.apply((x, y), (1, 1), [])
        x, y = x + vx * 0.1, y + vy * 0.1
    assert domain.depth((x, y)) >= 0


def test_a_squeezed_robot_falls_back_to_a_step_aside_and_logs_it_rarely(settings):
    safety = SafetyFilter(**settings)
    with capture_logs() as logs:
        for _ in range(20):
            vx, vy = safety.apply((0, 0), (1, 0), [(0.3, 0), (-0.3, 0)])
    assert safety.infeasible
    assert vx == pytest.approx(0, abs=1e-8)
    assert abs(vy) > 0.1
    assert sum("falling back" in line["event"] for line in logs) == 1
    safety.apply((0, 0), (1, 0), [])
    assert not safety.infeasible


def test_a_surrounded_robot_stands_still(settings):
    safety = SafetyFilter(**settings)
    assert safety.apply((0, 0), (1, 0), ring(3, 0.3)) == pytest.approx((0, 0), abs=1e-8)
    assert safety.infeasible


@pytest.mark.parametrize("delay", DELAYS)
def test_neighbours_beyond_reach_do_not_matter(delay):
    safety = SafetyFilter(**COLONY | delay)
    assert safety.reach <= 2 * safety.clearance + 4 * safety.horizon
    safety.apply((0, 0), (1, 0), [(safety.reach * 1.001, 0)])
    assert not safety.acting
    safety.apply((0, 0), (1, 0), [(safety.reach * 0.999, 0)])
    assert safety.acting


@pytest.mark.parametrize(
    ("count", "radius", "limit"), [(2, 0.8, 22), (4, 0.8, 22), (12, 0.8, 22), (50, 3, 120)]
)
def test_the_symmetric_swap_finishes(count, radius, limit):
    assert swap(SWAP, count, radius, Straight).finish(limit, 0.05) <= limit


def test_four_robots_pass_a_crossing_within_seconds(settings):
    assert swap(settings, 4, 3, Straight).finish(10, 0.05) <= 6 + 3


def test_head_on_swaps_take_under_twice_the_free_time():
    bearings = random.Random(1)
    for _ in range(100):
        assert swap(COLONY, 2, 2, Straight, bearings.uniform(0, math.tau)).finish(8, 0.05) <= 8


def test_the_fast_path_imports_no_general_solver():
    code = (
        "import sys, nashfleet.agents.motion.navigation as n;"
        "n.Navigator(n.SafetyFilter(1, 0.5, 0.1)).velocity((0, 0), (1, 0), [(0.55, 0)], 0);"
        "sys.exit(bool({'scipy', 'osqp'} & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_round_off_in_the_turn_never_exceeds_the_top_speed():
    safety = SafetyFilter(**COLONY)
    for ux, uy in ring(1000, 1.0):
        on_the_left = 0.435 * ux - 0.25 * uy, 0.435 * uy + 0.25 * ux
        assert math.hypot(*safety.apply((0, 0), (ux, uy), [on_the_left])) <= 1.0
