"""Working out what holds a robot up, from the spells in which it gets nowhere."""

import math
from collections.abc import Callable

from ...broker.geometry import Point
from ..motion.detour import Blocker
from .fixtures import Fixtures
from .itinerary import Itinerary
from .right_of_way import RightOfWay

# After this many, even a robot that answers counts as a fixture.
_SPELLS_FOR_ANSWERS = 3
_NOWHERE = math.inf, math.inf


class Holdups:
    """`spells` counts those since the robot last got somewhere. Each lasts `patience`."""

    def __init__(
        self,
        itinerary: Itinerary,
        fixtures: Fixtures,
        traffic: RightOfWay,
        patience: float,
        sight: float,
    ) -> None:
        self.spells = 0
        self._itinerary, self._fixtures, self._traffic = itinerary, fixtures, traffic
        self._patience, self._sight = patience, sight
        self._clearance, self._blur = traffic.clearance, fixtures.blur
        self._anchor, self._began = _NOWHERE, 0.0
        # Where the robot stood when this spell began, and who stood round it.
        self._before: tuple[Point, list[Blocker]] | None = None

    def excuse(self) -> None:
        """The robot stands still on purpose."""
        self._anchor = _NOWHERE

    def watch(
        self, position: Point, time: float, jammed: bool, look: Callable[[], list[Blocker]]
    ) -> None:
        """On each step on a course. What stood still beside it for a whole spell is a fixture."""
        fixtures, clearance = self._fixtures, self._clearance
        if math.dist(position, self._anchor) > clearance + self._blur:
            self._anchor, self._began = position, time
            self._before, self.spells = None, 0
            if fixtures.discs:
                fixtures.verify(position, self._sight, look())
        if time < self._began + self._patience / (4 if self._before is None else 1):
            return
        fixtures.verify(position, self._sight, blockers := look())
        near = [it for it in blockers if math.dist(it.place, position) < 2 * clearance + it.berth]
        if self._before is not None:
            self._began, self.spells = time, self.spells + 1
            if self.spells > 1 and not jammed:
                self._close_gap(self._before[0], position)
            self._blame(self._before[1], near, time)
        self._before = position, near

    def _blame(self, before: list[Blocker], near: list[Blocker], time: float) -> None:
        traffic = self._traffic
        if self.spells % _SPELLS_FOR_ANSWERS or traffic.queueing:
            speakers, reach = traffic.speakers, self._clearance / 2
            near = [it for it in near if all(math.dist(it.place, at) > reach for at in speakers)]
        else:
            traffic.start_afresh()
        self._fixtures.note(before, near, time)

    def _close_gap(self, stood_at: Point, position: Point) -> None:
        """If it has not budged on its way round a fixture, and traffic is not the cause."""
        itinerary, course, goal = self._itinerary, self._itinerary.course, self._itinerary.goal
        stuck = math.dist(position, stood_at) <= self._blur and not self._traffic.speakers
        if stuck and course and goal and itinerary.detouring:
            self._fixtures.close_gap(position, course.ahead(position, self._clearance)[-1], goal)
