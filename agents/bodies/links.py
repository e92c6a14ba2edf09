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

    def offer(self, sense: Sense, sensor: bool, age: float, now: float) -> None:
        """Take a sensing if it can be used. The first decides whether the body has a sensor."""
        if self.sense is None:
            self._limits = self._limits._replace(sensor=sensor)
        if age > self._limits.motion.latency:
            self.trouble = Reason(Cause.NO_SENSING, "the last one is older than the body's latency")
        elif self._limits.sensor and not sensor:
            self.trouble = Reason(Cause.NO_SENSING, "the last one lacks its neighbours")
        else:
            self.trouble = None
            self.take(sense, now - age)

    def limits(self, config: Config) -> Limits | Reason:
        return self._limits

    def pace(self, config: Config) -> float:
        return 1.0
