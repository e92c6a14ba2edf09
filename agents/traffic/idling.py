"""A robot with no task: it makes way for those that ask."""

import math

from ...broker.geometry import Domain, Point
from ...broker.messages import Sense, Way
from ..motion.driver import Driver

# Lengths in clearances.
_IN_THE_WAY, _ASIDE, _ASK_WITHIN, _ASK_FOR = 1.1, 1.3, 1.5, 4.0
_HEED_SECONDS = 1.5
_MOST_HOPS = 3


class Idling:
    """Requests are timed on the body's clock, which `aside` reads."""

    def __init__(self) -> None:
        self.hops: int | None = None
        self._request: Way | None = None
        self._aside: Point | None = None
        self._until = -math.inf

    def hear(self, way: Way, position: Point, clearance: float) -> None:
        if self.hops is not None and way.hops >= self.hops:
            return  # It may be making way for this very robot.
        if _offset(way, position)[0] < _IN_THE_WAY * max(clearance, way.clearance):
            # Of several, the same one wins in whatever order they come.
            other = self._request or way
            self._request = min(way, other, key=lambda one: (one.hops, one.start, one.end))

    def aside(self, sense: Sense, driver: Driver) -> Point | None:
        """Where to step aside to, while it is asked to."""
        if (way := self._request) is not None:
            self._request, self._until, self.hops = None, sense.time + _HEED_SECONDS, way.hops + 1
            self._aside = _step_aside(way, sense.position, driver, driver.motion.domain)
        if self.hops is not None:
            if self._until - _HEED_SECONDS <= sense.time < self._until:
                return self._aside
            self.hops = None
        return None


def ask_way(position: Point, goal: Point, driver: Driver, hops: int) -> Way | None:
    """A request, if somebody stands close ahead."""
    distance, clearance = math.dist(position, goal), driver.clearance
    if hops > _MOST_HOPS or distance <= 2 * driver.motion.noise + 1e-3:
        return None
    if driver.free_run(position, goal) >= min(distance - 1e-9, _ASK_WITHIN * clearance):
        return None
    share, (x, y) = min(1.0, _ASK_FOR * clearance / distance), position
    end = x + (goal[0] - x) * share, y + (goal[1] - y) * share
    return Way(start=position, end=end, clearance=clearance, hops=hops)


def _offset(way: Way, position: Point) -> tuple[float, Point]:
    """The distance to the way, and its nearest point."""
    (x, y), (dx, dy) = way.start, (way.end[0] - way.start[0], way.end[1] - way.start[1])
    along = ((position[0] - x) * dx + (position[1] - y) * dy) / (dx * dx + dy * dy + 1e-300)
    share = min(max(along, 0.0), 1.0)
    nearest = x + dx * share, y + dy * share
    return math.dist(nearest, position), nearest


def _step_aside(way: Way, position: Point, driver: Driver, domain: Domain | None) -> Point:
    """The best point clear of the way: one inside the domain, then one that is free, then near."""
    room = _ASIDE * max(driver.clearance, way.clearance) + 2 * driver.motion.noise
    _, (x, y) = _offset(way, position)
    heading = math.atan2(way.end[1] - way.start[1], way.end[0] - way.start[0])
    # Its left first, since a robot that is blocked keeps right.
    sides = (heading + math.pi / 2, heading - math.pi / 2)
    points = [(x + room * math.cos(angle), y + room * math.sin(angle)) for angle in sides]
    points.append((way.end[0] + room * math.cos(heading), way.end[1] + room * math.sin(heading)))

    def drawback(point: Point) -> tuple[bool, float]:
        distance = math.dist(position, point)
        blocked = distance - driver.free_run(position, point)
        return domain is not None and domain.depth(point) < 0, round(distance + 2 * blocked, 6)

    return min(points, key=drawback)
