"""Short searches outward from a place, nearest first."""

import heapq
import math
from collections.abc import Callable, Iterator, Mapping

from ...broker.geometry import Point
from .roadmap import STRAIGHT, Roadmap


class Search:
    """Iterating gives each node's cost in metres, the node and its point, up to `most` nodes.

    `starts` has the costs of the first ones. `fine` is what a point costs beyond the way there;
    inf bars it.
    """

    def __init__(
        self,
        roadmap: Roadmap,
        starts: Mapping[int, float],
        most: int,
        fine: Callable[[Point], float] = lambda _: 0.0,
    ) -> None:
        self._roadmap, self._starts, self._most, self._fine = roadmap, starts, most, fine
        self._parents = {node: node for node in starts}

    def __iter__(self) -> Iterator[tuple[float, int, Point]]:
        roadmap, parents, metres = self._roadmap, self._parents, self._roadmap.pitch / STRAIGHT
        queue, costs, fines = (
            sorted((c, n) for n, c in self._starts.items()),
            dict(self._starts),
            dict[int, float](),
        )
        left = self._most
        while queue and left:
            cost, node = heapq.heappop(queue)
            if cost > costs[node]:
                continue
            left -= 1
            yield cost, node, roadmap.point(node)
            for offset, length in roadmap.moves(node):
                if (other := node + offset) not in fines:
                    fines[other] = self._fine(roadmap.point(other))
                if (total := cost + length * metres + fines[other]) < costs.get(other, math.inf):
                    costs[other], parents[other] = total, node
                    heapq.heappush(queue, (total, other))

    def path_to(self, node: int) -> list[Point]:
        nodes = [node]
        while (node := self._parents[node]) != nodes[-1]:
            nodes.append(node)
        return self._roadmap.line(nodes[::-1])


def gather(roadmap: Roadmap, centre: Point, count: int, gap: float) -> list[Point]:
    """Up to `count` places, `gap` apart, that are as near to `centre` as routes allow."""
    places: list[Point] = []
    if (start := roadmap.entry(centre)) is not None and count:
        most = 100 * count * math.ceil(1 + gap / roadmap.pitch) ** 2
        for _, _, point in Search(roadmap, {start: 0.0}, most):
            if all(math.dist(point, other) >= gap for other in reversed(places)):
                places.append(point)
                if len(places) == count:
                    break
    return places
