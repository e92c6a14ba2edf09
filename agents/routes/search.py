"""Short searches outward from a place, cheapest first."""

import heapq
import math
from collections.abc import Iterator, Mapping
from types import MappingProxyType

from ...broker.geometry import Point
from .field import Field
from .roadmap import STRAIGHT, Roadmap

# A little greed keeps a search from trying each of the many ways that are equally long.
_GREED = 1.1


class Search:
    """Iterating gives each node's cost in metres and the node, up to `most` nodes.

    `starts` has the costs of the first ones. `prices` adds metres to some nodes, and inf bars one.
    With a field, the search heads `toward` its source, as A* does.
    """

    def __init__(
        self,
        roadmap: Roadmap,
        starts: Mapping[int, float],
        most: int,
        prices: Mapping[int, float] = MappingProxyType({}),
        toward: Field | None = None,
    ) -> None:
        self._roadmap, self._starts, self._most = roadmap, starts, most
        self._prices, self._toward = prices, toward
        self.parents = {node: node for node in starts}

    def __iter__(self) -> Iterator[tuple[float, int]]:
        roadmap, parents, price = self._roadmap, self.parents, self._prices.get
        metres, tolls, moves = roadmap.pitch / STRAIGHT, roadmap.tolls.data, roadmap.moves
        field, costs, done = self._toward, dict(self._starts), set[int]()
        lengths, pull = (tolls, 0.0) if field is None else (field.lengths.data, _GREED * metres)
        queue = sorted((cost + pull * lengths[node], node) for node, cost in costs.items())
        while queue and len(done) < self._most:
            if (node := heapq.heappop(queue)[1]) in done:
                continue
            done.add(node)
            yield (cost := costs[node]), node
            for offset, length in moves(node):
                if (other := node + offset) not in done:
                    total = cost + (length + (tolls[node] if pull else 0)) * metres
                    if (total := total + price(other, 0.0)) < costs.get(other, math.inf):
                        costs[other], parents[other] = total, node
                        heapq.heappush(queue, (total + pull * lengths[other], other))

    def nodes_to(self, node: int) -> list[int]:
        nodes = [node]
        while (node := self.parents[node]) != nodes[-1]:
            nodes.append(node)
        return nodes[::-1]


def gather(roadmap: Roadmap, centre: Point, count: int, gap: float) -> list[Point]:
    """Up to `count` places, `gap` apart, that are as near to `centre` as routes allow."""
    places: list[Point] = []
    if (start := roadmap.entry(centre)) is not None and count:
        most = 100 * count * math.ceil(1 + gap / roadmap.pitch) ** 2
        for _, node in Search(roadmap, {start: 0.0}, most):
            point = roadmap.point(node)
            if all(math.dist(point, other) >= gap for other in reversed(places)):
                places.append(point)
                if len(places) == count:
                    break
    return places
