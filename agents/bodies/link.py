"""What the core knows of its body, be that simulated or real. It does no I/O."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

from ...broker.messages import Command, Config, Motion, RobotType, Sense
from ...broker.node import Post
from ..progress.reason import Reason


class Limits(NamedTuple):
    """A body has a `sensor` if it sees its neighbours. A `real` one tells its peers where it is."""

    motion: Motion
    type: RobotType
    sensor: bool = True
    real: bool = False


class BodyLink(ABC):
    """Sensings come in through `take`, and commands go out through `send`.

    `trouble` says why the last sensing cannot be used, `drive_trouble` why commands may not reach
    the wheels, and `failure` why the last action failed.
    `filters` are the topics that the body needs. One that `has_jumped` once had a wrong position.
    """

    filters = frozenset[str]()
    has_jumped = False

    def __init__(self) -> None:
        self.sense: Sense | None = None
        self.sensed_at = -math.inf
        self.unanswered = False
        self.trouble: Reason | None = None
        self.drive_trouble: Reason | None = None
        self.failure: str | None = None

    def take(self, sense: Sense, now: float) -> None:
        """Take a sensing made at `now`, unless a later one is already here."""
        last = self.sense
        if last is None or sense.tick > last.tick or sense.epoch != last.epoch:
            self.sense, self.sensed_at, self.unanswered = sense, now, True

    def take_failure(self) -> str:
        """The `failure`, which is told only once."""
        failure, self.failure = self.failure, None
        return failure or ""

    @abstractmethod
    def limits(self, config: Config) -> Limits | Reason:
        """The same object until they change; or, while there are none, why."""

    @abstractmethod
    def pace(self, config: Config) -> float:
        """The body's seconds in each second of the robot's own clock."""

    def send(self, command: Command, is_new: bool, now: float, posts: list[Post]) -> None:
        """Called at the end of each step. The command `is_new` if it answers a sensing."""
        self.unanswered = False
