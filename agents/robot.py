"""The robot's core: messages and time go in, messages and a velocity come out. It does no I/O."""

import math
import random

from msgspec.structs import replace

from ..broker.causes import Cause
from ..broker.errors import InputError
from ..broker.geometry import Point
from ..broker.limits import MAX_ROBOTS, check_id
from ..broker.logs import LogThrottle
from ..broker.messages import (
    Command,
    Config,
    FloorPart,
    Message,
    Passage,
    Record,
    Sense,
    Sighting,
    State,
    Task,
    Way,
)
from ..broker.node import Post
from ..broker.store import Store
from ..broker.topics import (
    CONFIG,
    EVERYBODY,
    FLOOR,
    STATE,
    VOUCH,
    Topics,
    cell_of,
)
from .bodies.link import BodyLink, Limits
from .fleet.floor_feed import FloorFeed
from .fleet.listener import Listener
from .fleet.membership import Membership
from .fleet.peers import Peers
from .fleet.subscriptions import Subscriptions
from .game.chooser import Chooser
from .motion.driver import Driver
from .progress.reason import Reason
from .registry import Registry
from .reporter import Reporter
from .traffic.driver import FloorDriver
from .traffic.requests import Ways
from .work.executor import Executor
from .work.jobs.desk import JobDesk
from .work.jobs.offers import KIND

_REVIEW_SECONDS = 0.5
_STOPPED: Point = (0.0, 0.0)
_NO_BODY = Command(tick=None, velocity=_STOPPED)


class Robot:
    """One agent. Feed it with `receive`, and call `step` on each sensing or each `period`.

    `command` is what its body should do now, and `reason` why it stands still or has left work.
    """

    def __init__(
        self, robot_id: str, topics: Topics, incarnation: int, registry: Registry, body: BodyLink
    ) -> None:
        self.id = check_id(robot_id, "robot id")
        self.body = body
        self.store = store = Store(topics, LogThrottle(5.0, self._log_context))
        self.membership = Membership(robot_id, incarnation, topics, store)
        self.command = _NO_BODY
        self.reason: Reason | None = None
        self.peers: Peers | None = None
        self._topics = topics
        self._jobs = jobs = JobDesk(robot_id, topics, store, self.membership)
        known = registry.behaviours | {KIND: jobs.offers.behaviour()}
        self._executor = Executor(known, LogThrottle(30.0, self._log_context))
        self._chooser = Chooser(
            robot_id,
            store,
            self.membership,
            self._executor,
            registry.policies,
            LogThrottle(30.0, self._log_context),
        )
        self._reporter = Reporter(store, self.membership, self._chooser, self._log_context)
        self._subscriptions = Subscriptions()
        self._subscriptions.set("own", [*body.filters, topics.of(VOUCH, "+", robot_id)])
        self._ways = Ways(robot_id, topics, self._subscriptions)
        self._floors = FloorFeed(topics, self._subscriptions)
        self._listener = Listener(
            robot_id, topics, self._subscriptions, store, self.membership, jobs.ledger
        )
        self._config: Config | None = None
        self._limits: Limits | None = None
        self._driver: Driver | Reason = Reason(Cause.JOINING, "it has no body")
        self._rng = random.Random()
        self._goal: Point | None = None
        self._velocities: list[Point] = []
        self._task_changes = -1
        # Of the robot's own seconds: the body's in each, and how long a sensing can be used.
        self._pace, self._horizon = 1.0, 0.0
        self._joined = self._able = False
        self._review_due = -math.inf

    @property
    def subscriptions(self) -> frozenset[str]:
        return self._subscriptions.filters

    @property
    def period(self) -> float:
        """Seconds of the robot's own clock between two sensings."""
        config = self.store.config
        return (self._limits or config).motion.dt / self.body.pace(config)

    @property
    def time(self) -> float | None:
        """The time of the last sensing: simulated time, for a simulated body."""
        return None if self.body.sense is None else self.body.sense.time

    def connect(self, now: float) -> str:
        self._jobs.connect(now)
        return self.membership.connect(now)

    def receive(self, topic: str, message: Message | None, retained: bool, now: float) -> None:
        if type(message) is Record:
            self.store.take_record(topic, message, retained, now)
            self.membership.hear(topic, message, retained, now)
            if message.floor and self._floors.floor is None and not retained:
                self._floors.hear_of_one(now)
        elif type(message) is Sense:
            self.body.take(message, now)
            return
        elif type(message) is Way or type(message) is Passage:
            sense, driver = self.body.sense, self._driver
            if sense is not None and not isinstance(driver, Reason):
                self._ways.hear(topic, message, sense.position, driver, self.command.task is None)
            return
        elif type(message) is FloorPart or (not message and self._topics.split(topic)[0] is FLOOR):
            self._floors.receive(topic, message, now)
        elif type(message) is not State:
            if message is None and topic == self._topics.of(CONFIG):
                message = Config()  # As for a robot that joins later.
            self.store.receive(topic, message, retained, now)
            if type(message) is not Task:
                self._jobs.receive(topic, message, retained, now)
            if retained:
                self.membership.note_backlog(now)
        if self.peers is not None:
            self.peers.receive(topic, message, retained, now)

    def refuse(self, topic: str, cause: str) -> None:
        self.store.refuse(topic, cause)
        self._jobs.refuse(topic, cause)
        self._floors.refuse(topic, cause)

    def step(self, now: float) -> list[Post]:
        """Play and work. A command for a simulated body is the last of the posts."""
        body, membership, config = self.body, self.membership, self.store.config
        posts: list[Post] = []
        driver, sense, limits = self._driver, body.sense, body.limits(config)
        unchanged = limits is self._limits and config is self._config
        if self._floors.in_use or config.floor:
            self._floors.follow(config, now)
            unchanged = unchanged and not self._floors.changed
        if not unchanged or now > body.sensed_at + config.rules.lease:
            driver = self._equip(config, limits, now)
        playing = self._chooser.needs_counts and not isinstance(driver, Reason)
        # Real bodies also learn from records who is silent, and whether the fleet is paused.
        listening = self.peers is not None and not self._joined
        jobs = self._jobs
        membership.check(now, listening or playing or (jobs.in_use and jobs.wants_records(now)))
        if jobs.in_use:
            jobs.keep_books(self._executor, now)
        if not self._joined:
            self._joined = membership.caught_up if listening else membership.fresh
        draw_due = membership.rounds.advance(now, config.rules.round, membership.round_trip)
        answered, body.unanswered = body.unanswered, False
        if isinstance(driver, Reason) or sense is None:
            self.command, answered = _NO_BODY, False
            self.reason = driver if isinstance(driver, Reason) else None
            self._executor.release()
            jobs.declare(able=False)
            if sense is not None:
                jobs.report(self.reason, sense, now)
            membership.declare(jobs.job, {})
        else:
            self._work(driver, sense, draw_due, answered, now, posts)
            if now >= self._review_due:
                self._review_due = now + _REVIEW_SECONDS / self._pace
                self._review(driver, sense, now, posts)
        if self._listener.step(self.peers, now):
            jobs.note_loss(now)
        if jobs.in_use:
            jobs.flush(now, posts)
        record_due = now >= membership.due or jobs.urgent
        if record_due or self._reporter.is_due(now) or self.peers:
            self._publish(record_due, now, posts)
        body.send(self.command, answered, now, posts)
        return posts

    def _log_context(self) -> dict[str, object]:
        return {"robot": self.id, "time": self.time}

    def _equip(self, config: Config, limits: Limits | Reason, now: float) -> Driver | Reason:
        """The driver for the present body and configuration; or, while there is none, why."""
        if isinstance(limits, Reason):
            return limits
        if now > self.body.sensed_at + config.rules.lease:
            return self.body.trouble or Reason(
                Cause.NO_SENSING, "its body has been silent for a lease"
            )
        self._fit(config, limits, now)
        return self._driver

    def _fit(self, config: Config, limits: Limits, now: float) -> None:
        """Make anew only what has changed, so that the robot keeps its task where it can."""
        old = self._config
        if old is None or (
            not limits.real and (old.seed, old.epoch) != (config.seed, config.epoch)
        ):
            self._rng = random.Random(f"{config.seed}/{self.id}")
            self._executor.reset()
        if self._floors.changed or limits != self._limits:
            floor, self._floors.changed = self._floors.floor, False
            self.membership.record = replace(self.membership.record, floor=self._floors.id)
            turn = self._rng.uniform(0, math.tau)
            parts = limits.motion, limits.type, limits.sensor, turn, self._log_context
            try:
                self._driver = FloorDriver(*parts, floor, self.id) if floor else Driver(*parts)
            except InputError as error:
                if limits.real:
                    raise
                self._driver = Reason(
                    Cause.STOPPED, f"the fleet's configuration is unsafe: {error}"
                )
        self._config, self._limits, self._task_changes = config, limits, -1
        self._pace = self.body.pace(config)
        self._horizon = limits.motion.horizon / self._pace
        self._chooser.fit(config, now)
        if not isinstance(driver := self._driver, Reason):
            self._executor.fit(config, limits.motion, limits.type, driver, self._rng)
            self._chooser.fit_driver(driver)
            self._jobs.fit(limits.motion, limits.type, driver)
            if limits.real and self.peers is None:
                self.peers = Peers(self.id, self._topics, self.store, limits, driver.earshot)
                self._jobs.roster.place_of = self.peers.place_of
                self._listener.follow_departures()

    def _work(
        self, driver: Driver, sense: Sense, draw_due: bool, new: bool, now: float, posts: list[Post]
    ) -> None:
        store, body, executor, jobs = self.store, self.body, self._executor, self._jobs
        if changed := self._task_changes != store.task_changes:
            self._task_changes = store.task_changes
            executor.follow(store.tasks, sense)
        if body.failure is not None:
            executor.give_up(body.failure, sense.time)
            body.failure = None
        in_time = now <= body.sensed_at + self._horizon
        halt = (
            body.trouble
            if in_time
            else body.trouble or Reason(Cause.NO_SENSING, "the last one is too old")
        )
        if store.pauses or not self._joined:
            halt = self._pause(sense, now) or halt
        lost = self._floors.trouble
        if lost is None and isinstance(driver, FloorDriver):
            firm = sense.busy or jobs.is_at_work or executor.is_at_work
            lost = driver.prepare(sense, self.membership.rounds.time(now), firm)
        halt = halt or lost
        if draw_due and self.membership.fresh and halt is None and not jobs.holds_the_robot:
            self._chooser.play(sense, now)
        peers, doubt, self._able = self.peers, None, not (lost or store.pauses.get(self.id))
        if peers is not None and self._limits is not None and not self._limits.sensor:
            doubt = peers.doubt(sense.position, now)
            self._able = self._able and peers.deafness(now) < store.config.rules.heartbeat
        if halt is not None:
            self._goal, task = None, jobs.job or executor.task
            self.command = Command(tick=sense.tick, velocity=_STOPPED, task=task)
        elif new:
            self._drive(driver, sense, doubt is None, now)
            if doubt is None and isinstance(driver, FloorDriver):
                self._ways.ask_passage(sense.position, driver, posts)
        if jobs.in_use:
            jobs.report(halt, sense, now)
        if jobs.in_use and jobs.job is not None:
            executor.release()
            self._chooser.look_ahead(None if halt else jobs.ending(), sense, now)
        else:
            self._chooser.declare(sense, now, self._able, changed)
        self.reason = (
            halt
            or body.drive_trouble
            or (None if self.membership.fresh else self.membership.trouble(now))
            or doubt
            or (
                Reason(Cause.ACTING, "its body is still carrying out an action")
                if sense.busy
                else None
            )
            or driver.reason
            or (jobs.reason if jobs.in_use else None)
            or self._chooser.reason
            or executor.reason
        )

    def _drive(self, driver: Driver, sense: Sense, may_move: bool, now: float) -> None:
        store, executor, jobs, peers = self.store, self._executor, self._jobs, self.peers
        move = executor.move(sense, store.tasks)
        idle = None if self._chooser.lingers else store.config.idle
        goal, action = move or (self._ways.idling.goal(sense, idle, driver), None)
        task, order = executor.task, None
        if jobs.in_use:
            goal = jobs.steer(sense, driver, executor, goal, now)
            task, order = jobs.job or executor.task, jobs.order
        near = () if peers is None else peers.around(sense.position, now)
        velocity = driver.velocity(sense, goal, near) if may_move else _STOPPED
        self._goal = goal
        self._velocities.append(velocity)
        self.command = Command(
            tick=sense.tick, velocity=velocity, task=task, action=action, perform=order
        )

    def _pause(self, sense: Sense, now: float) -> Reason | None:
        pauses = self.store.pauses
        if pauses.get(self.id):
            if not self._executor.committed(sense):
                self._executor.release()
            return Reason(Cause.PAUSED, "`nashfleet resume ID` lets it go on")
        if pauses.get(EVERYBODY):
            return Reason(Cause.PAUSED, "`nashfleet resume` lets the fleet go on")
        if not self._joined:
            # Until then it cannot know of a pause.
            return self.membership.trouble(now) or Reason(Cause.JOINING, "it listens for its peers")
        return None

    def _review(self, driver: Driver, sense: Sense, now: float, posts: list[Post]) -> None:
        """What need not be done on every step."""
        executor, goal, position = self._executor, self._goal, sense.position
        if self.peers is not None:
            self.peers.tidy(self._subscriptions, now, posts)
        jobs, name = self._jobs, self.command.task
        # The mean, since a robot that jostles may be sampled at the same swing each time.
        velocity, self._velocities = _mean(self._velocities), []
        jobs.declare(self._able and not executor.rests(sense))
        if jobs.job is not None:
            jobs.watch(sense, goal, velocity, 4 * driver.clearance)
        elif executor.task is not None and goal is not None:
            near = self._near_enough(executor.task, driver)
            executor.watch(sense, velocity, self.store.tasks[executor.task], near)
            if jobs.in_use:
                jobs.watch_approach(sense, driver, now)
        self._ways.review(position, goal, driver, name is None, posts)

    def _near_enough(self, task: str, driver: Driver) -> float:
        """Robots that share a place stand round it."""
        if (tolerance := self._jobs.tolerance()) is not None:
            return tolerance
        if self.membership.caught_up:
            others = self._reporter.census.assigned.get(task, 1) - 1
        else:
            others = min(math.ceil(self.store.tasks[task].gamma) - 1, MAX_ROBOTS)
        return driver.arrival + 1.5 * driver.clearance * math.sqrt(max(others, 0))

    def _publish(self, record_due: bool, now: float, posts: list[Post]) -> None:
        """A real body's state goes out on each step, since peers steer by it."""
        membership, peers, sense = self.membership, self.peers, self.body.sense
        driver, position = self._driver, sense.position if sense else None
        sighting: Sighting | None = None
        if peers is not None and sense is not None:
            incarnation = membership.record.incarnation
            speed = 0.0 if isinstance(driver, Reason) else driver.speed_bound(sense.time)
            sighting = peers.locate(incarnation, sense.position, speed, now)
        if record_due:
            self._jobs.urgent = False
            membership.publish(now, sighting, peers.repeated(now) if peers else {}, posts)
        if not self._reporter.is_due(now) and peers is None:
            return
        driving = self._goal is not None or self.command.velocity != _STOPPED
        filtering = driving and not isinstance(driver, Reason) and driver.acting
        cannot = self._executor.capabilities.cannot | self._jobs.offers.cannot
        state = self._reporter.state(
            sense, self.command, filtering, self.reason, cannot, sighting, now
        )
        topic = self._topics.of(STATE, self.id, cell_of(position))
        posts.append((topic, state, sighting is not None))
        if peers is not None:
            peers.move_to(topic, posts)


def _mean(points: list[Point]) -> Point:
    total_x = total_y = 0.0
    for x, y in points:
        total_x, total_y = total_x + x, total_y + y
    return (total_x / len(points), total_y / len(points)) if points else _STOPPED
