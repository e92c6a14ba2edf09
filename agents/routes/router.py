"""One robot's planning, done a slice at a time so that no control step waits for it."""

import math
from collections.abc import Generator, Mapping, Sequence
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from ...broker.floors.plan import Floor
from ...broker.geometry import Point
from .field import Field, why_unreachable
from .roadmap import Roadmap
from .survey import survey

# Work is counted and not timed, so that runs repeat. This is about a twentieth of a slow core.
_WORK_PER_SECOND = 1500
# While the robot can only stand and wait for the result.
_HASTE = 3
_MOST_BYTES, _FEWEST_FIELDS = 16 * 2**20, 3
# In pitches: a field that starts this near a place serves for it.
_NEAR = 2.5
# Robots of one size in one process survey alike, so they need only one copy of the result.
_ROADMAPS = WeakValueDictionary[tuple[Floor, float], Roadmap]()


class Router:
    """Call `work` once in each `dt`. Nothing else may be asked until there is a `roadmap`."""

    def __init__(self, floor: Floor, radius: float, dt: float) -> None:
        self.floor, self.radius = floor, radius
        self.roadmap: Roadmap | None = None
        self.regions = 0
        self._located_at = (math.inf, math.inf)
        self._survey = survey(floor, radius)
        self._slice, self._budget = _WORK_PER_SECOND * min(dt, 0.2), 0.0
        self._fields: dict[int, Field] = {}
        # From the robot's start, from its goal, and from where it last asked for distances.
        self._region: Field | None = None
        self._route: Field | None = None
        self._around: Field | None = None
        self._next_around: Field | None = None
        self._asked_from: tuple[Point, Field] | None = None

    def work(self, position: Point, waiting: bool) -> bool:
        """Returns whether it knows which places the robot can reach."""
        if self.roadmap is not None and math.dist(position, self._located_at) > self.radius:
            self.locate(position)
        known = self._region is not None and self._region.done
        self._budget = self._slice * (_HASTE if waiting or not known else 1)
        if known and self._next_around is None and (self._route is None or self._route.done):
            return True
        while self.roadmap is None and self._budget > 0:
            try:
                self._budget -= next(self._survey)
            except StopIteration as finished:
                self.roadmap = _ROADMAPS.setdefault((self.floor, self.radius), finished.value)
        if self.roadmap is not None and self._region is None:
            self.locate(position)
        for field in (self._region, self._route, self._next_around):
            if field is not None and not field.done:
                self._budget = field.spread(self._budget)
        return self._region is not None and self._region.done

    def locate(self, position: Point) -> int | None:
        """The robot's own node. If it has been carried to another region, that is mapped anew."""
        assert self.roadmap is not None
        node, region = self.roadmap.entry(position), self._region
        if node is not None and (region is None or region.done):
            self._located_at = position
        if node is not None and (region is None or (region.done and not region.has(node))):
            self._region = self._around = self._field(node)
            self._next_around = self._asked_from = None
            self.regions += 1
        return node

    def why_not(self, place: Point, tolerance: float) -> str | None:
        """Why the robot cannot come within `tolerance` of `place`, if it cannot."""
        roadmap, region = self.roadmap, self._region
        if roadmap is None or region is None or not region.done:
            return None
        return why_unreachable(roadmap, [region], place, tolerance)

    def route_to(self, node: int, fines: Mapping[int, float]) -> Field:
        """The field by which the robot drives. It comes before all other work."""
        assert self.roadmap is not None
        self._route = field = Field(self.roadmap, node, fines) if fines else self._field(node)
        self._budget = field.spread(self._budget)
        return field

    def distance(self, start: Point, end: Point) -> float:
        """The length of the route; inf if there is none. Until that is planned, an estimate."""
        roadmap, around, straight = self.roadmap, self._around, math.dist(start, end)
        if roadmap is None or around is None or not around.done:
            return straight
        if (last := roadmap.entry(end)) is None or not around.has(last):
            return math.inf
        if (first := roadmap.entry(start)) is None:
            return straight
        if (field := self._fields.get(last)) is not None and field.done:
            if (
                straight < _NEAR * roadmap.pitch
                and field.metres(first) < 2 * straight + roadmap.pitch
            ):
                return straight
            return max(field.metres_from(start, first), straight)
        field = self._field_near(start, first)
        detour = field.metres(last) - math.dist(roadmap.point(field.source), roadmap.point(last))
        return straight + max(detour, 0.0)

    def table(self, places: Sequence[Point]) -> Generator[None, None, NDArray[np.float64]]:
        """The distances between all `places`. Each yield gives up the rest of a step's slice."""
        assert self.roadmap is not None
        nodes, rows = [self.roadmap.entry(place) or 0 for place in places], list[list[float]]()
        for node in nodes:
            field = self._field(node) if node else None
            while field is not None and not field.done:
                self._budget = field.spread(self._budget)
                if self._budget <= 0:
                    yield
            rows.append([min(field.metres(other), 1e9) if field else 1e9 for other in nodes])
        table = np.array(rows)
        return (table + table.T) / 2

    def _field_near(self, place: Point, node: int) -> Field:
        """One that starts at `place` or close by; while that is being made, the last such."""
        if self._asked_from is not None and self._asked_from[0] == place:
            return self._asked_from[1]
        assert self.roadmap is not None and self._around is not None
        coming = self._next_around
        if coming is not None and coming.done:
            self._around, coming = coming, None
        if (field := self._fields.get(node)) is None or not field.done:
            field = self._around
        if field.metres(node) > _NEAR * self.roadmap.pitch and coming is None:
            coming = self._field(node)
            self._budget = coming.spread(self._budget)
            if coming.done:
                self._around = field = coming
                coming = None
        self._next_around, self._asked_from = coming, None if coming else (place, field)
        return field

    def _field(self, node: int) -> Field:
        assert self.roadmap is not None
        field = self._fields[node] = self._fields.pop(node, None) or Field(self.roadmap, node)
        if len(self._fields) > max(_MOST_BYTES // field.lengths.nbytes, _FEWEST_FIELDS):
            del self._fields[next(iter(self._fields))]
        return field
