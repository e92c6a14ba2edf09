"""Steering round the robots ahead, on a side that the walls leave open."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ...broker.floors.plan import Floor
from ...broker.geometry import Point

# Radians. Two robots that meet head on must pick the same hand, so the right one is favoured.
_WIDEST, _KEEP_RIGHT = 1.45, 0.2
# A neighbour is taken to keep this share of its velocity, at most that of the robot's own speed.
_TRUST = 0.6
_FORESIGHT_SECONDS = 2.5


class Mover(NamedTuple):
    """Something to pass at a distance of `size`."""

    place: Point
    size: float
    velocity: Point


def velocities(
    before: Sequence[Point], now: Sequence[Point], seconds: float, top: float
) -> list[Point]:
    """A sensor gives no names, so each neighbour is taken for the one that was nearest to it."""
    found: list[Point] = []
    for place in now:
        old = min(before, key=lambda other: math.dist(other, place), default=place)
        known = 0 < math.dist(old, place) < 2.5 * top * seconds
        found.append(
            ((place[0] - old[0]) / seconds, (place[1] - old[1]) / seconds) if known else (0, 0)
        )
    return found


def dodge(
    floor: Floor, radius: float, position: Point, aim: Point, speed: float, movers: Sequence[Mover]
) -> float | None:
    """By how much to turn left from the straight way to `aim`; None if no heading gets past."""
    (x, y), length = position, math.dist(position, aim)
    ex, ey = (aim[0] - x) / length, (aim[1] - y) / length
    shadows: list[tuple[float, float, float]] = []
    in_the_way = False
    for (other_x, other_y), size, (vx, vy) in movers:
        # In the robot's own frame, where it moves along +x at a speed of 1.
        dx, dy = other_x - x, other_y - y
        dx, dy, distance = dx * ex + dy * ey, ex * dy - ey * dx, math.hypot(dx, dy)
        scale = 1 / max(speed, math.hypot(vx, vy))
        vx, vy = (vx * ex + vy * ey) * scale, (ex * vy - ey * vx) * scale
        if dx < -size or not distance:
            continue
        closing = (dx * (1 - vx) - dy * vy) / distance
        soon = distance - size <= max(closing, 0.0) * min(length, _FORESIGHT_SECONDS * speed)
        if not soon and (vx > 0 or distance - size > length):
            continue
        bearing, half = math.atan2(dy, dx), math.asin(min(size / distance, 1.0))
        # Each edge of its shadow is the heading at which the relative motion just grazes it.
        low, high = (
            edge + math.asin(_TRUST * (vy * math.cos(edge) - vx * math.sin(edge)))
            for edge in (bearing - half, bearing + half)
        )
        if low < 0 < high:
            if not (vx or vy) and dx - math.sqrt(max(size * size - dy * dy, 0.0)) > length:
                continue
            in_the_way = True
        shadows.append((low, high, distance / (1 + max(-vx, 0.0))))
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


def is_single_lane(
    floor: Floor, radius: float, clearance: float, point: Point, ahead: Point
) -> bool:
    """Whether two robots could not pass each other at `point`, on the way to `ahead`."""
    (x, y), length = point, math.dist(point, ahead) + 1e-9
    nx, ny = clearance * (y - ahead[1]) / length, clearance * (ahead[0] - x) / length
    return not any(
        floor.is_clear((x + a * nx, y + a * ny), (x + (a - 1) * nx, y + (a - 1) * ny), radius)
        for a in (0.5, 0.0, 1.0)
    )


def _edge(shadows: list[tuple[float, float, float]]) -> tuple[float, float]:
    """The least turn that leaves all shadows, and the distance of the robot that it passes."""
    turn = run = 0.0
    for low, high, distance in sorted(shadows):
        if low < turn < high:
            turn, run = high, distance
    return turn, run
