"""The planar solver and OSQP are each other's oracle."""

import math
import random

import pytest

from nashfleet.agents.motion.filter.planar import solve_planar
from nashfleet.agents.motion.filter.qp import SIDES, solve_osqp


def problems(count, highest_bound):
    dice = random.Random(5)
    for _ in range(count):
        angles = [dice.uniform(0, math.tau) for _ in range(dice.randint(1, 8))]
        planes = [(math.cos(a), math.sin(a), dice.uniform(-1, highest_bound)) for a in angles]
        heading, speed = dice.uniform(0, math.tau), dice.uniform(0, 1.98)
        yield planes, speed * math.cos(heading), speed * math.sin(heading)


def test_the_solvers_agree_when_standing_still_is_allowed():
    for problem in problems(150, 0.0):
        assert solve_planar(*problem, 2.0) == pytest.approx(solve_osqp(*problem, 2.0), abs=1e-7)


def test_the_polygon_brackets_the_exact_optimum():
    outcomes = set()
    for planes, *reference in problems(150, 1.9):
        exact = solve_planar(planes, *reference, 2.0)
        inner = solve_osqp(planes, *reference, 2.0)
        outer = solve_osqp(planes, *reference, 2.0 / math.cos(math.pi / SIDES))
        costs = [math.dist(v, reference) if v else math.inf for v in (outer, exact, inner)]
        assert costs[0] - 1e-7 <= costs[1] <= costs[2] + 1e-7
        if exact:
            assert math.hypot(*exact) <= 2.0 + 1e-12
            assert all(nx * exact[0] + ny * exact[1] >= b - 1e-12 for nx, ny, b in planes)
        outcomes.add(exact is None)
    assert outcomes == {True, False}


@pytest.mark.parametrize("solve", [solve_planar, solve_osqp])
def test_opposed_and_repeated_planes_leave_a_line(solve):
    for angle in range(20):
        c, s = math.cos(angle), math.sin(angle)
        planes = [(c, s, 0.0), (math.cos(angle + math.pi), math.sin(angle + math.pi), 0.0)] * 2
        velocity = solve(planes, 0.5 * (c - s), 0.5 * (s + c), 1.0)
        assert velocity == pytest.approx((-0.5 * s, 0.5 * c), abs=1e-7)
