"""Where a robot goes to let another pass: to the side, or else out of its dead end."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from ...broker.geometry import Point
from ...broker.messages import Passage
from ..routes.roadmap import Roadmap
from ..routes.search import Search
from .course import Disc, first_steps, offset, shrunk

# These bound the time of a search, which runs inside a control step.
_MOST_NODES, _MOST_IN_BAND = 400, 24
# Lengths in clearances.
_ASIDE, _PUSHING, _FOR_MORE_ROOM, _FORK = 1.08, 2.0, 2.0, 2.4


class Surroundings(NamedTuple):
    """Robots at `movable` can be asked to make way in turn. `fixed` discs cannot be crossed."""

    roadmap: Roadmap
    position: Point
    clearance: float
    berth: float
    movable: Sequence[Point]
    fixed: Sequence[Disc] = ()

    def barring(self, *discs: Disc) -> "Surroundings":
        return self._replace(fixed=[*self.fixed, *shrunk(discs, self.position)])

    def fine(self, point: Point) -> float:
        if any(math.dist(point, place) < size for place, size in self.fixed):
            return math.inf
        taken = any(math.dist(point, place) < self.clearance for place in self.movable)
        return _PUSHING * self.clearance if taken else 0.0

    def search(self, most: int) -> Search:
        roadmap, steps = self.roadmap, first_steps(self.roadmap, self.position, self.fixed)
        costs = {node: away + self.fine(roadmap.point(node)) for node, away in steps.items()}
        starts = {node: cost for node, cost in costs.items() if cost < math.inf}
        return Search(roadmap, starts, most, self.fine)


class Manoeuvre(NamedTuple):
    """`points` keep out of `discs`. If it `escapes`, it leads out past the robot that asks."""

    points: list[Point]
    discs: Sequence[Disc]
    escapes: bool


def room(passage: Passage, point: Point, clearance: float) -> float:
    """Below 1, a robot at `point` is in the way."""
    return offset(passage.path, point)[0] / max(clearance, passage.clearance)


def spare_room(passages: Sequence[Passage], clearance: float, point: Point) -> float:
    """From 1 up, `point` is a refuge from them all."""
    return min(room(passage, point, clearance) for passage in passages) / _ASIDE


def make_way(
    around: Surroundings,
    first: Passage,
    passages: Sequence[Passage],
    goal: Point | None,
    onward: Sequence[Point],
    in_vain: Sequence[Disc],
) -> Manoeuvre | None:
    """To the side of all `passages`; else of the `first`; else out past the robot that asks.

    `onward` is the robot's own way to its `goal`, and `in_vain` what it has tried already.
    """
    # The message may be a little old, so the asker is also wherever the nearest neighbour is.
    start, size = first.path[0], 0.95 * max(around.clearance, first.clearance)
    asker = min(around.movable, key=lambda other: math.dist(other, start), default=start)
    askers = [(at, size) for at in (start, asker) if math.dist(at, start) < 2 * size]
    behind = _behind_its_goal(around.position, onward, first, size) if goal else []
    for barred in [behind, []] if behind else [behind]:
        shut_in, pocket = around.barring(*barred, *askers, *in_vain), set[int]()
        for heeded in [passages, [first]] if len(passages) > 1 else [passages]:
            found = _find_refuge(shut_in, heeded)
            if isinstance(found, list):
                return Manoeuvre(found, shut_in.fixed, escapes=False)
            pocket = found
        if way_out := _find_fork(around.barring(*barred)._replace(movable=()), pocket, goal):
            return Manoeuvre(way_out, around.fixed, escapes=True)
    return None


def _behind_its_goal(
    position: Point, onward: Sequence[Point], passage: Passage, size: float
) -> list[Disc]:
    """A robot that is pushed past the other's goal would have to push that one off it again."""
    (ax, ay), end = passage.path[-2:]
    if not passage.ends or (onward and offset(onward, end)[0] < size):
        return []
    share = size / (math.dist((ax, ay), end) + 1e-9)
    behind = end[0] + share * (end[0] - ax), end[1] + share * (end[1] - ay)
    return [(behind, size)] if math.dist(position, behind) >= size else []


def _find_refuge(around: Surroundings, passages: Sequence[Passage]) -> list[Point] | set[int]:
    """The way to the nearest, or to one with a full berth if that is little farther.

    If there is none, the nodes that the robot is shut in.
    """
    ample = around.berth / around.clearance
    search = around.search(_MOST_NODES)
    pocket, best, limit = set[int](), None, math.inf
    for cost, node, point in search:
        if cost > limit:
            break
        pocket.add(node)
        space = spare_room(passages, around.clearance, point)
        if space >= ample and not around.fine(point):
            return search.path_to(node)
        if space >= 1 and best is None:
            best, limit = node, cost + _FOR_MORE_ROOM * around.clearance
    return pocket if best is None else search.path_to(best)


def _find_fork(around: Surroundings, pocket: set[int], goal: Point | None) -> list[Point] | None:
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
