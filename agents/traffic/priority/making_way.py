"""Getting out of the way of a robot of higher rank, whose rank it carries meanwhile, as in PIBT."""

import math

from ....broker.geometry import Point
from ...routes.planner import Planner
from ...routes.route import Route
from ..space.reservations import Rank
from .avoidance import making_way_prices
from .conflicts import Conflicts
from .others import RESTING, Other
from .passing_places import Escape, find_passing_place
from .queues import Lanes
from .review import Review

# In the distances that robots keep: a robot goes this far back before it asks the other to.
_FARTHEST_BACK = 3.0
_MOST_DEPTH, _MOST_ESCAPES = 20, 5


class MakingWay:
    """A method's `own` is the robot's route to its goal and where it next waits, if it is on one.

    Attributes:
        other: The robot for which it is on its way to a passing place.
        escape: Its way out of a dead end, for which it outranks the one that wants in.
    """

    def __init__(self, robot: str, planner: Planner, lanes: Lanes, apart: float) -> None:
        self.other: Other | None = None
        self.escape: Escape | None = None
        self._robot, self._planner, self._lanes, self._apart = robot, planner, lanes, apart

    def stop(self) -> None:
        self.other = self.escape = None

    def rank(self, own: Rank) -> Rank:
        rank = own if self.escape is None else self.escape.rank
        lent = self.other and lent_by(self.other)
        return min(rank, lent) if lent else rank

    def follow_up(self, review: Review) -> None:
        """End an escape or a move aside that has done its job, or whose reason has gone."""
        named = {other.robot: other for other in review.others if other.obstructs is None}
        if (escape := self.escape) is not None:
            if (other := named.get(escape.other.robot)) is not None:
                escape.follow(other)
            if other is None or escape.is_clear(review.route.start):
                self.escape = None
        if self.other is not None:
            other = self.other = named.get(self.other.robot)
            arrived = review.pace.commit == review.route.last
            if other and self.escape is None and (arrived or other.rank[0] == RESTING):
                self.other = None

    def respond(
        self, review: Review, route: Route, stop: Point | None, found: Conflicts, rank: Rank
    ) -> Route | None:
        """The route that gets the robot out of the way, which may be `route`; None if none does.

        `stop` is where `route` next has the robot wait, if it leads to the robot's goal.
        """
        own, barred = stop and (route, stop), found.obstruction is not None
        if (pusher := self._deadlocked_with(review, rank)) is not None:
            return self._make_way(review, own, pusher, rank, may_wait=False)
        if found.cornered_by is not None:
            return self._make_way(review, own, found.cornered_by, rank, may_wait=True)
        if self.escape is not None:
            if barred or not self.escape.is_clear(stop or route.points[-1]):
                return self._leave(review, own, self.escape)
        elif (other := self.other) and (
            barred or abs(other.points - route.array[-1]).min() < other.apart
        ):
            return self._make_way(review, own, other, rank, may_wait=True)
        return route

    def _deadlocked_with(self, review: Review, rank: Rank) -> Other | None:
        """In a circle of robots that wait for each other, the last makes way for the one before."""
        if (robot := review.pace.waits_for) is None:
            return None
        first = {one.robot: one for one in review.others if one.order < (rank, self._robot)}
        while (other := first.pop(robot or "", None)) is not None:
            if (robot := other.waits_for) == self._robot:
                return other
        return None

    def _make_way(
        self,
        review: Review,
        own: tuple[Route, Point] | None,
        pusher: Other,
        rank: Rank,
        may_wait: bool,
    ) -> Route | None:
        """To the side of all that outrank the robot; else of the `pusher`; else out past it.

        If it `may_wait`, the way there may lead through others that outrank it.
        """
        order, fork = (min(rank, lent_by(pusher) or rank), self._robot), review.fork
        first = [one for one in review.others if one.obstructs is None and one.order < order]
        tries = [(first, first)] + [(first, [pusher])] * (len(first) > 1)
        for barring, heeded in tries + [([pusher], [pusher])] * (may_wait and len(first) > 1):
            prices = making_way_prices(fork.start, review.others, barring)
            ways = [(other.points, other.apart) for other in heeded]
            aside = find_passing_place(self._planner, self._lanes, fork, prices, ways, pusher)
            if aside is not None:
                if self._is_nearer_out(fork.start, aside, pusher):
                    break
                self.other, self.escape = pusher, None
                return aside
        self.escape = escape = Escape(pusher, min(one.rank for one in [pusher, *first]))
        return self._leave(review, own, escape) if escape.rank[2] >= -100 * _MOST_ESCAPES else None

    def _is_nearer_out(self, start: Point, aside: Route, pusher: Other) -> bool:
        """Whether the robot is on its way deep in a lane, which the other has not entered."""
        if self._planner.field is None or pusher.rank[2] < 0 or len(pusher.points) < 2:
            return False
        if aside.remaining < max(_FARTHEST_BACK * self._apart, math.dist(start, pusher.position)):
            return False
        ahead = complex(pusher.points[1])
        return not self._lanes.is_single(pusher.position, (ahead.real, ahead.imag))

    def _leave(
        self, review: Review, own: tuple[Route, Point] | None, escape: Escape
    ) -> Route | None:
        """By its own route if that leads off the other's way; else to the nearest such place."""
        if own is not None and escape.is_clear(own[1]):
            self.other = None
            return own[0]
        self.other, fork = escape.other, review.fork
        prices = making_way_prices(fork.start, review.others, ())
        ways = [(escape.way, escape.other.apart)]
        return find_passing_place(self._planner, self._lanes, fork, prices, ways, escape.other)


def lent_by(pusher: Other) -> Rank | None:
    """None at the end of a long chain, which may be robots that lend each other a stale rank."""
    tier, since, depth = pusher.rank
    return (tier, since, depth + 1) if depth % 100 < _MOST_DEPTH else None
