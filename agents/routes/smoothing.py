"""From a line of lattice nodes to one that a robot can drive: taut, rounded and in short pieces."""

import cmath
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, TypeAlias

from ...broker.floors.plan import Floor
from ...broker.geometry import Point
from .lines import from_segment, part_way

Disc: TypeAlias = tuple[Point, float]

# The cost of a look grows with the pixels that it crosses.
_SIGHT_PIXELS = 160
# A body stops and turns at a sharper corner.
_SHARPEST_CURVE = 2.2


class Shape(NamedTuple):
    """Routes keep `margin` from walls where they can, and `radius` where they must.

    Corners have a `curve` of that radius if there is room, and turn by `bend` radians at a time.
    No piece is longer than `piece`, and
    coordinates have so many `digits`, which keeps messages short.
    """

    radius: float
    margin: float
    curve: float
    bend: float
    piece: float
    digits: int


class Smoother:
    """No shortcut enters one of the `discs`."""

    def __init__(self, floor: Floor, shape: Shape, discs: Sequence[Disc] = ()) -> None:
        self._floor, self._shape, self._discs = floor, shape, discs
        self._rooms: dict[Point, float] = {}

    def smooth(self, line: list[Point], lead: Point | None = None) -> list[Point]:
        """The points after the first of `line`; or after `lead`, which comes straight before it."""
        corners = self._pull(line)
        if len(corners) > 2:
            # A pull goes past each corner, so a second one comes from the other end.
            corners = self._pull(divide(corners, 2 * self._shape.radius)[::-1])[::-1]
        if lead is not None:
            corners.insert(0, lead)
        digits, points = self._shape.digits, [corners[0]]
        for start, end in pairwise(self._round(corners)):
            pieces = divide([start, end], self._shape.piece)[1:]
            if not self._floor.is_clear(start, end, 0.99 * self._shape.radius):
                pieces = [self._off_walls(point) for point in pieces]
            for x, y in pieces:
                if (
                    math.dist(point := (round(x, digits), round(y, digits)), points[-1])
                    > 10**-digits
                ):
                    points.append(point)
        return points[1:]

    def _pull(self, line: list[Point]) -> list[Point]:
        """Each corner is the farthest point in sight, found in strides that double, then halve."""
        corners, index, last = [line[0]], 0, len(line) - 1
        while index < last:
            start, index, leap, failed = line[index], index + 1, 2, False
            while leap and index < last:
                if self._sees(start, line[ahead := min(index + leap, last)]):
                    index = ahead
                else:
                    failed = True
                leap = leap // 2 if failed else 2 * leap
            corners.append(line[index])
        return corners

    def _sees(self, start: Point, end: Point) -> bool:
        floor, shape = self._floor, self._shape
        if math.dist(start, end) > _SIGHT_PIXELS * floor.resolution + 4 * shape.radius:
            return False
        if not floor.is_clear(start, end, shape.margin):
            room = min(self._room(start), self._room(end))
            if room >= shape.margin or not floor.is_clear(start, end, 0.98 * room):
                return False
        return all(from_segment(centre, start, end) >= size for centre, size in self._discs)

    def _room(self, point: Point) -> float:
        if (room := self._rooms.get(point)) is None:
            room = self._rooms[point] = self._floor.clearance(point, self._shape.margin)
        return room

    def _round(self, corners: list[Point]) -> list[Point]:
        points = [corners[0]]
        for index in range(1, len(corners) - 1):
            corner, after = corners[index], corners[index + 1]
            shared = 1.0 if index == len(corners) - 2 else 0.5
            points += self._curve(points[-1], corner, part_way(corner, after, shared))
        return [*points, corners[-1]]

    def _curve(self, before: Point, corner: Point, after: Point) -> list[Point]:
        """An arc between the two legs, as wide as walls and discs allow."""
        shape, legs = self._shape, (math.dist(before, corner), math.dist(corner, after))
        turn = turn_at(before, corner, after)
        if not shape.bend / 2 < abs(turn) < _SHARPEST_CURVE or not min(legs):
            return [corner]
        tangent = math.tan(turn / 2)
        length = min(max(shape.curve * abs(tangent), shape.piece), *legs)
        while length > shape.radius / 4:
            start = complex(*part_way(corner, before, length / legs[0]))
            spoke = (complex(*corner) - start) * 1j / tangent
            pieces = math.ceil(abs(turn) * max(1 / shape.bend, abs(spoke) / shape.piece))
            arc = [
                start + spoke - spoke * cmath.rect(1, turn * n / pieces) for n in range(pieces + 1)
            ]
            curve = [(point.real, point.imag) for point in arc]
            if all(
                self._floor.is_clear(a, b, (shape.radius + shape.margin) / 2)
                and all(from_segment(centre, a, b) >= size for centre, size in self._discs)
                for a, b in sorted(pairwise(curve), key=lambda pair: math.dist(pair[0], corner))
            ):
                return curve
            length *= 0.75
        return [corner]

    def _off_walls(self, point: Point) -> Point:
        """The nearest place that has room for the robot, or the middle of a gap that has none."""
        radius = self._shape.radius
        for _ in range(3):
            if not (sides := self._floor.sides(point, radius, radius)):
                break
            x, y = point
            for nx, ny, distance in sides:
                x, y = x + nx * (radius - distance), y + ny * (radius - distance)
            point = x, y
        return point


def turn_at(before: Point, corner: Point, after: Point) -> float:
    """Radians, to the left."""
    (x, y), (ax, ay) = corner, (corner[0] - before[0], corner[1] - before[1])
    bx, by = after[0] - x, after[1] - y
    return math.atan2(ax * by - ay * bx, ax * bx + ay * by)


def divide(line: list[Point], longest: float) -> list[Point]:
    points = [line[0]]
    for start, end in pairwise(line):
        count = math.ceil(math.dist(start, end) / longest)
        points += [part_way(start, end, step / count) for step in range(1, count)]
        points.append(end)
    return points
