"""Where a robot goes to let another pass: to the side, or else out of its dead end."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ...broker.geometry import Point
from ..motion.detour import free_run
from ..routes.roadmap import Roadmap
from ..routes.search import Search
from .course import Disc

# These bound the time of a search, which runs inside a control step.
_MOST_NODES, _MOST_IN_BAND = 400, 24
# Lengths in clearances.
_PUSHING, _FOR_MORE_ROOM, _FORK = 2.0, 2.0, 2.4


class Surroundings(NamedTuple):
    """Robots at `movable` can be asked to make way in turn. `fixed` discs cannot be crossed."""

    roadmap: Roadmap
    position: Point
    clearance: float
    movable: Sequence[Point]
    fixed: Sequence[Disc]

    def barring(self, *discs: Disc) -> "Surroundings":
        """With more fixed discs. One that holds the robot shrinks, so that there is a way out."""
        more = [(at, min(size, 0.98 * math.dist(at, self.position))) for at, size in discs]
        return self._replace(fixed=[*self.fixed, *more])

    def fine(self, point: Point) -> float:
        if any(math.dist(point, place) < size for place, size in self.fixed):
            return math.inf
        taken = any(math.dist(point, place) < self.clearance for place in self.movable)
        return _PUSHING * self.clearance if taken else 0.0

    def search(self, most: int) -> Search:
        """From the nodes that the robot can drive straight to. Its nearest may not be one."""
        roadmap, position, starts = self.roadmap, self.position, dict[int, float]()
        width = 0.9 * roadmap.floor.clearance(position, roadmap.radius)
        for node in roadmap.near(position, roadmap.pitch):
            away = math.dist(position, point := roadmap.point(node))
            slips_by = free_run(position, point, self.fixed) >= away and self.fine(point) < math.inf
            if slips_by and roadmap.floor.is_clear(position, point, width):
                starts[node] = away + self.fine(point)
        return Search(roadmap, starts, most, self.fine)


def find_refuge(
    around: Surroundings, room: Callable[[Point], float], ample: float
) -> list[Point] | set[int]:
    """The way to the nearest point with a `room` of 1, or of `ample` if that is little farther.

    If there is none, the nodes that the robot is shut in.
    """
    search = around.search(_MOST_NODES)
    pocket, best, limit = set[int](), None, math.inf
    for cost, node, point in search:
        if cost > limit:
            break
        pocket.add(node)
        if (space := room(point)) >= ample and not around.fine(point):
            return search.path_to(node)
        if space >= 1 and best is None:
            best, limit = node, cost + _FOR_MORE_ROOM * around.clearance
    return pocket if best is None else search.path_to(best)


def find_fork(around: Surroundings, pocket: set[int], goal: Point | None) -> list[Point] | None:
    """The way out of `pocket` to where two robots can change places, on the side of `goal`.

    That is where the places that are equally far have spread wide apart.
    """
    search = around.search(len(pocket) + _MOST_NODES)
    band = deque[tuple[float, int, Point]](maxlen=_MOST_IN_BAND)
    for cost, node, point in search:
        if node in pocket:
            continue
        while band and band[0][0] < cost - around.roadmap.pitch:
            band.popleft()
        for _, other, far in band:
            if math.dist(point, far) >= _FORK * around.clearance:
                nearer = goal is not None and math.dist(far, goal) < math.dist(point, goal)
                return search.path_to(other if nearer else node)
        band.append((cost, node, point))
    return None
