"""The robot's core: messages and time go in, messages and a velocity come out. It does no I/O."""

import math
import random
from typing import NamedTuple

import structlog

from ..broker.errors import InputError
from ..broker.geometry import Point
from ..broker.limits import check_id
from ..broker.logs import LogThrottle
from ..broker.messages import (
    Census,
    Command,
    Config,
    Message,
    Motion,
    Reasons,
    Record,
    RobotType,
    Sense,
    State,
)
from ..broker.node import Post
from ..broker.store import Store
from ..broker.topics import COMMAND, CONFIG, RECORD, SENSE, STATE, TASK, Topics, cell_of
from .game.draw import needs_counts, play, see_game
from .game.policy import Policy
from .membership import Membership
from .registry import Registry
from .work.executor import Executor

_STATE_SECONDS = 0.5
_STOPPED: Point = (0.0, 0.0)


class OwnBody(NamedTuple):
    """The limits of a real body. They come from its owner, never from a message."""

    motion: Motion
    type: RobotType


class Robot:
    """One agent. Feed it with `receive`, and call `step` on each sensing or each `period`.

    Without `own`, it asks the world for a body and exchanges sense and command messages. With
    `own`, its owner calls `sense` and reads `command`.
    """

    def __init__(
        self,
        robot_id: str,
        topics: Topics,
        incarnation: int,
        registry: Registry,
        *,
        wanted_type: str | None = None,
        own: OwnBody | None = None,
    ) -> None:
        self.id = check_id(robot_id, "robot id")
        self.store = Store(topics, LogThrottle(5.0, self._log_context))
        self.membership = Membership(robot_id, incarnation, topics, self.store)
        self.command = Command(tick=None, velocity=_STOPPED, type=wanted_type)
        self.unanswered = False
        self.draws = 0
        self._topics = topics
        self._registry = registry
        self._own = own
        self._request = self.command
        self._throttle = LogThrottle(30.0, self._log_context)
        self._command_topic = topics.of(COMMAND, robot_id)
        always = {topics.of(CONFIG), topics.of(TASK)}
        if own is None:
            always.add(topics.of(SENSE, robot_id))
        self._filters = {
            False: frozenset({*always, topics.of(RECORD, robot_id)}),
            True: frozenset({*always, topics.of(RECORD)}),
        }
        self._sense: Sense | None = None
        self._sensed_at = self._asked_at = self._state_due = -math.inf
        self._executor: Executor | None = None
        self._policy: Policy | None = None
        self._built_for: tuple[Config, str] | None = None
        self._task_changes = self._half_round = -1
        self._reported_view: object = None
        self._needs_counts = False
        self._census: Census | None = None
        self._reasons: Reasons | None = None

    @property
    def subscriptions(self) -> frozenset[str]:
        return self._filters[self.membership.following]

    @property
    def period(self) -> float:
        """Seconds of the robot's own clock between two sensings."""
        config = self.store.config
        return self._own.motion.dt if self._own else config.motion.dt / config.speed

    @property
    def time(self) -> float | None:
        """The time of the last sensing: simulated time, for a simulated body."""
        return None if self._sense is None else self._sense.time

    def connect(self, now: float) -> str:
        return self.membership.connect(now)

    def receive(self, topic: str, message: Message | None, retained: bool, now: float) -> None:
        if type(message) is Sense:
            self.sense(message, now)
            return
        self.store.receive(topic, message, retained, now)
        if type(message) is Record and not retained:
            self.membership.hear(topic, message, now)

    def sense(self, sense: Sense, now: float) -> None:
        """Take a sensing made at `now`, unless a later one is already here."""
        last = self._sense
        if last is None or sense.tick > last.tick or sense.epoch != last.epoch:
            self._sense, self._sensed_at, self.unanswered = sense, now, True

    def step(self, now: float) -> list[Post]:
        """Play and work. The command, if there is a new one, is the last of the posts."""
        membership, rules = self.membership, self.store.config.rules
        posts: list[Post] = []
        executor, sense = self._equip(now), self._sense
        idle = executor is not None and executor.task is None
        membership.check(now, idle and self._needs_counts)
        draw_due = membership.rounds.advance(now, rules.round, membership.round_trip)
        answered = False
        if executor is None or sense is None:
            self.command = self._request
            membership.declare(None, {})
        else:
            answered = self._work(executor, sense, draw_due, now)
        membership.publish(now, posts)
        self._publish_state(now, posts)
        if self._own is None and (answered or self._asks_for_body(now)):
            posts.append((self._command_topic, self.command, False))
        return posts

    def _log_context(self) -> dict[str, object]:
        return {"robot": self.id, "time": self.time}

    def _equip(self, now: float) -> Executor | None:
        """The executor for the present body and configuration; None while there is no body."""
        sense, config = self._sense, self.store.config
        if sense is None or now > self._sensed_at + config.rules.lease:
            if self._executor is not None:
                self._executor.release()
            return None
        if self._own is None and (sense.epoch != config.epoch or sense.type not in config.types):
            return None  # The limits of this body have not arrived yet.
        built_for = self._built_for
        if built_for is None or built_for[0] is not config or built_for[1] != sense.type:
            self._build(config, sense.type, now)
        return self._executor

    def _build(self, config: Config, type_name: str, now: float) -> None:
        motion, robot_type = self._own or (config.motion, config.types[type_name])
        if self._request.type not in (None, type_name):
            self._throttle.warn(now, "got another type", wanted=self._request.type, got=type_name)
        rng = random.Random(f"{config.seed}/{self.id}")
        policy = self._registry.policies.get(config.rules.policy)
        if policy is None:
            self._throttle.warn(
                now, "idling: the fleet's policy is unknown", policy=config.rules.policy
            )
        self._policy = policy and policy(config.rules, random.Random(rng.random()))
        known = self._registry.behaviours if policy else {}
        self._built_for, self._task_changes = (config, type_name), -1
        try:
            self._executor = Executor(known, config, motion, robot_type, rng, self._throttle)
        except InputError as error:
            if self._own is not None:
                raise
            self._executor = None
            self._throttle.warn(
                now, "stopped: the fleet's configuration is unsafe", cause=str(error)
            )

    def _work(self, executor: Executor, sense: Sense, draw_due: bool, now: float) -> bool:
        """Returns whether there is a new command."""
        store, membership = self.store, self.membership
        if self._task_changes != store.task_changes:
            self._task_changes = store.task_changes
            executor.follow(store.tasks, now)
            self._declare(executor, sense)
        if draw_due and membership.fresh:
            self._play(executor, sense, now)
        answering, self.unanswered = self.unanswered, False
        motion = self._own.motion if self._own else store.config.motion
        if now - self._sensed_at > motion.horizon * self.period / motion.dt:
            self.command = Command(tick=sense.tick, velocity=_STOPPED, task=executor.task)
        elif answering:
            self.command = executor.answer(sense, store.tasks)
        if executor.task is None:
            # Costs go out in mid-round, so that everybody has them at the next draw.
            half_round = membership.rounds.half(now, store.config.rules.round)
            if half_round != self._half_round or membership.record.task is not None:
                self._half_round = half_round
                self._declare(executor, sense)
        return answering

    def _declare(self, executor: Executor, sense: Sense) -> None:
        before, costs = self.membership.record.task, executor.capabilities.costs(sense.position)
        if before is not None and executor.task is None:
            structlog.get_logger().debug("idle", **self._log_context(), after=before)
        self._needs_counts = needs_counts(self.store, costs)
        self.membership.declare(executor.task, costs)

    def _play(self, executor: Executor, sense: Sense, now: float) -> None:
        membership, policy = self.membership, self._policy
        if policy is None:
            return
        if executor.task is not None:
            executor.reconsider(policy, self.store.tasks, sense)
        elif membership.record.costs and (not self._needs_counts or membership.knows_counts(now)):
            self.draws += 1
            game = see_game(self.store, self.id, membership.record, membership.rounds.number)
            task, self._reasons = play(policy, game)
            if task is not None:
                executor.take(task, sense)
                membership.declare(task, membership.record.costs)
                structlog.get_logger().debug("took", **self._log_context(), task=task)

    def _asks_for_body(self, now: float) -> bool:
        if self.command.tick is not None or now < self._asked_at + _STATE_SECONDS / 2:
            return False
        self._asked_at = now
        return True

    def _publish_state(self, now: float, posts: list[Post]) -> None:
        """A real body's state goes out on each step, since peers steer by it."""
        membership = self.membership
        view = (self.store.robot_changes, membership.fresh, membership.record.task)
        if view != self._reported_view:
            self._reported_view, self._census = view, self.store.census()
        elif now < self._state_due and self._own is None:
            return
        self._state_due = now + _STATE_SECONDS
        position = self._sense.position if self._sense else None
        state = State(
            position=position,
            velocity=self.command.velocity,
            task=membership.record.task,
            filtering=self._executor is not None and self._executor.safety.acting,
            fresh=membership.fresh,
            census=self._census if membership.caught_up else None,
            draws=self.draws,
            reasons=self._reasons,
        )
        posts.append((self._topics.of(STATE, self.id, cell_of(position)), state, False))
