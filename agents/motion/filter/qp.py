"""The safety problem as a general quadratic program, solved by OSQP."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import osqp
from scipy import sparse

from ....broker.geometry import Point
from .planar import HalfPlane

SIDES = 32
"""Of the polygon that stands in for the speed disc. It gives up at most 0.5% of the speed."""

_ACCURACY = 1e-10
_WORST_VIOLATION = 1e-9


def solve_osqp(planes: Sequence[HalfPlane], ux: float, uy: float, speed: float) -> Point | None:
    """Minimise |v − u|² over the half-planes and a polygon inscribed in the speed disc.

    The problem is posed in units of `speed`. An answer that breaks a constraint counts as none.
    """
    # A corner points along u, so that the polygon alone never slows the reference.
    angles = math.atan2(uy, ux) + (np.arange(SIDES) + 0.5) * (math.tau / SIDES)
    polygon = [(math.cos(a), math.sin(a), -math.cos(math.pi / SIDES)) for a in angles]
    rows = np.array([*((nx, ny, bound / speed) for nx, ny, bound in planes), *polygon])
    normals, bounds = rows[:, :2], rows[:, 2]
    problem: Any = osqp.OSQP(algebra="builtin")
    problem.setup(
        P=sparse.csc_matrix(np.eye(2)),
        q=np.array([-ux, -uy]) / speed,
        A=sparse.csc_matrix(normals),
        l=bounds.copy(),
        u=np.full(len(rows), np.inf),
        eps_abs=_ACCURACY,
        eps_rel=0.0,
        max_iter=20_000,
        adaptive_rho_interval=25,  # A fixed interval keeps the clock out of the answer.
        verbose=False,
    )
    velocity = problem.solve(raise_error=False).x
    if not np.all(normals @ velocity >= bounds - _WORST_VIOLATION):
        return None
    vx, vy = float(velocity[0]), float(velocity[1])
    scale = speed / max(1.0, math.hypot(vx, vy))
    return vx * scale, vy * scale
