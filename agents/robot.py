"""The robot's core: messages and time go in, messages and a velocity come out. It does no I/O."""

import math
import random

from ..broker.causes import Cause
from ..broker.errors import InputError
from ..broker.floors.plan import Floor
from ..broker.geometry import Point
from ..broker.limits import check_id
from ..broker.messages import Command, Config, Job, Message, Passage, Progress, Sense, Unloaded, Way
from ..broker.node import Post
from ..broker.topics import Topics
from .bodies.link import BodyLink, Limits
from .fleet.host import Host
from .fleet.view import Fleet, View
from .game.scheduler import Scheduler
from .motion.driver import Driver
from .progress.monitor import CHECK_SECONDS, ProgressMonitor
from .progress.reason import Reason
from .registry import Registry
from .reporter import Reporter
from .traffic.driver import FloorDriver
from .traffic.requests import Ways
from .work.activity import Intent

_STOPPED: Point = (0.0, 0.0)
_NO_BODY = Command(tick=None, velocity=_STOPPED)
_BUSY = Reason(Cause.ACTING, "its body is still carrying out an action")


class Robot:
    """One agent. Feed it with `receive`, and call `step` on each sensing or each `period`.

    `command` is what its body should do now.
    """

    def __init__(
        self,
        robot_id: str,
        topics: Topics,
        incarnation: int,
        registry: Registry,
        body: BodyLink,
        host: Host | None = None,
    ) -> None:
        self.id = check_id(robot_id, "robot id")
        self.body = body
        self.command = _NO_BODY
        self.fleet = fleet = Fleet(robot_id, topics, incarnation, host or Host(), self._log_context)
        self.store, self.membership = fleet.store, fleet.membership
        self.work = Scheduler(fleet, registry.behaviours, registry.policies, self._log_context)
        self._reporter = Reporter(fleet, self.work, self._log_context)
        self._ways = Ways(robot_id, topics, fleet.subscriptions)
        fleet.subscriptions.set("body", body.filters)
        self._driver: Driver | Reason = Reason(Cause.JOINING, "it has no body")
        self._monitor: ProgressMonitor | None = None
        # What the driver was made for.
        self._config: Config | None = None
        self._limits: Limits | None = None
        self._floor: Floor | None = None
        self._rng = random.Random()
        self._goal: Point | None = None
        # Of the robot's own seconds: the body's in each, and how long a sensing can be used.
        self._pace, self._horizon = 1.0, 0.0
        self._check_due = -math.inf
        for topic, message in fleet.host.kept(topics):
            self.receive(topic, message, True, -math.inf)

    @property
    def subscriptions(self) -> frozenset[str]:
        return self.fleet.subscriptions.filters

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
        self.work.jobs.connect(now)
        return self.membership.connect(now)

    def receive(self, topic: str, message: Message | None, retained: bool, now: float) -> None:
        if type(message) is Sense:
            self.body.take(message, now)
        elif type(message) is Way or type(message) is Passage:
            sense, driver = self.body.sense, self._driver
            if sense is not None and not isinstance(driver, Reason):
                self._ways.hear(topic, message, sense.position, driver, self.command.task is None)
        else:
            self.fleet.receive(topic, message, retained, now)
            if message is None or type(message) in (Progress, Job, Unloaded):
                self.work.jobs.receive(topic, message, retained, now)

    def refuse(self, topic: str, cause: str) -> None:
        self.fleet.refuse(topic, cause)
        self.work.jobs.refuse(topic, cause)

    def step(self, now: float) -> list[Post]:
        """One pass down the pipeline. A command for a simulated body is the last of the posts."""
        posts: list[Post] = []
        body, work = self.body, self.work
        driver, sense = self._equip(now), body.sense
        playing = work.chooser.needs_counts and not isinstance(driver, Reason)
        draw_due = self.fleet.update(now, playing or work.jobs.wants_records(now))
        if isinstance(driver, Reason) or sense is None:
            work.stand_down(sense, now)
            self.command, self._goal, sensed = _NO_BODY, None, False
            halt = delay = driver if isinstance(driver, Reason) else None
        else:
            view = self._view(driver, sense, draw_due, now)
            intent = work.step(view, sense, now)
            delay = self._drive(driver, sense, view, intent, now, posts)
            halt, sensed = view.halt, view.sensed
        if now >= self._check_due and sense is not None:
            self._check_progress(driver, sense, delay, now, posts)
        self.fleet.resubscribe(now)
        work.jobs.flush(now, posts)
        if self._reporter.is_due(now):
            reason = halt or self.membership.trouble(now) or delay or work.reason
            self._publish(sense, reason, now, posts)
        body.send(self.command, sensed, now, posts)
        return posts

    def _view(self, driver: Driver, sense: Sense, draw_due: bool, now: float) -> View:
        """Whether the fleet, the floor and the body let the robot move and take work."""
        fleet, body = self.fleet, self.body
        if body.failure is not None:
            self.work.executor.give_up(body.take_failure(), sense.time)
        lost = fleet.floors.trouble
        if lost is None and isinstance(driver, FloorDriver):
            holds = sense.busy or self.work.intent.holds_position
            lost = driver.prepare(sense, self.membership.rounds.time(now), holds)
        halt = fleet.pause(now) or body.trouble
        if halt is None and now > body.sensed_at + self._horizon:
            halt = Reason(Cause.NO_SENSING, "the last one is too old")
        off_duty = self.store.pauses.get(self.id, False)
        able = not (lost or off_duty or (self._monitor and self._monitor.jammed))
        if fleet.peers is not None and self._limits is not None and not self._limits.sensor:
            able = able and fleet.peers.deafness(now) < self.store.config.rules.heartbeat
        return View(halt or lost, off_duty, able, draw_due, body.unanswered)

    def _drive(
        self,
        driver: Driver,
        sense: Sense,
        view: View,
        intent: Intent,
        now: float,
        posts: list[Post],
    ) -> Reason | None:
        """Turn the intent into a command. Returns what keeps the robot from its goal."""
        peers, task, doubt = self.fleet.peers, self.work.executor.task, None
        if view.halt is not None:
            self._goal, self.command = None, Command(tick=sense.tick, velocity=_STOPPED, task=task)
        else:
            if peers is not None and self._limits is not None and not self._limits.sensor:
                doubt = peers.doubt(sense.position, now)
            if view.sensed:
                free = task is None and not intent.holds_position
                goal = self._goal = (free and self._ways.idling.aside(sense, driver)) or intent.goal
                near = () if peers is None else peers.around(sense.position, now)
                self.command = Command(
                    tick=sense.tick,
                    velocity=_STOPPED if doubt else driver.velocity(sense, goal, near),
                    task=task,
                    action=intent.action,
                    perform=intent.perform,
                )
                if doubt is None and isinstance(driver, FloorDriver):
                    self._ways.ask_passage(sense.position, driver, posts)
        if self._monitor is not None:
            self._monitor.record(self.command.velocity)
        return (
            view.halt
            or self.body.drive_trouble
            or doubt
            or (_BUSY if sense.busy else None)
            or driver.reason
        )

    def _check_progress(
        self,
        driver: Driver | Reason,
        sense: Sense,
        delay: Reason | None,
        now: float,
        posts: list[Post],
    ) -> None:
        """A few times a second, with whatever else need not be done on every step."""
        self._check_due = now + CHECK_SECONDS / self._pace
        position, goal, remaining = sense.position, self._goal, None
        if not isinstance(driver, Reason):
            remaining = goal and driver.remaining(position, goal)
            if self.fleet.peers is not None:
                self.fleet.peers.tidy(self.fleet.subscriptions, now, posts)
            self._ways.review(position, goal, driver, self.command.task is None, posts)
        if self._monitor is not None:
            self.work.check_progress(self._monitor, sense, remaining, delay, now)

    def _publish(
        self, sense: Sense | None, reason: Reason | None, now: float, posts: list[Post]
    ) -> None:
        driver = None if isinstance(self._driver, Reason) else self._driver
        driving = self._goal is not None or self.command.velocity != _STOPPED
        self._reporter.publish(sense, driver, driving, self.command, reason, now, posts)

    def _equip(self, now: float) -> Driver | Reason:
        """The driver for the present body, floor and configuration, or why there is none."""
        config, floors = self.store.config, self.fleet.floors
        if floors.in_use or config.floor:
            floors.follow(config, now)
        if isinstance(limits := self.body.limits(config), Reason):
            return limits
        if now > self.body.sensed_at + config.rules.lease:
            silent = Reason(Cause.NO_SENSING, "its body has been silent for a lease")
            return self.body.trouble or silent
        if (
            limits is not self._limits
            or config is not self._config
            or floors.floor is not self._floor
        ):
            self._fit(config, limits, floors.floor, now)
        return self._driver

    def _fit(self, config: Config, limits: Limits, floor: Floor | None, now: float) -> None:
        """Make anew only what has changed, so that the robot keeps its task where it can."""
        old = self._config
        if old is None or (
            not limits.real and (old.seed, old.epoch) != (config.seed, config.epoch)
        ):
            self._rng = random.Random(f"{config.seed}/{self.id}")
            self.work.stand_down(self.body.sense, now)
        if floor is not self._floor or limits != self._limits:
            turn = self._rng.uniform(0, math.tau)
            parts = limits.motion, limits.type, limits.sensor, turn, self._log_context
            try:
                driver = FloorDriver(*parts, floor, self.id) if floor else Driver(*parts)
            except InputError as error:
                if limits.real:
                    raise
                self._driver = Reason(
                    Cause.STOPPED, f"the fleet's configuration is unsafe: {error}"
                )
            else:
                self._driver = driver
                speed = limits.type.max_speed
                self._monitor = ProgressMonitor(limits.motion, speed, driver.clearance)
        self._config, self._limits, self._floor = config, limits, floor
        self._pace = self.body.pace(config)
        self._horizon = limits.motion.horizon / self._pace
        self.work.chooser.fit(config, now)
        if not isinstance(driver := self._driver, Reason):
            self.work.fit(config, limits, driver, self._rng)
            if limits.real:
                self.fleet.follow_peers(limits, driver.earshot)

    def _log_context(self) -> dict[str, object]:
        return {"robot": self.id, "time": self.time}
