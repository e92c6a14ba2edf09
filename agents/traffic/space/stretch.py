"""The stretch of its route that a robot may drive: its reservations, kept in step with its body."""

import math

from ....broker.geometry import Point
from ....broker.messages import Reservation
from ...motion.filter.situation import Situation
from ...motion.floor_driver import FloorDriver
from ...routes.lines import part_way
from ...routes.route import Route
from .reservations import MOST_POINTS, Announcement, Rank, Reservations, plan_metres

# Of travel at full speed: what a robot holds beyond its way to a halt.
_HOLD_SECONDS = 1.0
# Of the slack: the way to a halt of a body at rest, whose sensed speed is never quite 0.
_AT_REST = 0.25


class Stretch:
    """Indices are those of the points of the tracker's route.

    Attributes:
        hold: How many metres ahead it asks for.
        sight: How many metres of its route it shows to others.
    """

    def __init__(self, robot: str, first_number: int, driver: FloorDriver) -> None:
        self.reservations = Reservations(robot, first_number, driver.radius, driver.max_speed)
        self._driver, self._tracker = driver, driver.tracker
        self._plan = plan_metres(driver.max_speed, driver.radius)
        self.hold = max(driver.stopping_way + _HOLD_SECONDS * driver.max_speed, driver.shape.piece)
        self.sight = 1.8 * self._plan
        # The index of the plan's first point.
        self._first = 0

    @property
    def end(self) -> int:
        """The last point that it holds."""
        return self._first + max(self.reservations.held - 1, 0)

    @property
    def commit(self) -> int:
        """The first point by which the body can stop."""
        route = self._tracker.route
        ahead = self._tracker.needed - route.travelled
        return min(route.index_at(ahead if ahead > self._tracker.slack / 100 else 0.0), self.end)

    def stand(self, position: Point, way: float = 0.0) -> None:
        """Begin anew from where the body is. It may still move by `way`."""
        self._tracker.follow(Route([position]))
        self.reservations.stand(position, self._driver.radius + way)
        self._first = 0

    def keep_inside(self, position: Point, situation: Situation) -> None:
        """Give up what lies behind; or all, if the body is not where its commands left it."""
        reservations, tracker = self.reservations, self._tracker
        place = tracker.locate(position, self.end)
        if reservations.held and tracker.advance(position, place, self.end, situation.velocities):
            return
        way = self._driver.safety.walls.stopping_way(situation.speed)
        off = math.dist(position, tracker.route.point_at(place[1], place[0])[0]) - tracker.slack
        if way <= _AT_REST * tracker.slack:
            way, off = 0.0, off + way
        if reservations.held:
            if off > (tracker.slack if way else 0.0):
                self.stand(position, way)
        elif off > 0.0 or reservations.radius != self._driver.radius + way:
            self.stand(position, way)
        elif (
            not way
            and (clear := self._clear_place())
            and math.dist(clear, position) < tracker.slack
        ):
            self.stand(clear)

    def switch(self, route: Route, fork: int) -> None:
        """To a route that is the same as the last one up to its point `fork`."""
        self._release()
        self.reservations.cut(min(fork - self._first, route.last) + 1)
        self.reservations.urgent, self._first = True, 0
        self._tracker.follow(route)

    def ask(self, limit: int, end: int, rank: Rank, now: float) -> None:
        """Plan to go as far as `end`, and ask for the first part of that, up to `limit`."""
        reservations, route, commit = self.reservations, self._tracker.route, self.commit
        self._release()
        planned = route.index_at(self._plan)
        planned -= route.along[planned] > route.travelled + self._plan
        planned = max(min(planned, end, route.index + MOST_POINTS - 1), commit)
        reservations.cut(planned - route.index + 1)
        reservations.extend(route.points[route.index + len(reservations.plan) : planned + 1])
        if reservations.held or reservations.radius == self._driver.radius:
            asked = max(min(route.index_at(self.hold), limit), commit)
            reservations.ask(asked - route.index + 1, rank, now)

    def message(self, end: int, more: Announcement, now: float) -> Reservation:
        """It shows the route up to `end`."""
        self._release()
        route, planned = self._tracker.route, len(self.reservations.plan)
        end = min(end, route.index_at(self.sight), route.index + MOST_POINTS - 1)
        return self.reservations.message(route.points[route.index + planned : end + 1], more, now)

    def _clear_place(self) -> Point | None:
        """A body that begins anew may be a little nearer to a neighbour than its last line was."""
        here = self.reservations.plan[0]
        for neighbour in self.reservations.neighbours.values():
            there, apart = neighbour.latest.path[0], self._driver.radius + neighbour.latest.radius
            if neighbour.latest.held and 0.0 < (away := math.dist(here, there)) < apart:
                return part_way(there, here, 1.001 * apart / away)
        return None

    def _release(self) -> None:
        route = self._tracker.route
        self.reservations.release(route.index - self._first, route.start)
        self._first = route.index
