"""Distances between points and straight lines."""

from math import hypot

from ...broker.geometry import Point


def from_segment(point: Point, start: Point, end: Point) -> float:
    dx, dy, x, y = end[0] - start[0], end[1] - start[1], point[0] - start[0], point[1] - start[1]
    along = x * dx + y * dy
    if along <= 0.0:
        return hypot(x, y)
    if along >= (square := dx * dx + dy * dy):
        return hypot(x - dx, y - dy)
    return abs(x * dy - y * dx) / square**0.5


def between_segments(a: Point, b: Point, c: Point, d: Point) -> float:
    if _side(a, b, c) * _side(a, b, d) < 0.0 and _side(c, d, a) * _side(c, d, b) < 0.0:
        return 0.0
    return min(
        from_segment(a, c, d), from_segment(b, c, d), from_segment(c, a, b), from_segment(d, a, b)
    )


def part_way(start: Point, end: Point, share: float) -> Point:
    return start[0] + share * (end[0] - start[0]), start[1] + share * (end[1] - start[1])


def _side(start: Point, end: Point, point: Point) -> float:
    (x, y), (end_x, end_y) = start, end
    return (end_x - x) * (point[1] - y) - (end_y - y) * (point[0] - x)
