"""Who is near whom, in time linear in the number of bodies."""

import math
from collections.abc import Collection
from itertools import combinations
from typing import Any, cast

from scipy import spatial

from ...broker.messages import Motion
from .body import SimulatedBody

_TICKS_PER_SEARCH = 8
# For so few bodies, to try every pair is quicker than to build a tree.
_FEW = 24


class Proximity:
    """Fills in each body's neighbours, and keeps the smallest distance that there ever was.

    Pairs that could come into range within a few ticks are listed, and only those are measured.
    """

    def __init__(self, motion: Motion) -> None:
        self.min_separation = math.inf
        self._range = motion.sensor_range
        self._separation = motion.separation
        self._closing = 2 * motion.top_speed * motion.dt * _TICKS_PER_SEARCH
        self._pairs: list[tuple[SimulatedBody, SimulatedBody]] = []
        self._ticks_left = 0
        self._marks = False

    def forget_pairs(self) -> None:
        """A body came or went."""
        self._ticks_left = 0

    def expect_unyielding(self, sensor_range: float) -> None:
        """From now on, mark the neighbours that do not yield. They must be seen from farther."""
        self._range, self._marks = max(self._range, sensor_range), True

    def measure(self, bodies: Collection[SimulatedBody]) -> list[tuple[str, str, float]]:
        """Returns the pairs that are closer than their mean separation, with their distances."""
        if self._ticks_left == 0:
            self._search(list(bodies))
        self._ticks_left -= 1
        for body in bodies:
            body.neighbours = []
        too_close: list[tuple[str, str, float]] = []
        dist, reach, smallest = math.dist, self._range, self.min_separation
        widest = self._separation
        for one, other in self._pairs:
            distance = dist(one.position, other.position)
            if distance < smallest:
                smallest = distance
            if distance <= reach:
                one.neighbours.append(other.position)
                other.neighbours.append(one.position)
                if distance < widest and 2 * distance < one.separation + other.separation:
                    too_close.append((one.id, other.id, distance))
        self.min_separation = smallest
        if self._marks:
            places = {body.position for body in bodies if not body.yields}
            for body in bodies:
                body.unyielding = tuple(n for n, at in enumerate(body.neighbours) if at in places)
        return too_close

    def _search(self, bodies: list[SimulatedBody]) -> None:
        self._ticks_left, self._pairs = _TICKS_PER_SEARCH, []
        if len(bodies) < 2:
            return
        positions = [body.position for body in bodies]
        if len(bodies) <= _FEW and self.min_separation <= self._range:
            reach, dist = self._range + self._closing, math.dist
            all_pairs = combinations(bodies, 2)
            self._pairs = [(a, b) for a, b in all_pairs if dist(a.position, b.position) <= reach]
            return
        tree = cast(Any, spatial).cKDTree(positions)
        radius = self._range
        if self.min_separation > radius:
            radius = max(radius, min(self.min_separation, tree.query(positions, 2)[0][:, 1].min()))
        pairs: set[tuple[int, int]] = tree.query_pairs(radius + self._closing)
        self._pairs = [(bodies[one], bodies[other]) for one, other in sorted(pairs)]
