"""The exact solver for the safety problem, which has only two unknowns."""

from collections.abc import Sequence
from math import sqrt
from typing import TypeAlias

from ....broker.geometry import Point

HalfPlane: TypeAlias = tuple[float, float, float]
"""(nx, ny, bound), with n a unit vector: the velocities v for which n · v ≥ bound."""


def solve_planar(planes: Sequence[HalfPlane], ux: float, uy: float, speed: float) -> Point | None:
    """The velocity nearest to u that lies in every half-plane and within `speed`, if there is one.

    u must be within `speed` itself. Half-planes are added one at a time. When one cuts off the
    optimum so far, the new optimum lies on its edge, where the earlier ones leave an interval.
    """
    # Without this, round-off would empty a feasible set that is a single point or a line.
    tolerance = 1e-13 * speed
    vx, vy = ux, uy
    for plane in planes:
        nx, ny, bound = plane
        if nx * vx + ny * vy >= bound - tolerance:
            continue
        half_chord_squared = speed * speed - bound * bound
        if half_chord_squared < 0.0:
            return None
        # The edge is bound · n + t · (−ny, nx), for t from low to high.
        high = sqrt(half_chord_squared)
        low = -high
        for earlier in planes:
            if earlier is plane:
                break
            mx, my, other = earlier
            slope = my * nx - mx * ny
            shortfall = other - tolerance - bound * (mx * nx + my * ny)
            if slope * low < shortfall:
                if slope * high < shortfall:
                    return None
                low = shortfall / slope
            elif slope * high < shortfall:
                high = shortfall / slope
        t = uy * nx - ux * ny
        if t < low:
            t = low
        elif t > high:
            t = high
        vx, vy = bound * nx - t * ny, bound * ny + t * nx
    return vx, vy


def wedge(nx: float, ny: float, cos: float, sin: float, bound: float) -> list[HalfPlane]:
    """The two half-planes whose normals are n, turned each way by one angle."""
    return [
        (nx * cos - ny * sin, ny * cos + nx * sin, bound),
        (nx * cos + ny * sin, ny * cos - nx * sin, bound),
    ]
