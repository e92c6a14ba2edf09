"""Where a robot waits for a place, so that whoever is there can get out."""

import math
from collections.abc import Sequence

import numpy as np

from ....broker.floors.plan import Floor
from ....broker.geometry import Point
from ...progress.reason import Reason
from ...routes.route import Route
from .others import RESTING, Other, waiting_for

# In the distances that robots keep: the room left round a taken goal, and before a single lane.
_ROUND_THE_GOAL, _MOUTH = 1.3, 2.0
THERE = 0.0
"""The turn of a robot that is at its goal."""


class Lanes:
    """For a robot that keeps `radius` from walls and `apart` from other robots."""

    def __init__(self, floor: Floor, radius: float, apart: float) -> None:
        self._floor, self._radius, self._apart = floor, 0.95 * radius, apart
        self._known: dict[Point, bool] = {}
        self._route: Route | None = None

    def is_single(self, point: Point, other: Point) -> bool:
        """Whether two robots cannot pass at `point`, on the line from there to `other`."""
        (x, y), scale = point, self._apart / (math.dist(point, other) + 1e-300)
        nx, ny = (other[1] - y) * scale, (x - other[0]) * scale
        return not any(
            self._floor.is_clear(
                (x + left * nx, y + left * ny),
                (x + (left - 1) * nx, y + (left - 1) * ny),
                self._radius,
            )
            for left in (0.5, 1.0, 0.0, 0.75, 0.25)
        )

    def place_to_wait(self, route: Route, short_of: int, taken: int) -> int:
        """The last point, up to `short_of`, that is clear of the lanes which lead to `taken`."""
        if route is not self._route:
            self._route, self._known = route, {}
        points, along, known = route.points, route.along, self._known
        until = along[short_of]
        for index in range(min(taken, route.last), route.index, -1):
            if (single := known.get(points[index])) is None:
                single = known[points[index]] = self.is_single(points[index], points[index - 1])
            if single:
                until = min(until, along[index] - _MOUTH * self._apart)
            elif along[index] <= until:
                return index
        return route.index


class Queue:
    """Robots take a `turn` as they come near a shared goal: the time at which each could be there.

    `end` is the point of its route at which the robot waits, while it does.
    """

    def __init__(
        self, robot: str, lanes: Lanes, apart: float, max_speed: float, sight: float
    ) -> None:
        self.turn: float | None = None
        self.end: int | None = None
        self._robot, self._lanes = robot, lanes
        self._apart, self._max_speed, self._sight = apart, max_speed, sight

    def is_at(self, goal: Point, thing: Other) -> bool:
        return np.abs(thing.points - complex(*goal)).min() < thing.apart

    def place(
        self,
        route: Route,
        goal: Point,
        obstruction: tuple[int, Other] | None,
        others: Sequence[Other],
        time: float,
    ) -> tuple[int, Reason | None] | None:
        """Where the robot must wait on its route to `goal`, and for what; None if nowhere."""
        wait = None
        if obstruction is not None:
            index, thing = obstruction
            if thing.robot:  # An obstacle is watched from close by, to see when it has gone.
                taken = index + math.ceil(thing.apart / self._piece(route, index))
                index = self._lanes.place_to_wait(route, index, taken)
            wait = index, thing.obstructs
            if not self.is_at(goal, thing):
                self.turn = None  # Those behind it may have another way there.
        if (wait is None or self.turn is not None) and (
            rival := self._rival(route, goal, others, time)
        ):
            wait = min(wait or rival, rival, key=lambda pair: pair[0])
        if wait is not None:
            wait = self._behind_others(route, wait[0], others), wait[1]
        self.end = wait and wait[0]
        return wait

    def _rival(
        self, route: Route, goal: Point, others: Sequence[Other], time: float
    ) -> tuple[int, Reason] | None:
        rivals = [one for one in others if one.goal and math.dist(one.goal, goal) < one.apart]
        end = route.last
        if rivals and not route.beyond:
            short = route.index_at(route.remaining - _ROUND_THE_GOAL * self._apart)
            end = self._lanes.place_to_wait(route, short, route.last)
        away = route.along[end] + route.beyond - route.travelled
        if route.remaining < self._apart / 2:
            self.turn = THERE
        elif self.turn in (None, THERE):
            self.turn = time + route.remaining / self._max_speed if away < self._sight else None
        elif rivals and away > 1.2 * self._sight:
            self.turn = None
        # The order rests only on what each has published, so that no two wait for each other.
        turns = [(one.turn, one.robot) for one in rivals if one.turn is not None]
        own = math.inf if self.turn is None else self.turn, self._robot
        if turns and not route.beyond and min(turns) < own:
            return end, waiting_for(min(turns)[1], "has its turn at the goal")
        return None

    def _behind_others(self, route: Route, end: int, others: Sequence[Other]) -> int:
        """A robot that will only wait does not push others out of the queue."""
        for other in others:
            if other.obstructs is None and other.rank[0] == RESTING and other.goal is not None:
                gaps = np.abs(route.array[route.index + 1 : end + 1] - other.points[0])
                if len(gaps) and gaps.min() < other.apart:
                    short = route.index + int((gaps < other.apart).argmax())
                    end = self._lanes.place_to_wait(route, short, short)
        return end

    def _piece(self, route: Route, index: int) -> float:
        return max(route.along[min(index + 1, route.last)] - route.along[index], self._apart / 4)
