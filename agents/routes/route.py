"""A smooth line of short pieces, from where a robot is to where it is going."""

import math
from bisect import bisect_left
from itertools import accumulate, pairwise

from ...broker.geometry import Point
from .lines import part_way
from .prices import as_array


class Route:
    """A robot's place on it is `start`, on the piece that follows the point `index`.

    Attributes:
        along: The distance of each point from the first.
        array: The points as complex numbers.
        beyond: The length of the way after the last point; 0 if it ends there.
        travelled: The distance of `start` from the first point.
    """

    def __init__(self, points: list[Point], beyond: float = 0.0) -> None:
        self.points, self.beyond = points, beyond
        self.along = list(accumulate((math.dist(*pair) for pair in pairwise(points)), initial=0.0))
        self.array = as_array(points)
        self.last = len(points) - 1
        self.index, self.start, self.travelled = 0, points[0], 0.0

    @property
    def remaining(self) -> float:
        return self.along[-1] - self.travelled + self.beyond

    def index_at(self, metres: float) -> int:
        """The first point that is at least `metres` ahead of the robot, or else the last."""
        if metres <= 0.0:
            return self.index
        return min(bisect_left(self.along, self.travelled + metres, self.index), self.last)

    def point(self, index: int) -> Point:
        return self.start if index == self.index else self.points[index]

    def point_at(self, along: float, index: int) -> tuple[Point, int]:
        """The place so far from the first point, and the point before it, from `index` on."""
        lengths, last = self.along, self.last
        while index < last and lengths[index + 1] <= along:
            index += 1
        if index == last:
            return self.points[last], last
        share = (along - lengths[index]) / (lengths[index + 1] - lengths[index])
        return part_way(self.points[index], self.points[index + 1], share), index

    def up_to(self, index: int) -> list[Point]:
        return [self.start, *self.points[self.index + 1 : index + 1]]
