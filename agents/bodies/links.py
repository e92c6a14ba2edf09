"""The core's two kinds of body: one in a simulated world, and the user's own."""

import math

import structlog
from msgspec.structs import replace

from ...broker.causes import Cause
from ...broker.messages import Command, Config, Sense
from ...broker.node import Post
from ...broker.topics import COMMAND, SENSE, Topics
from ..progress.reason import Reason
from .link import BodyLink, Limits

_ASK_SECONDS = 0.25
_STEADY_SECONDS, _SPEED_ALLOWANCE = 2.0, 1.25
_JUMPED = Reason(Cause.NO_SENSING, "its position has jumped farther than its body can drive")
_NOT_YET = Reason(Cause.JOINING, "the limits of its body have not arrived")


class WorldLink(BodyLink):
    """Asks the world for a body, of `wanted_type` if given, and takes its limits from there."""

    def __init__(self, robot: str, topics: Topics, wanted_type: str | None = None) -> None:
        super().__init__()
        self.filters = frozenset({topics.of(SENSE, robot)})
        self._wanted_type = wanted_type
        self._topic = topics.of(COMMAND, robot)
        self._asked_at = -math.inf
        self._config: Config | None = None
        self._type = ""
        self._limits: Limits | Reason = _NOT_YET

    def limits(self, config: Config) -> Limits | Reason:
        sense = self.sense
        if sense is None:
            return Reason(Cause.JOINING, "no world has given it a body")
        if config is self._config and sense.type == self._type and sense.epoch == config.epoch:
            return self._limits
        if sense.epoch != config.epoch or sense.type not in config.types:
            return _NOT_YET
        if self._wanted_type not in (None, sense.type) and self._config is None:
            structlog.get_logger().warning(
                "got another type", wanted=self._wanted_type, got=sense.type
            )
        self._config, self._type = config, sense.type
        self._limits = Limits(config.motion, config.types[sense.type])
        return self._limits

    def pace(self, config: Config) -> float:
        return config.speed

    def send(self, command: Command, is_new: bool, now: float, posts: list[Post]) -> None:
        self.unanswered = False
        if is_new:
            posts.append((self._topic, command, False))
        elif command.tick is None and now >= self._asked_at + _ASK_SECONDS:
            self._asked_at = now
            posts.append((self._topic, replace(command, type=self._wanted_type), False))


class OwnLink(BodyLink):
    """A real body. Its limits come from its owner, never from a message."""

    def __init__(self, limits: Limits) -> None:
        super().__init__()
        self._limits = limits
        # Since when the position has been steady at a place that the body cannot have reached.
        self._jump: tuple[float, Sense] | None = None
        self._jumped_at = 0.0

    def offer(self, sense: Sense, sensor: bool, age: float, now: float) -> None:
        """Take a sensing if it can be used. The first decides whether the body has a sensor."""
        if self.sense is None:
            self._limits = self._limits._replace(sensor=sensor)
        if age > self._limits.motion.latency:
            self.trouble = Reason(Cause.NO_SENSING, "the last one is older than the body's latency")
        elif self._limits.sensor and not sensor:
            self.trouble = Reason(Cause.NO_SENSING, "the last one lacks its neighbours")
        elif not self._is_plausible(sense):
            self.trouble = _JUMPED
        else:
            self.trouble = None
            self.take(sense, now - age)

    def limits(self, config: Config) -> Limits | Reason:
        return self._limits

    def pace(self, config: Config) -> float:
        return 1.0

    def _is_plausible(self, sense: Sense) -> bool:
        """A position that jumps is believed once it has jumped back, or has stayed for a while."""
        last, jump = self.sense, self._jump
        if last is None:
            return True
        # The body was told to stop when the jump came, so it has not gone far since.
        seconds = (sense.time if jump is None else self._jumped_at) - last.time
        if self._can_reach(last, sense, seconds, braking=jump is not None):
            self._jump = None
            return True
        if jump is None:
            self._jumped_at = sense.time
        if jump is None or not self._can_reach(jump[1], sense, sense.time - jump[1].time, False):
            jump = sense.time, sense
        if sense.time < jump[0] + _STEADY_SECONDS:
            self._jump = jump[0], sense
            return False
        self._jump, self.has_jumped = None, True
        return True

    def _can_reach(self, old: Sense, new: Sense, seconds: float, braking: bool) -> bool:
        motion, body = self._limits.motion, self._limits.type
        if braking and body.max_acceleration:
            seconds += body.max_speed / (2 * body.max_acceleration)
        travel = _SPEED_ALLOWANCE * body.max_speed * (abs(seconds) + motion.horizon)
        return (
            math.dist(old.position, new.position)
            <= travel + 2 * motion.noise + motion.separation / 4
        )
