"""Following a line of points, by heading for the farthest one that is in sight."""

import math
from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise

from ...broker.geometry import Point
from ..motion.detour import free_run
from ..routes.roadmap import Roadmap

Disc = tuple[Point, float]

# The cost of a look grows with the pixels that it crosses.
_SIGHT_PIXELS = 160
_LOOK_EVERY = 3
# Lengths in pitches.
_CLOSE, _PASSED = 2.0, 0.3


class Course:
    """A robot cuts corners no closer than `margin` to walls, and never through `discs`.

    `beyond` is the length of the route after the last point; 0 if it ends there.
    """

    def __init__(
        self,
        roadmap: Roadmap,
        points: list[Point],
        margin: float,
        discs: Sequence[Disc] = (),
        beyond: float = 0.0,
    ) -> None:
        self.points, self.beyond = points, beyond
        self._roadmap, self._margin, self._discs = roadmap, margin, discs
        hops = (math.dist(a, b) for a, b in pairwise(reversed(points)))
        self._rest = list(accumulate(hops, initial=beyond))[::-1]
        self._index = self._steps = 0
        self._seen = False

    @property
    def aim(self) -> Point:
        return self.points[self._index]

    @property
    def on_last_leg(self) -> bool:
        return self._index == len(self.points) - 1

    def remaining(self, position: Point) -> float:
        return math.dist(position, self.points[self._index]) + self._rest[self._index]

    def follow(self, position: Point, room: float, stride: float) -> bool:
        """Move the aim on. False if the robot has been pushed out of sight of it.

        `room` is its distance from walls, and `stride` how far it may move in one step.
        """
        roadmap, distance = self._roadmap, math.dist(position, self.aim)
        steps, self._steps = self._steps, self._steps + 1
        close = distance < _CLOSE * roadmap.pitch
        if steps % _LOOK_EVERY and not close:
            return True
        room, before = 0.98 * room, self._index
        self._look(position, min(self._margin, room))
        if self._index == before and close and not self.on_last_leg:
            self._look(position, min(roadmap.radius, room))
            if self._index == before and distance < max(stride, _PASSED * roadmap.pitch):
                self._index, self._seen = before + 1, False
        if self._index > before or steps % _LOOK_EVERY or not steps:
            return True
        # The goal itself may be nearer to a wall than the robot can get.
        share = 0.9 if self._seen and not self.on_last_leg else 0.3
        return close or roadmap.floor.is_clear(
            position, self.aim, share * min(roadmap.radius, room)
        )

    def ahead(self, position: Point, length: float) -> list[Point]:
        """The next `length` metres, with no point that lies on a straight stretch."""
        line = [position]
        for point in self.points[self._index :]:
            (x, y), hop = line[-1], math.dist(line[-1], point)
            if hop > length:
                point = x + (point[0] - x) * length / hop, y + (point[1] - y) * length / hop
            if len(line) > 1:
                bend = math.dist(line[-2], line[-1]) + min(hop, length) - math.dist(line[-2], point)
                if bend < 1e-3 * self._roadmap.pitch:
                    line.pop()
            line.append(point)
            if (length := length - hop) <= 0:
                break
        return line

    def _look(self, position: Point, radius: float) -> None:
        """In strides that double until one fails, and then halve."""
        floor, last = self._roadmap.floor, len(self.points) - 1
        leap, failed = 1, False
        while leap and self._index < last:
            point = self.points[index := min(self._index + leap, last)]
            distance = math.dist(position, point)
            if (
                distance < _SIGHT_PIXELS * floor.resolution + _CLOSE * self._roadmap.pitch
                and floor.is_clear(position, point, radius)
                and (not self._discs or free_run(position, point, self._discs) >= distance)
            ):
                self._index, self._seen = index, True
            else:
                failed = True
            leap = leap // 2 if failed else 2 * leap


def shrunk(discs: Iterable[Disc], position: Point) -> list[Disc]:
    """A disc that holds the robot shrinks, so that there is a way out."""
    return [(at, min(size, 0.98 * math.dist(at, position))) for at, size in discs]


def first_steps(
    roadmap: Roadmap, position: Point, discs: Sequence[Disc], pitches: float = 1.0
) -> dict[int, float]:
    """The distances to the nodes that a robot can drive straight to. Its nearest may not be one."""
    floor, steps = roadmap.floor, dict[int, float]()
    width = 0.9 * floor.clearance(position, roadmap.radius)
    for node in roadmap.near(position, pitches * roadmap.pitch):
        away = math.dist(position, point := roadmap.point(node))
        if free_run(position, point, discs) >= away and floor.is_clear(position, point, width):
            steps[node] = away
    return steps


def offset(line: Sequence[Point], point: Point) -> tuple[float, Point]:
    """The distance from `point` to a line of points, and the line's unit direction there."""
    (x, y), least, direction = point, math.dist(line[0], point), (0.0, 0.0)
    for (ax, ay), (bx, by) in pairwise(line):
        dx, dy = bx - ax, by - ay
        if length := math.hypot(dx, dy):
            dx, dy = dx / length, dy / length
            along = min(max((x - ax) * dx + (y - ay) * dy, 0.0), length)
            if (distance := math.hypot(ax + along * dx - x, ay + along * dy - y)) < least:
                least, direction = distance, (dx, dy)
    return least, direction
