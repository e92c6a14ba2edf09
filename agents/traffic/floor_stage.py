"""Traffic on a floor: from a goal to a route, to the stretch of it that is held, to a velocity."""

import math

from ...broker.causes import Cause
from ...broker.geometry import Point
from ...broker.messages import Message, Passage, Reservation, Sense, State
from ...broker.node import Post
from ...broker.topics import PASSAGE, cell_of
from ..fleet.view import Fleet
from ..motion.filter.situation import Situation
from ..motion.floor_driver import FloorDriver
from ..progress.reason import Reason
from ..routes.planner import IN_A_WALL, Planner
from .neighbourhood import Neighbourhood
from .priority.others import RESTING, waiting_for
from .priority.review import Decision, Pace
from .priority.right_of_way import RightOfWay
from .space.echoes import BEAT_SECONDS
from .space.reservations import Announcement
from .space.stretch import Stretch
from .stage import STOP, Traffic
from .unreserved import Unreserved

_READING = Reason(Cause.PLANNING, "it is reading the floor plan")
_LISTENING = Reason(Cause.JOINING, "it listens for its neighbours' reservations")
_CUT_OFF = Reason(Cause.CUT_OFF, "its reservations do not come back from the broker")
_ASKING = Reason(Cause.WAITING, "it asks for its route")
# A new route keeps this much travel of the old one, so that the robot need not stop for answers.
_FORK_SECONDS = 0.4


class FloorTraffic(Traffic):
    """The robot reviews its route and renews its reservation once in each beat, or when it must."""

    def __init__(self, fleet: Fleet, driver: FloorDriver, first_number: int) -> None:
        super().__init__(fleet, driver)
        self._driver, self._planner = driver, Planner(driver.router, driver.shape)
        self._stretch = stretch = Stretch(fleet.robot, first_number, driver)
        self._reservations = stretch.reservations
        self._neighbourhood = Neighbourhood(fleet, driver, stretch.reservations)
        self._unreserved = Unreserved(driver)
        self._right_of_way = RightOfWay(
            fleet.robot, self._planner, driver.clearance, driver.max_speed, stretch.sight
        )
        self._decision = Decision(driver.tracker.route, 0, 0, (RESTING, 0.0, 0), stays=True)
        self._stays = self._news = self._moving = False
        # These times run at the body's pace.
        self._beat_at = self._review_at = self._reviewed_at = -math.inf
        fleet.subscriptions.set("requests", [fleet.topics.of(PASSAGE)])

    def hear(self, robot: str, message: Message, sense: Sense, now: float) -> None:
        reservations = self._reservations
        if type(message) is State:
            self._neighbourhood.hear(robot, message, now * self.pace)
            if robot == reservations.blocker or reservations.held < reservations.asked:
                self._news = True
            if self.reason is not None and robot == self.reason.robot:
                soon = self._reviewed_at + 2 * self._driver.motion.dt
                self._review_at = min(self._review_at, soon)
        elif type(message) is Passage and robot != self._fleet.robot:
            self._unreserved.hear(robot, message, self.goal is None, now * self.pace)

    def prepare(self, sense: Sense, now: float) -> Reason | None:
        router, reservations = self._driver.router, self._reservations
        if not reservations.plan:
            self._stretch.stand(sense.position)
            self._neighbourhood.follow(sense.position, now * self.pace, now, [])
        elif self._fleet.peers is None and reservations.held and not self.is_in_touch(now):
            self._stretch.stand(sense.position)  # Others forget a simulated body that is silent.
        if router.work(sense.position, self._planner.is_busy):
            self._driver.region = router.regions
            return None
        lost = router.roadmap is not None and router.roadmap.entry(sense.position) is None
        return IN_A_WALL if lost else _READING

    def is_in_touch(self, now: float) -> bool:
        return not self._reservations.echoes.is_cut_off(now * self.pace)

    def drive(self, sense: Sense, goal: Point | None, stays: bool, now: float) -> Point:
        driver, stretch, peers = self._driver, self._stretch, self._fleet.peers
        near, time = (), now * self.pace
        if peers is not None and peers.unreserved:
            if doubt := peers.doubt(sense.position, now):
                self.halt(sense, True, now)
                self.goal, self.reason = goal, doubt
                return STOP
            near = peers.around(sense.position, now)
        driver.streams = peers is not None and peers.streaming and peers.needs_link
        if sense.neighbours:
            sense = self._neighbourhood.without_reserved(sense)
        situation, self.goal = driver.observe(sense, near), goal
        if goal != self._right_of_way.goal:
            self._right_of_way.head_for(goal, self._fleet_time(now))
            self._review_at = time
        if stays != self._stays:
            self._stays, self._review_at = stays, time
        if due := time >= min(self._review_at, self._beat_at):
            stretch.keep_inside(sense.position, situation)
            self._unreserved.peers = near
            self._review(sense, situation, now)
        if due or self._news:
            self._ask(time)
        if self._decision.stays or not self._reservations.held:
            command = driver.record(sense.time, situation, STOP)
        else:
            command = driver.follow(sense, situation, stretch.end)
        self._moving, self.reason = command != STOP, self._why_it_waits(time)
        self.is_due = self._reservations.urgent or time >= self._beat_at
        return command

    def halt(self, sense: Sense, fresh: bool, now: float) -> None:
        time, self.goal, self.reason = now * self.pace, None, None
        if self._reservations.plan:
            if fresh:
                self._stretch.keep_inside(sense.position, self._driver.observe(sense, ()))
            self._moving, self._review_at = False, -math.inf
            self._decide(self._stopping())
            self._ask(time)
            self.is_due = self._reservations.urgent or time >= self._beat_at

    def review(self, position: Point, idle: bool, now: float, posts: list[Post]) -> None:
        fleet, reason = self._fleet, self.reason
        self._neighbourhood.follow(position, now * self.pace, now, posts)
        if reason is not None and reason.robot in self._reservations.neighbours:
            reason = None
        passage = self._unreserved.request(reason, self._stretch.sight, now * self.pace)
        if passage is not None:
            posts.append((fleet.topics.of(PASSAGE, fleet.robot, cell_of(position)), passage, False))

    def reservation(self, now: float) -> Reservation | None:
        decision, traffic, time = self._decision, self._right_of_way, now * self.pace
        self.is_due, self._beat_at = False, time + 0.99 * BEAT_SECONDS
        if not self._reservations.plan:
            return None
        stays = decision.stays or not self._reservations.held
        more = Announcement(decision.rank, stays, traffic.goal, traffic.queue.turn)
        return self._stretch.message(decision.end, more, time)

    def _review(self, sense: Sense, situation: Situation, now: float) -> None:
        """Choose the route, and how far along it to ask."""
        driver, stretch, traffic = self._driver, self._stretch, self._right_of_way
        route, time = driver.tracker.route, now * self.pace
        self._review_at, self._reviewed_at = time + BEAT_SECONDS, time
        if route is not self._decision.route or driver.is_stalled:
            traffic.forget_route()
        if self._stays or not self._reservations.held:
            self._decide(self._stopping())
            return
        commit = fork = stretch.commit
        if self._moving:
            speed = situation.speed or driver.max_speed
            lead = driver.tracker.needed - route.travelled + _FORK_SECONDS * speed
            fork = max(min(route.index_at(lead), stretch.end), commit)
        others = self._neighbourhood.others(time)
        others += self._unreserved.others(sense, others, self._moving, time)
        waits_for = self.reason.robot if self.reason and self._reservations.asked == 1 else None
        pace = Pace(commit, fork, bool(situation.speed), waits_for)
        decision = traffic.review(route, pace, others, self._fleet_time(now))
        if decision.route is not route:
            stretch.switch(decision.route, fork)
        self._decide(decision)
        if traffic.making_way.escape is not None and traffic.making_way.other is None:
            self._unreserved.escape_from(traffic.making_way.escape.other.robot, time)
        driver.destination = traffic.goal if traffic.leads_to_goal else None
        if decision.reason is not None and decision.reason.cause is Cause.PLANNING:
            self._review_at = time

    def _decide(self, decision: Decision) -> None:
        self._reservations.urgent |= decision.stays != self._decision.stays
        self._decision = decision

    def _stopping(self) -> Decision:
        route, commit = self._driver.tracker.route, self._stretch.commit
        if route is not self._decision.route:
            self._right_of_way.forget_route()
        return Decision(route, commit, commit, self._decision.rank, stays=True)

    def _ask(self, time: float) -> None:
        decision, held, self._news = self._decision, self._reservations.held, False
        self._stretch.ask(decision.limit, decision.end, decision.rank, time)
        if self._reservations.held and not held:
            self._review_at = time

    def _fleet_time(self, now: float) -> float:
        return self._fleet.membership.rounds.time(now) * self.pace

    def _why_it_waits(self, time: float) -> Reason | None:
        reservations, decision, end = self._reservations, self._decision, self._stretch.end
        route = self._driver.tracker.route
        if route.along[end] - route.travelled > self._driver.radius / 2:
            return decision.reason if self._right_of_way.making_way.other else None
        if end >= decision.limit and reservations.held:
            return decision.reason
        if reservations.echoes.is_cut_off(time):
            return _CUT_OFF
        if not reservations.echoes.has_listened:
            return _LISTENING
        if reservations.asked <= max(reservations.held, 1) and reservations.blocker:
            return self._neighbourhood.reason_for(reservations.blocker)
        if reservations.awaits:
            return waiting_for(reservations.awaits[0], "has yet to agree to its route")
        return _ASKING
