"""Which route a robot takes among others, and how far along it it may ask to go.

The robot whose trip began first has the right of way. Others pass ahead of it, go round it or wait
for it. One that is in its way makes way, and carries its rank meanwhile, as in PIBT.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ....broker.causes import Cause
from ....broker.geometry import Point
from ...progress.reason import Reason
from ...routes.planner import Fork, Planner
from ...routes.route import Route
from ..space.reservations import Rank
from .avoidance import ROOM, lasting_prices, making_way_prices, passing_prices
from .conflicts import Conflicts, Outlook
from .others import MOVING, RESTING, Other, waiting_for
from .queues import Lanes, Queue
from .refuges import Escape, find_refuge

_REPLAN_SECONDS = 1.0
# A gap beside a thing may be open to the search and shut to the check, so tries differ in room.
_ROOMS = ROOM, 1.25, 1.0, 1.5
# In the distances that robots keep: a robot goes this far back before it asks the other to.
_NEAR_REFUGE = 3.0
_SHUT_IN = Reason(Cause.WAITING, "there is no room for it to make way")
_MOST_DEPTH, _MOST_ESCAPES = 20, 5


class Pace(NamedTuple):
    """What a review needs of the robot's motion. Indices are those of its route's points.

    It cannot stop before `commit`. A new route would leave the old one at `fork`.
    """

    commit: int
    fork: int
    curves: bool
    waits_for: str | None = None


class Decision(NamedTuple):
    """The robot shows its `route` up to the point `end`, and asks for it up to `limit`.

    `reason` is why it goes no farther, or why it is not heading for its goal.
    """

    route: Route
    limit: int
    end: int
    rank: Rank
    reason: Reason | None = None
    stays: bool = False


class RightOfWay:
    """`sight` is how many metres of its route a robot shows to others."""

    def __init__(
        self, robot: str, planner: Planner, apart: float, max_speed: float, sight: float
    ) -> None:
        self.goal: Point | None = None
        self.making_way: Other | None = None
        self._robot, self._planner = robot, planner
        self._apart, self._max_speed, self._sight = apart, max_speed, sight
        self._lanes = Lanes(planner.floor, planner.shape.radius, apart)
        self.queue = Queue(robot, self._lanes, apart, max_speed, sight)
        self._escape: Escape | None = None
        self.leads_to_goal = False
        self._began = self._replan_at = 0.0
        self._tries = 0
        # Those of the review that is under way.
        self._others: Sequence[Other] = ()
        self._pushed = False
        self._old, self._pace = Route([(0.0, 0.0)]), Pace(0, 0, False)
        self._fork = self._fork_of(self._old, self._pace)

    @property
    def escape(self) -> Escape | None:
        return self._escape

    def head_for(self, goal: Point | None, time: float) -> None:
        if goal is None or self.goal is None or math.dist(goal, self.goal) > self._apart:
            self._began, self._tries, self.queue.turn = time, 0, None
        self.goal, self.leads_to_goal = goal, False
        self._planner.head_for(goal)

    def forget_route(self) -> None:
        self.leads_to_goal, self.making_way, self._escape = False, None, None

    def review(self, route: Route, pace: Pace, others: Sequence[Other], time: float) -> Decision:
        """`time` is the fleet's. A new route is the same as `route` up to the fork."""
        self._others, self._pace, self._old = others, pace, route
        self._fork = self._fork_of(route, pace)
        self._follow_up(route)
        rank, trouble, self._pushed = self._rank(), None, self.making_way is not None
        if self.making_way is None and not self._is_sound(route):
            route, trouble = self._plan(rank, time)
        found = self._look(route, rank)
        if found.pusher is not None and (lent := _lent_by(found.pusher)) is not None:
            rank, self._pushed = min(rank, lent), True
            found = self._look(route, rank)
        if self.leads_to_goal and self._is_worth_replanning(route, found, time):
            route, found = self._replan(route, found, rank, time)
        if (pusher := self._deadlocked_with(rank)) is not None:
            refuge = self._make_way(route, pusher, rank, may_wait=False)
        elif found.cornered_by is not None:
            refuge = self._make_way(route, found.cornered_by, rank, may_wait=True)
        elif self._escape is not None and self._is_spoilt(route, found):
            refuge = self._leave(route)
        elif self.making_way is not None and self._is_spoilt(route, found):
            refuge = self._make_way(route, self.making_way, rank, may_wait=True)
        else:
            return self._decide(route, found, rank, trouble, time)
        if refuge is None:
            self.forget_route()
            commit = self._index(route, pace.commit)
            return Decision(route, commit, commit, rank, _SHUT_IN, stays=True)
        rank, self._pushed = min(rank, self._rank()), True
        return self._decide(refuge, self._look(refuge, rank), rank, trouble, time)

    def _decide(
        self, route: Route, found: Conflicts, rank: Rank, trouble: Reason | None, time: float
    ) -> Decision:
        commit, end, reason = self._index(route, self._pace.commit), route.last, trouble
        self.queue.end = None
        if self.making_way is not None:
            reason = waiting_for(self.making_way.robot, "has the right of way")
        elif self.leads_to_goal and self.goal is not None:
            wait = self.queue.place(route, self.goal, found.obstruction, self._others, time)
            end, reason = wait or (end, None)
        if found.obstruction is not None and found.obstruction[0] < end:
            end, reason = found.obstruction[0], found.obstruction[1].obstructs
        end = max(end, commit)
        if found.first is not None and found.limit < end:
            reason = waiting_for(found.first.robot, "has the right of way")
        rests = route.along[end] - route.travelled < self._apart / 8
        if rests and self._escape is None and self.making_way is None:
            self._began, rank = time, (RESTING, 0.0, 0)
        return Decision(route, min(max(found.limit, commit), end), end, rank, reason)

    def _rank(self) -> Rank:
        rank = (MOVING, self._began, 0) if self._escape is None else self._escape.rank
        lent = self.making_way and _lent_by(self.making_way)
        return min(rank, lent) if lent else rank

    def _follow_up(self, route: Route) -> None:
        """End an escape or a move aside that has done its job, or whose reason has gone."""
        named = {other.robot: other for other in self._others if other.obstructs is None}
        if (escape := self._escape) is not None:
            if (other := named.get(escape.other.robot)) is not None:
                escape.follow(other)
            if other is None or escape.is_clear(complex(*route.start)):
                self._escape = None
        if self.making_way is not None:
            other = self.making_way = named.get(self.making_way.robot)
            over = other is None or other.rank[0] == RESTING or self._pace.commit == route.last
            if other is None or (over and self._escape is None):
                self.making_way = None

    def _is_sound(self, route: Route) -> bool:
        if self.goal is None:
            return route.last <= self._pace.commit
        ends_soon = route.beyond and route.remaining - route.beyond < 1.5 * self._sight
        return self.leads_to_goal and not (ends_soon and route.travelled > self._sight)

    def _plan(self, rank: Rank, time: float) -> tuple[Route, Reason | None]:
        """A route to the goal; or else one that only stops, and why."""
        fork, goal, self._replan_at = self._fork, self.goal, time + _REPLAN_SECONDS
        route = None
        if goal is not None:
            seconds = (self._old.along[self._pace.fork] - self._old.travelled) / self._max_speed
            order, room = (rank, self._robot), _ROOMS[self._tries % len(_ROOMS)]
            passing = passing_prices(
                fork.start, self._others, goal, order, seconds, self._max_speed
            )
            route = self._planner.to_goal(
                fork, passing, lasting_prices(fork.start, self._others, goal, room)
            )
        if isinstance(route, Route):
            self.leads_to_goal = True
            return route, None
        self.leads_to_goal = False
        return Route(self._old.up_to(self._pace.commit)), route

    def _is_worth_replanning(self, route: Route, found: Conflicts, time: float) -> bool:
        if route is not self._old or self.goal is None:
            return False
        if found.obstruction is None:
            self._tries = 0
        elif not self.queue.is_at(self.goal, found.obstruction[1]):
            return not self._replan_at - _REPLAN_SECONDS <= time < self._replan_at
        soon = self._replan_at - _REPLAN_SECONDS <= time < self._replan_at
        return found.avoidable and (
            found.cornered_by is not None or not (soon or self.queue.end is not None)
        )

    def _replan(
        self, route: Route, found: Conflicts, rank: Rank, time: float
    ) -> tuple[Route, Conflicts]:
        new, trouble = self._plan(rank, time)
        self.leads_to_goal = True
        self._tries += found.obstruction is not None
        if trouble is not None:
            return route, found
        anew = self._look(new, rank)
        if anew.cornered_by and not found.cornered_by:
            return route, found
        better = found.obstruction or not anew.avoidable or anew.first is not found.first
        return (new, anew) if better else (route, found)

    def _deadlocked_with(self, rank: Rank) -> Other | None:
        """In a circle of robots that wait for each other, the last makes way for the one before."""
        if (robot := self._pace.waits_for) is None:
            return None
        first = {one.robot: one for one in self._others if one.order < (rank, self._robot)}
        while (other := first.pop(robot or "", None)) is not None:
            if (robot := other.waits_for) == self._robot:
                return other
        return None

    def _is_spoilt(self, route: Route, found: Conflicts) -> bool:
        """Whether the refuge that the robot heads for, or the way there, is no longer free."""
        if self._escape is not None:
            return found.obstruction is not None or not self._escape.is_clear(self._end(route))
        if (other := self.making_way) is None:
            return False
        return (
            found.obstruction is not None or abs(other.points - route.array[-1]).min() < other.apart
        )

    def _make_way(self, route: Route, pusher: Other, rank: Rank, may_wait: bool) -> Route | None:
        """To the side of all that outrank the robot; else of the `pusher`; else out past it.

        If it `may_wait`, the way there may lead through others that outrank it.
        """
        order = min(rank, _lent_by(pusher) or rank), self._robot
        first = [one for one in self._others if one.obstructs is None and one.order < order]
        tries = [(first, first)] + [(first, [pusher])] * (len(first) > 1)
        for barring, heeded in tries + [([pusher], [pusher])] * (may_wait and len(first) > 1):
            prices = making_way_prices(self._fork.start, self._others, barring)
            ways = [(other.points, other.apart) for other in heeded]
            refuge = find_refuge(self._planner, self._lanes, self._fork, prices, ways, pusher)
            if refuge is not None:
                if self._is_nearer_out(refuge, pusher):
                    break
                self.making_way, self.leads_to_goal, self._escape = pusher, False, None
                return refuge
        self._escape = Escape(pusher, min(one.rank for one in [pusher, *first]))
        return self._leave(route) if self._escape.rank[2] >= -100 * _MOST_ESCAPES else None

    def _is_nearer_out(self, refuge: Route, pusher: Other) -> bool:
        """Whether the robot is deep in a lane, which the other has not entered."""
        away = math.dist(self._fork.start, pusher.position)
        if self.goal is None or pusher.rank[2] < 0 or len(pusher.points) < 2:
            return False
        if refuge.remaining < max(_NEAR_REFUGE * self._apart, away):
            return False
        ahead = complex(pusher.points[1])
        return not self._lanes.is_single(pusher.position, (ahead.real, ahead.imag))

    def _leave(self, route: Route) -> Route | None:
        """By its own route if that leads off the other's way; else to the nearest such place."""
        escape, self.making_way = self._escape, None
        assert escape is not None
        if self.leads_to_goal and escape.is_clear(self._end(route)):
            return route
        self.making_way, self.leads_to_goal = escape.other, False
        prices = making_way_prices(self._fork.start, self._others, ())
        ways = [(escape.way, escape.other.apart)]
        return find_refuge(self._planner, self._lanes, self._fork, prices, ways, escape.other)

    def _end(self, route: Route) -> complex:
        """Where the robot will next come to rest."""
        waits = route is self._old and self.leads_to_goal and self.queue.end is not None
        return complex(*route.points[self.queue.end or 0] if waits else route.points[-1])

    def _look(self, route: Route, rank: Rank) -> Conflicts:
        commit = self._index(route, self._pace.commit)
        end = max(route.index_at(self._sight), commit)
        if route is self._old and self.queue.end is not None and self.leads_to_goal:
            end = max(min(end, self.queue.end), commit)
        return Outlook(route, commit, end, self._max_speed).conflicts(
            self._others, (rank, self._robot), self._pushed
        )

    def _index(self, route: Route, old_index: int) -> int:
        return min(old_index - self._old.index + route.index, route.last)

    def _fork_of(self, route: Route, pace: Pace) -> Fork:
        kept = route.up_to(pace.fork)
        curves = pace.curves and self.leads_to_goal and pace.fork < route.last
        return Fork(kept, route.points[pace.fork + 1] if curves else kept[-1])


def _lent_by(pusher: Other) -> Rank | None:
    """None at the end of a long chain, which may be robots that lend each other a stale rank."""
    tier, since, depth = pusher.rank
    return (tier, since, depth + 1) if depth % 100 < _MOST_DEPTH else None
