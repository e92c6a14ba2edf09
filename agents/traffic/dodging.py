"""Steering round the robots ahead, on a side that the walls leave open."""

import math
from collections.abc import Sequence

from ...broker.floors.plan import Floor
from ...broker.geometry import Point
from .course import Disc

# Radians. Two robots that meet head on must pick the same hand, so the right one is favoured.
_WIDEST, _KEEP_RIGHT = 1.45, 0.2


def dodge(
    floor: Floor, radius: float, position: Point, aim: Point, discs: Sequence[Disc]
) -> float | None:
    """By how much to turn left from the straight way to `aim`; None if no heading gets past."""
    (x, y), length = position, math.dist(position, aim)
    ex, ey = (aim[0] - x) / length, (aim[1] - y) / length
    shadows: list[tuple[float, float, float]] = []
    in_the_way = False
    for (other_x, other_y), size in discs:
        dx, dy = other_x - x, other_y - y
        along, across, distance = dx * ex + dy * ey, ex * dy - ey * dx, math.hypot(dx, dy)
        if along > -size and 0.0 < distance < length + size:
            bearing, half = math.atan2(across, along), math.asin(min(size / distance, 1.0))
            if abs(bearing) < half:
                if along - math.sqrt(max(size * size - across * across, 0.0)) > length:
                    continue
                in_the_way = True
            shadows.append((bearing - half, bearing + half, distance))
    if not in_the_way:
        return 0.0
    options = [_edge(shadows), _edge([(-high, -low, far) for low, high, far in shadows])]
    (left, left_run), (right, right_run) = options
    for _, turn, run in sorted([(left + _KEEP_RIGHT, left, left_run), (right, -right, right_run)]):
        cos, sin = math.cos(turn), math.sin(turn)
        beside = x + run * (ex * cos - ey * sin), y + run * (ey * cos + ex * sin)
        if abs(turn) < _WIDEST and floor.is_clear(position, beside, radius):
            return turn
    return None


def _edge(shadows: list[tuple[float, float, float]]) -> tuple[float, float]:
    """The least turn that leaves all shadows, and the distance of the robot that it passes."""
    turn = run = 0.0
    for low, high, distance in sorted(shadows):
        if low < turn < high:
            turn, run = high, distance
    return turn, run
