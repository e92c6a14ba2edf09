"""The lengths of the routes from one node to all others, found by a wave that can be paused."""

import math
from collections.abc import Iterable, Mapping
from weakref import WeakValueDictionary

import numpy as np

from ...broker.geometry import Point
from .roadmap import LENGTHS, STRAIGHT, Roadmap

_UNREACHED = 2**30 - 1
_LENGTHS_BY_LINKS = np.array(
    [
        [n if mask >> bit & 1 else _UNREACHED for bit, n in enumerate(LENGTHS)]
        for mask in range(256)
    ],
    np.int32,
)
# A turn of the wave costs as much as this many nodes in it.
_NODES_PER_UNIT = 100
# For robots that share a process. One that copies a field is charged the work of making it, so
# that it acts as it would alone.
_FINISHED: "WeakValueDictionary[tuple[Roadmap, int], Field]" = WeakValueDictionary()


class Field:
    """`fines` adds metres to the routes through some nodes.

    Before it is `done`, a node that has been reached has a route, though maybe not the shortest.
    """

    def __init__(
        self, roadmap: Roadmap, source: int, fines: Mapping[int, float] | None = None
    ) -> None:
        self.source, self.done = source, False
        self.lengths = np.full(len(roadmap.links), _UNREACHED, np.int32)
        self.lengths[source] = 0
        self._roadmap = roadmap
        self._metres = roadmap.pitch / STRAIGHT
        self._lengths = self.lengths.data
        self._front = np.array([source])
        self._key = None if fines else (roadmap, source)
        # In nodes: the work so far, and before the last turn of the wave.
        self._work = self._work_before = 0
        self._tolls = roadmap.tolls.astype(np.int32) if fines else roadmap.tolls
        for node, fine in (fines or {}).items():
            self._tolls[node] += min(round(fine / self._metres), 10**6)

    def spread(self, budget: float) -> float:
        """Go on for about `budget` units of work, of some 30 µs each. Returns what is left."""
        start, limit = self._work, self._work + budget * _NODES_PER_UNIT
        twin = self._key and _FINISHED.get(self._key)
        if twin and twin._work_before < limit:
            self.lengths, self._lengths, self._front = twin.lengths, twin._lengths, twin._front
            self._work, self._work_before, self.done = twin._work, twin._work_before, True
        else:
            self._roll(limit)
            if self.done and self._key:
                _FINISHED[self._key] = self
        return budget - (self._work - start) / _NODES_PER_UNIT

    def _roll(self, limit: float) -> None:
        lengths, links, tolls, front = self.lengths, self._roadmap.links, self._tolls, self._front
        offsets = np.array(self._roadmap.offsets)
        while len(front) and self._work < limit:
            self._work_before, self._work = self._work, self._work + _NODES_PER_UNIT + len(front)
            nodes = (front[:, None] + offsets).ravel()
            offers = _LENGTHS_BY_LINKS.take(links.take(front), 0)
            offers += lengths.take(front)[:, None]
            offers = offers.ravel() + tolls.take(nodes)
            better = (offers < lengths.take(nodes)).nonzero()[0]
            nodes, offers = nodes.take(better), offers.take(better)
            np.minimum.at(lengths, nodes, offers)
            # Each node goes on once: its entry holds, for a moment, which offer came last.
            least, order = lengths.take(nodes), np.arange(len(nodes), dtype=np.int32)
            lengths[nodes] = order
            front = nodes[lengths.take(nodes) == order]
            lengths[nodes] = least
        self._front, self.done = front, not len(front)

    def has(self, node: int) -> bool:
        return self._lengths[node] < _UNREACHED

    def metres(self, node: int) -> float:
        length = self._lengths[node]
        return length * self._metres if length < _UNREACHED else math.inf

    def metres_from(self, place: Point, entry: int) -> float:
        """By the best node beside `entry`, so that it changes smoothly as `place` moves."""
        roadmap = self._roadmap
        nodes = (entry, *(entry + offset for offset, _ in roadmap.moves(entry)))
        return min(self.metres(node) + math.dist(place, roadmap.point(node)) for node in nodes)

    def descend(self, node: int, most: int) -> list[int]:
        """The first nodes of the route from `node` to the source. Ties go to the straightest."""
        lengths, moves, point = self._lengths, self._roadmap.moves, self._roadmap.point
        nodes, end = [node], point(self.source)
        while node != self.source and len(nodes) < most:
            best, least = node, _UNREACHED
            for offset, length in moves(node):
                total = lengths[other := node + offset] + length
                if total < least or (
                    total == least and math.dist(point(other), end) < math.dist(point(best), end)
                ):
                    best, least = other, total
            nodes.append(node := best)
        return nodes


def why_unreachable(
    roadmap: Roadmap, regions: Iterable[Field], place: Point, tolerance: float
) -> str | None:
    """Why no robot in one of `regions` can come within `tolerance` of `place`, if none can."""
    if why := roadmap.obstruction(place, tolerance):
        return why
    node = roadmap.entry(place)
    joined = node is not None and any(region.has(node) for region in regions)
    return None if joined else "is on no route that is wide enough for the robot"
