"""Where a robot goes to let another pass: to the side, or else out of its dead end."""

import math
from collections.abc import Sequence

import numpy as np

from ....broker.geometry import Point
from ...routes.planner import Fork, Planner
from ...routes.prices import Points, Prices
from ...routes.route import Route
from ..space.reservations import Rank
from .avoidance import ROOM
from .others import Other
from .queues import Lanes


class Escape:
    """A robot that is shut in outranks the one that wants in, until it is off that one's way.

    That way is where the other was heading, and the way back from wherever it gives ground to.
    """

    def __init__(self, other: Other, highest: Rank) -> None:
        self.other, self.way = other, other.points
        tier, since, depth = highest
        # Depths count up from 0 among those who make way in turn, so this outranks them all.
        self.rank = tier, since, (depth // 100 - 1) * 100

    def follow(self, other: Other) -> None:
        new = np.abs(other.points[:, None] - self.way).min(1) > self.other.apart / 4
        self.way = np.concatenate((self.way, other.points[new]))

    def is_clear(self, point: Point) -> bool:
        return np.abs(self.way - complex(*point)).min() >= self.other.apart


def find_passing_place(
    planner: Planner,
    lanes: Lanes,
    fork: Fork,
    prices: Prices,
    ways: Sequence[tuple[Points, float]],
    pusher: Other,
) -> Route | None:
    """The route to the nearest place that is so far from each of the `ways`."""
    roadmap, field, taken = planner.roadmap, planner.field, set[int]()
    for points, apart in ways:
        taken.update(roadmap.inside(points, np.full(len(points), ROOM * apart))[0].tolist())
    start = roadmap.entry(fork.start)
    from_goal = math.inf if field is None or start is None else field.metres(start)

    def suits(node: int, before: int) -> bool:
        if node in taken:
            return False
        if field is None or field.metres(node) <= from_goal:
            return True
        # Farther down the same lane, the other would still stand between it and its goal.
        point = roadmap.point(node)
        beyond = np.abs(pusher.points - complex(*point)).argmin() == len(pusher.points) - 1
        return not beyond or not lanes.is_single(
            point, fork.start if before == node else roadmap.point(before)
        )

    return planner.to_nearest(fork, prices, suits)
