"""What stands on the floor and reserves nothing: obstacles that the map lacks, and other bodies."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...broker.causes import Cause
from ...broker.floors.plan import Floor
from ...broker.geometry import Point
from ..progress.reason import Reason
from ..routes.prices import Points, as_array
from ..routes.route import Route
from .priority.others import LASTING_METRES, Other, thing

_MEMORY_SECONDS = 60.0
_MOST_POINTS = 400


class Sensor(NamedTuple):
    """The robot's centre keeps `apart` from what this sees, and surely sees it within `sight`."""

    what: str
    apart: float
    sight: float


class Obstacles:
    """The points that have stood on a route. A robot that forgot one on its way round would turn
    back, so each is kept until it is seen to be gone, or is old when the robot is at rest.
    """

    def __init__(self, floor: Floor, sensor: Sensor, blur: float) -> None:
        self._floor, self._sensor, self._blur = floor, sensor, blur
        self._seen_at: dict[Point, float] = {}
        self._before: Points = np.empty(0, np.complex128)

    def update(
        self,
        seen: Sequence[Point],
        route: Route,
        robots: Sequence[Other],
        moving: bool,
        time: float,
    ) -> list[Other]:
        """What is `seen` on the bodies of `robots` is known already."""
        if not (seen or self._seen_at):
            return []
        if not moving:
            kept = self._seen_at.items()
            self._seen_at = {point: then for point, then in kept if time < then + _MEMORY_SECONDS}
        sensor, now = self._sensor, as_array([*seen]) if seen else self._before[:0]
        ahead = route.array[route.index : route.index_at(2 * sensor.sight) + 1]
        for point in [*self._seen_at]:
            if math.dist(point, route.start) < sensor.sight:
                if len(now) and np.abs(now - complex(*point)).min() < 2 * self._blur:
                    self._seen_at[point] = time
                elif np.abs(ahead - complex(*point)).min() < sensor.apart:
                    del self._seen_at[point]
        before, self._before = self._before, now
        if len(now) and len(before):
            for robot in robots:
                hull = robot.apart / 2 + self._blur
                now = now[np.abs(now[:, None] - robot.points[: robot.held]).min(1) > hull]
            now = now[np.abs(now[:, None] - before).min(1) < self._blur]
            on_route = now[np.abs(now[:, None] - ahead).min(1) < sensor.apart]
            if self._unknown(on_route):
                self._remember(self._unknown(now), time)
        return self._things()

    def _unknown(self, points: Points) -> list[Point]:
        places = ((point.real, point.imag) for point in points.tolist())
        return [place for place in places if self._floor.clearance(place, self._blur) >= self._blur]

    def _remember(self, points: Sequence[Point], time: float) -> None:
        for point in points:
            if all(math.dist(point, old) > self._blur for old in self._seen_at):
                self._seen_at[point] = time
        for point in sorted(self._seen_at, key=self._seen_at.__getitem__)[:-_MOST_POINTS]:
            del self._seen_at[point]

    def _things(self) -> list[Other]:
        """Points that lie close together are one thing."""
        groups: list[list[Point]] = []
        for point in self._seen_at:
            near = (one for one in groups if math.dist(one[0], point) < 2 * self._sensor.apart)
            if (group := next(near, None)) is None:
                groups.append([point])
            else:
                group.append(point)
        return [
            thing(as_array(group), self._sensor.apart, self._reason(*group[0]), LASTING_METRES)
            for group in groups
        ]

    def _reason(self, x: float, y: float) -> Reason:
        return Reason(Cause.BLOCKED, f"{self._sensor.what} at ({x:.1f}, {y:.1f}) is in its way")
