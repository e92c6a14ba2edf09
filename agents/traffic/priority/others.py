"""Whatever else is on the floor, as a line of points with times: robots, and things that stand."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ....broker.causes import Cause
from ....broker.geometry import Point
from ....broker.messages import Reservation
from ...progress.reason import Reason
from ...routes.prices import Numbers, Points, as_array
from ..space.reservations import Rank

Box: TypeAlias = tuple[float, float, float, float]
"""Left, bottom, right and top."""

MOVING, RESTING = 0, 1
"""The first part of a rank. A robot that rests makes way for all that have somewhere to go."""
LASTING_METRES = 300.0
"""The price of what may never move. A route passes it only if there is no other."""


@dataclass(slots=True)
class Other:
    """Lines whose points are `apart` or more from its `points` can be held beside its own.

    It may be at each point after so many `times`, and has the first `held` already. If it will
    not make way, `obstructs` says what it is, and `price` what a way round it is worth in metres.
    """

    robot: str
    points: Points
    times: Numbers
    apart: float
    held: int = 1
    rank: Rank = (RESTING, 0.0, 0)
    goal: Point | None = None
    turn: float | None = None
    waits_for: str | None = None
    obstructs: Reason | None = None
    price: float = 0.0
    max_speed: float = 1.0
    box: Box = (-math.inf, -math.inf, math.inf, math.inf)

    @property
    def position(self) -> Point:
        point = complex(self.points[0])
        return point.real, point.imag

    @property
    def order(self) -> tuple[Rank, str]:
        return self.rank, self.robot


# Robots in one process get the same message, and share what is made of it. Each entry keeps its
# message alive, so that no other gets its id.
_MADE: dict[tuple[int, float, float], tuple[Reservation, Other]] = {}
_MOST_MADE = 512


def thing(points: Points, apart: float, what: Reason, price: float) -> Other:
    times, robot = np.zeros(len(points)), what.robot or ""
    return Other(robot, points, times, apart, len(points), obstructs=what, price=price)


def from_reservation(robot: str, theirs: Reservation, radius: float, piece: float) -> Other:
    """`radius` and `piece` are those of the reader's own routes."""
    if (made := _MADE.get(key := (id(theirs), radius, piece))) is not None:
        return made[1]
    points = as_array(theirs.path)
    steps = np.abs(points[1:] - points[:-1])
    times = np.zeros(len(points))
    np.cumsum(steps / theirs.max_speed, out=times[1:])
    times[: theirs.asked] = 0.0
    # Two lines are nearer than their points, by no more than this allows for.
    longest = min(float(steps.max(initial=0.0)), 2 * theirs.radius)
    apart = math.hypot(radius + theirs.radius, piece / 2, longest / 2)
    held = max(min(theirs.held, len(points)), 1)
    other = Other(robot, points, times, apart, held, theirs.rank, theirs.goal, theirs.turn)
    other.max_speed, other.box = theirs.max_speed, box_of(theirs.path)
    if len(_MADE) >= _MOST_MADE:
        _MADE.clear()
    _MADE[key] = theirs, other
    return other


def box_of(points: Sequence[Point]) -> Box:
    xs, ys = zip(*points, strict=True)
    return min(xs), min(ys), max(xs), max(ys)


def waiting_for(robot: str, what: str = "is in its way") -> Reason:
    return Reason(Cause.WAITING, f"{robot} {what}", robot)
