"""Which route a robot takes among others, and how far along it it may ask to go.

The robot whose trip began first has the right of way. Others pass ahead of it, go round it, wait
for it, or get out of its way.
"""

import math
from collections.abc import Sequence

from ....broker.causes import Cause
from ....broker.geometry import Point
from ...progress.reason import Reason
from ...routes.planner import Fork, Planner
from ...routes.route import Route
from ..space.reservations import Rank
from .avoidance import ROOM, lasting_prices, passing_prices
from .conflicts import Conflicts, Outlook
from .making_way import MakingWay, lent_by
from .others import MOVING, RESTING, Other, waiting_for
from .queues import Lanes, Queue
from .review import Decision, Pace, Review

_REPLAN_SECONDS = 1.0
# A gap beside a thing may be open to the search and shut to the check, so tries differ in room.
_ROOMS = ROOM, 1.25, 1.0, 1.5
_SHUT_IN = Reason(Cause.WAITING, "there is no room for it to make way")


class RightOfWay:
    """The robot keeps `apart` from others, and shows them `sight` metres of its route."""

    def __init__(
        self, robot: str, planner: Planner, apart: float, max_speed: float, sight: float
    ) -> None:
        lanes = Lanes(planner.floor, planner.shape.radius, apart)
        self.goal: Point | None = None
        self.leads_to_goal = False
        self.making_way = MakingWay(robot, planner, lanes, apart)
        self.queue = Queue(robot, lanes, apart, max_speed, sight)
        self._robot, self._planner = robot, planner
        self._apart, self._max_speed, self._sight = apart, max_speed, sight
        self._began, self._planned_at, self._tries = 0.0, -math.inf, 0

    def head_for(self, goal: Point | None, time: float) -> None:
        if goal is None or self.goal is None or math.dist(goal, self.goal) > self._apart:
            self._began, self._tries, self.queue.turn = time, 0, None
        self.goal, self.leads_to_goal = goal, False
        self._planner.head_for(goal)

    def forget_route(self) -> None:
        self.leads_to_goal = False
        self.making_way.stop()

    def review(self, route: Route, pace: Pace, others: Sequence[Other], time: float) -> Decision:
        """`time` is the fleet's. A new route is the same as `route` up to the fork."""
        review, making_way = (
            Review(route, pace, self._fork(route, pace), others, time),
            self.making_way,
        )
        making_way.follow_up(review)
        rank, trouble = making_way.rank((MOVING, self._began, 0)), None
        if not (pushed := making_way.other is not None) and not self._is_sound(review):
            route, trouble = self._plan(review, rank)
        found = self._look(review, route, rank, pushed)
        if found.pusher is not None and (lent := lent_by(found.pusher)) is not None:
            rank, pushed = min(rank, lent), True
            found = self._look(review, route, rank, pushed)
        if route is review.route and self._is_worth_replanning(found, time):
            route, found = self._replan(review, found, rank, pushed)
        stop = route.points[self._end(review, route)] if self.leads_to_goal else None
        escape = making_way.escape
        if (aside := making_way.respond(review, route, stop, found, rank)) is None:
            self.forget_route()
            commit = review.commit_on(route)
            return Decision(route, commit, commit, rank, _SHUT_IN, stays=True)
        if aside is not route or making_way.escape is not escape:
            self.leads_to_goal = self.leads_to_goal and aside is route
            route, rank = aside, min(rank, making_way.rank(rank))
            found = self._look(review, route, rank, pushed=True)
        return self._decide(review, route, found, rank, trouble)

    def _decide(
        self, review: Review, route: Route, found: Conflicts, rank: Rank, trouble: Reason | None
    ) -> Decision:
        commit, end, reason, making_way = (
            review.commit_on(route),
            route.last,
            trouble,
            self.making_way,
        )
        self.queue.end = None
        if making_way.other is not None:
            reason = waiting_for(making_way.other.robot, "has the right of way")
        elif self.leads_to_goal and self.goal is not None:
            wait = self.queue.place(route, self.goal, found.obstruction, review.others, review.time)
            end, reason = wait or (end, None)
        if found.obstruction is not None and found.obstruction[0] < end:
            end, reason = found.obstruction[0], found.obstruction[1].obstructs
        end = max(end, commit)
        if found.first is not None and found.limit < end:
            reason = waiting_for(found.first.robot, "has the right of way")
        rests = route.along[end] - route.travelled < self._apart / 8
        if rests and making_way.escape is None and making_way.other is None:
            self._began, rank = review.time, (RESTING, 0.0, 0)
        return Decision(route, min(max(found.limit, commit), end), end, rank, reason)

    def _is_sound(self, review: Review) -> bool:
        """Whether the robot's route still serves."""
        route = review.route
        if self.goal is None:
            return route.last <= review.pace.commit
        ends_soon = route.beyond and route.remaining - route.beyond < 1.5 * self._sight
        return self.leads_to_goal and not (ends_soon and route.travelled > self._sight)

    def _plan(self, review: Review, rank: Rank) -> tuple[Route, Reason | None]:
        """A route to the goal; or else one that only stops, and why."""
        old, pace, fork, others, self._planned_at = review
        route, goal, speed = None, self.goal, self._max_speed
        if goal is not None:
            seconds = (old.along[pace.fork] - old.travelled) / speed
            passing = passing_prices(fork.start, others, goal, (rank, self._robot), seconds, speed)
            lasting = lasting_prices(fork.start, others, goal, _ROOMS[self._tries % len(_ROOMS)])
            route = self._planner.to_goal(fork, passing, lasting)
        self.leads_to_goal = isinstance(route, Route)
        return (route, None) if isinstance(route, Route) else (Route(old.up_to(pace.commit)), route)

    def _is_worth_replanning(self, found: Conflicts, time: float) -> bool:
        if self.goal is None or not self.leads_to_goal:
            return False
        due = not self._planned_at <= time < self._planned_at + _REPLAN_SECONDS
        if found.obstruction is None:
            self._tries = 0
        elif not self.queue.is_at(self.goal, found.obstruction[1]):
            return due
        urgent = found.cornered_by is not None
        return found.avoidable and (urgent or (due and self.queue.end is None))

    def _replan(
        self, review: Review, found: Conflicts, rank: Rank, pushed: bool
    ) -> tuple[Route, Conflicts]:
        """The better of the robot's route and a new one."""
        new, trouble = self._plan(review, rank)
        self.leads_to_goal = True
        self._tries += found.obstruction is not None
        if trouble is None:
            anew = self._look(review, new, rank, pushed)
            better = found.obstruction or not anew.avoidable or anew.first is not found.first
            if better and (found.cornered_by or not anew.cornered_by):
                return new, anew
        return review.route, found

    def _end(self, review: Review, route: Route) -> int:
        """The point at which the robot will next come to rest, unless another is in its way."""
        queued = route is review.route and self.leads_to_goal
        return self.queue.end if queued and self.queue.end is not None else route.last

    def _look(self, review: Review, route: Route, rank: Rank, pushed: bool) -> Conflicts:
        commit = review.commit_on(route)
        end = max(min(route.index_at(self._sight), self._end(review, route)), commit)
        outlook = Outlook(route, commit, end, self._max_speed)
        return outlook.conflicts(review.others, (rank, self._robot), pushed)

    def _fork(self, route: Route, pace: Pace) -> Fork:
        kept = route.up_to(pace.fork)
        curves = pace.curves and self.leads_to_goal and pace.fork < route.last
        return Fork(kept, route.points[pace.fork + 1] if curves else kept[-1])
