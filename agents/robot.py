"""The robot's core: messages and time go in, messages and a velocity come out. It does no I/O."""

import math
import random

from ..broker.causes import Cause
from ..broker.errors import InputError
from ..broker.floors.plan import Floor
from ..broker.limits import check_id
from ..broker.messages import (
    Command,
    Config,
    Job,
    Message,
    Passage,
    Progress,
    Record,
    Sense,
    State,
    Unloaded,
    Way,
)
from ..broker.node import Post
from ..broker.topics import Topics
from .bodies.link import BodyLink, Limits
from .fleet.host import Host
from .fleet.view import Fleet, View
from .game.scheduler import Scheduler
from .motion.driver import Driver
from .motion.floor_driver import FloorDriver
from .progress.monitor import CHECK_SECONDS, ProgressMonitor
from .progress.reason import Reason
from .registry import Registry
from .reporter import Reporter
from .traffic.floor_stage import FloorTraffic
from .traffic.stage import STOP, Traffic
from .work.activity import Intent

_NO_BODY = Command(tick=None, velocity=STOP)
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
        fleet.subscriptions.set("body", body.filters)
        self._traffic: Traffic | None = None
        self._unfit: Reason | None = None
        self._monitor: ProgressMonitor | None = None
        # What the driver was made for.
        self._config: Config | None = None
        self._limits: Limits | None = None
        self._floor: Floor | None = None
        self._rng = random.Random()
        self._numbers = incarnation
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
        if type(message) is Record:
            self.fleet.hear_record(topic, message, retained, now)
        elif type(message) is Sense:
            self.body.take(message, now)
        elif type(message) is State or type(message) is Way or type(message) is Passage:
            robot, peers = self.fleet.topics.split(topic)[1], self.fleet.peers
            if (
                type(message) is State
                and peers
                and not peers.hear_state(robot, topic, message, retained, now)
            ):
                return
            if self.body.sense is not None and self._traffic is not None:
                self._traffic.hear(robot, message, self.body.sense, now)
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
        fleet, body, work, jobs = self.fleet, self.body, self.work, self.work.jobs
        trouble, traffic, sense = self._equip(now), self._traffic, body.sense
        playing = work.chooser.needs_counts and trouble is None
        draw_due = fleet.update(now, playing or (jobs.in_use and jobs.wants_records(now)))
        if trouble is None and sense is not None and traffic is not None:
            view = self._view(traffic, sense, draw_due, now)
            intent = work.step(view, sense, now)
            delay = self._drive(traffic, sense, view, intent, now)
            halt, sensed = view.halt, view.sensed
        else:
            self._stand_down(now)
            halt, delay, sensed = trouble, trouble, False
        if now >= self._check_due and sense is not None:
            self._check_progress(sense, delay, now, posts)
        fleet.resubscribe(now)
        jobs.flush(now, posts)
        if self._reporter.is_due(traffic, now):
            reason = halt or self.membership.trouble(now) or delay or work.reason
            self._reporter.publish(sense, traffic, self.command, reason, now, posts)
        body.send(self.command, sensed, now, posts)
        return posts

    def _view(self, traffic: Traffic, sense: Sense, draw_due: bool, now: float) -> View:
        """Whether the fleet, the floor and the body let the robot move and take work."""
        fleet, body = self.fleet, self.body
        if body.failure is not None:
            self.work.executor.give_up(body.take_failure(), sense.time)
        lost, in_touch = fleet.floors.trouble, True
        if self._floor is not None or fleet.peers is not None:  # Else it needs only its sensor.
            lost, in_touch = lost or traffic.prepare(sense, now), traffic.is_in_touch(now)
        halt = fleet.pause(now) or body.trouble
        if halt is None and now > body.sensed_at + self._horizon:
            halt = Reason(Cause.NO_SENSING, "the last one is too old")
        off_duty = self.store.pauses.get(self.id, False)
        jammed = self._monitor is not None and self._monitor.jammed
        able = in_touch and not (lost or off_duty or jammed)
        return View(halt or lost, off_duty, able, draw_due, body.unanswered)

    def _drive(
        self, traffic: Traffic, sense: Sense, view: View, intent: Intent, now: float
    ) -> Reason | None:
        """Turn the intent into a command. Returns what keeps the robot from its goal."""
        task, monitor = self.work.executor.task, self._monitor
        assert monitor is not None
        if view.halt is not None:
            traffic.halt(sense, self._has_sensing(now), now)
            self.command = Command(tick=sense.tick, velocity=STOP, task=task)
        elif view.sensed:
            stays = sense.busy or intent.holds_position or monitor.jammed
            self.command = Command(
                tick=sense.tick,
                velocity=traffic.drive(sense, intent.goal, stays, now),
                task=task,
                action=intent.action,
                perform=intent.perform,
            )
        monitor.record(self.command.velocity)
        busy = _BUSY if sense.busy else None
        return view.halt or self.body.drive_trouble or busy or traffic.reason

    def _stand_down(self, now: float) -> None:
        self.work.stand_down(self.body.sense, now)
        self.command = _NO_BODY
        if self.body.sense is not None and self._traffic is not None:
            self._traffic.halt(self.body.sense, False, now)

    def _has_sensing(self, now: float) -> bool:
        return self.body.trouble is None and now <= self.body.sensed_at + self._horizon

    def _check_progress(
        self, sense: Sense, delay: Reason | None, now: float, posts: list[Post]
    ) -> None:
        """A few times a second, with whatever else need not be done on every step."""
        self._check_due, remaining = now + CHECK_SECONDS / self._pace, None
        if (traffic := self._traffic) is not None:
            remaining = traffic.goal and traffic.driver.remaining(sense.position, traffic.goal)
            traffic.review(sense.position, self.command.task is None, now, posts)
        if self._monitor is not None:
            self.work.check_progress(self._monitor, sense, remaining, delay, now)

    def _equip(self, now: float) -> Reason | None:
        """Fit the stages to the present body, floor and configuration; or say why that fails."""
        config, floors = self.store.config, self.fleet.floors
        if floors.in_use or config.floor:
            floors.follow(config, now)
        if not isinstance(limits := self.body.limits(config), Limits):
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
        return self._unfit

    def _fit(self, config: Config, limits: Limits, floor: Floor | None, now: float) -> None:
        """Make anew only what has changed, so that the robot keeps its task where it can."""
        old = self._config
        if old is None or (
            not limits.real and (old.seed, old.epoch) != (config.seed, config.epoch)
        ):
            self._rng = random.Random(f"{config.seed}/{self.id}")
            self.work.stand_down(self.body.sense, now)
        if floor is not self._floor or limits != self._limits:
            made = self._make_traffic(limits, floor)
            self._traffic, self._unfit = (None, made) if isinstance(made, Reason) else (made, None)
        self._config, self._limits, self._floor = config, limits, floor
        self._pace = self.body.pace(config)
        self._horizon = limits.motion.horizon / self._pace
        self.work.chooser.fit(config, now)
        if (traffic := self._traffic) is not None:
            traffic.pace = self._pace
            self.work.fit(config, limits, traffic.driver, self._rng)

    def _make_traffic(self, limits: Limits, floor: Floor | None) -> Traffic | Reason:
        fleet, turn = self.fleet, self._rng.uniform(0, math.tau)
        parts = limits.motion, limits.type, limits.sensor, turn, self._log_context
        try:
            driver = FloorDriver(*parts, floor) if floor else Driver(*parts)
        except InputError as error:
            if limits.real:
                raise
            return Reason(Cause.STOPPED, f"the fleet's configuration is unsafe: {error}")
        self._monitor = ProgressMonitor(limits.motion, limits.type.max_speed, driver.clearance)
        if limits.real:
            fleet.follow_peers(limits, driver.earshot, self.body)
        if isinstance(driver, FloorDriver):
            self._numbers += 2**24  # Beyond those of its reservations on the last floor.
            return FloorTraffic(fleet, driver, self._numbers)
        return Traffic(fleet, driver)

    def _log_context(self) -> dict[str, object]:
        return {"robot": self.id, "time": self.time}
