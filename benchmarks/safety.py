"""Seconds for each constrained step of the safety filter, beside a warm OSQP.

The steps are one robot's, in order, from a crowded swap, so OSQP's warm start is a real one. OSQP
is set up once with its default accuracy and an eight-sided speed polygon, and is timed only while
it updates and solves; its matrices are built beforehand.
"""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import osqp
from scipy import sparse

from nashfleet.agents.motion.filter.planar import HalfPlane, solve_planar
from nashfleet.agents.motion.filter.safety import SafetyFilter
from nashfleet.broker.geometry import Disc, Point
from nashfleet.scenarios import load_scenario, run_scenario
from report import Row, at_most, beside

SPEED, SEPARATION, DT, ROBOTS, SIDES, ROUNDS = 1.0, 0.5, 0.1, 24, 8, 25

Step = tuple[Point, Point, list[Point]]


def new_filter() -> SafetyFilter:
    return SafetyFilter(SPEED, SEPARATION, DT, domain=Disc(30))


def constrained_steps() -> list[Step]:
    """Every step of a swap on which the filter acted, robot by robot."""
    angles = [math.tau * index / ROBOTS for index in range(ROBOTS)]
    positions = [(4 * math.cos(angle), 4 * math.sin(angle)) for angle in angles]
    goals = [(-x, -y) for x, y in positions]
    safety = new_filter()
    sensor_range = 2 * safety.clearance + 4 * SPEED * DT
    steps: list[list[Step]] = [[] for _ in positions]
    for _ in range(200):
        moved = []
        for (x, y), goal, record in zip(positions, goals, steps, strict=True):
            scale = 0.999 * SPEED / max(math.dist((x, y), goal), SPEED * DT)
            reference = (goal[0] - x) * scale, (goal[1] - y) * scale
            near = [other for other in positions if 0 < math.dist((x, y), other) < sensor_range]
            vx, vy = safety.apply((x, y), reference, near)
            if safety.acting:
                record.append(((x, y), reference, near))
            moved.append((x + vx * DT, y + vy * DT))
        positions = moved
    return [step for record in steps for step in record]


def half_planes(position: Point, neighbours: list[Point], safety: SafetyFilter) -> list[HalfPlane]:
    x, y = position
    return [
        ((x - ox) / d, (y - oy) / d, min(0.0, (safety.clearance - d) / (2 * DT)))
        for ox, oy in neighbours
        if (d := math.hypot(x - ox, y - oy)) < safety.reach
    ]


def warm_osqp(problems: list[tuple[list[HalfPlane], float, float]]) -> Callable[[], object]:
    """A function that solves every problem with one OSQP instance."""
    angles = [math.tau * side / SIDES for side in range(SIDES)]
    polygon = [(math.cos(a), math.sin(a), -SPEED * math.cos(math.pi / SIDES)) for a in angles]
    most = max(len(planes) for planes, _, _ in problems)
    updates = []
    for planes, ux, uy in problems:
        rows = np.array(polygon + planes + [(1.0, 0.0, -np.inf)] * (most - len(planes)))
        updates.append((np.array([-ux, -uy]), rows[:, 2].copy(), rows[:, :2].flatten("F")))
    q, bounds, _ = updates[0]
    solver: Any = osqp.OSQP()
    identity, dense = sparse.csc_matrix(np.eye(2)), sparse.csc_matrix(np.ones((len(bounds), 2)))
    solver.setup(identity, q, dense, bounds, np.full(len(bounds), np.inf), verbose=False)

    def solve_all() -> list[Any]:
        answers = []
        for q, bounds, normals in updates:
            solver.update(q=q, l=bounds, Ax=normals)
            answers.append(solver.solve(raise_error=False).x)
        return answers

    # A comparison means something only if both solve the same problems.
    errors = [
        math.dist(answer, solve_planar(*problem, SPEED))
        for answer, problem in zip(solve_all(), problems, strict=True)
    ]
    if np.median(errors) > 0.01 * SPEED:
        raise RuntimeError("OSQP and the planar solver disagree")
    return solve_all


def best_seconds(jobs: dict[str, Callable[[], object]], steps: int) -> dict[str, float]:
    """Each job's fastest round, for one step. The rounds are interleaved."""
    best = dict.fromkeys(jobs, math.inf)
    for _ in range(ROUNDS):
        for name, job in jobs.items():
            start = time.process_time()
            job()
            best[name] = min(best[name], (time.process_time() - start) / steps)
    return best


def heavy_swap(robots: int, limit: float) -> Row:
    """Simulated seconds for robots with inertia to cross a circle of radius 4 m."""
    circle = ["swap.radius=4", "swap.tolerance=0.1", f"dt={DT}", f"robots.count={robots}"]
    body = [f"max_speed={SPEED}", f"separation={SEPARATION}", "max_acceleration=0.5"]
    result = run_scenario(load_scenario("swap", [*circle, *(f"robots.{key}" for key in body)]))
    if result.violations:
        raise RuntimeError(result.violations[0].text)
    return at_most(f"swap of {robots} robots at 0.5 m/s²", result.sim_seconds, limit, " s")


def measure() -> list[Row]:
    safety, steps = new_filter(), constrained_steps()
    problems = [(half_planes(at, near, safety), *reference) for at, reference, near in steps]
    ours = {
        "safety filter, whole step": lambda: [safety.apply(*step) for step in steps],
        "safety filter, solver alone": lambda: [
            solve_planar(planes, ux, uy, SPEED) for planes, ux, uy in problems
        ],
    }
    best = best_seconds(ours | {"peer": warm_osqp(problems)}, len(steps))
    rows = [beside(name, best[name], "warm OSQP", best["peer"], 10) for name in ours]
    return rows + [heavy_swap(*case) for case in ((2, 15), (4, 15), (12, 30))]
