"""Getting the fleet's floor plan from the store, and knowing when the robot lacks it."""

import math

from ..broker.floors.parts import FloorReader
from ..broker.floors.plan import Floor
from ..broker.messages import Config, FloorPart
from ..broker.topics import FLOOR, Topics
from .subscriptions import Subscriptions


class FloorFeed:
    """It costs nothing until `in_use`. The head is always followed, and the parts only if needed.

    A robot keeps its floor when the broker loses it. Its record names it, so that a newcomer knows
    not to drive blind.
    """

    def __init__(self, topics: Topics, subscriptions: Subscriptions) -> None:
        self.in_use = False
        self.head_topic = topics.of(FLOOR, "0")
        self._topics = topics
        self._subscriptions = subscriptions
        self._reader = FloorReader()
        self._heard_of_at = self._part_at = -math.inf
        self._missing_since = math.inf
        self._fetching = False

    @property
    def id(self) -> str | None:
        head = self._reader.head
        return head.id if head and self._reader.floor else None

    def receive(self, topic: str, part: FloorPart | None, now: float) -> None:
        self.in_use, self._part_at = True, now
        self._reader.receive(self._topics.split(topic)[1], part)

    def refuse(self, topic: str, cause: str) -> None:
        if topic == self.head_topic:
            self.in_use = True
            self._reader.refuse(cause)

    def hear_of_one(self, now: float) -> None:
        """A peer's record names a floor."""
        self.in_use, self._heard_of_at = True, now

    def current(self, config: Config, now: float) -> Floor | str | None:
        """The floor, None if the fleet has none, or else why the robot must wait for it."""
        reader, lease = self._reader, config.rules.lease
        if self._missing_since < math.inf and reader.head is None:
            self._heard_of_at = now  # Only the operator can say that the walls are gone.
        named = reader.head.id if reader.head else now < self._heard_of_at + lease
        missing = self.id != config.floor if config.floor else bool(named) and not reader.floor
        if missing or self._fetching:
            # To subscribe again fetches whatever was lost.
            fetching = missing and not (self._fetching and now > self._part_at + lease / 2)
            if fetching and not self._fetching:
                self._part_at = now
            self._fetching = fetching
            self._subscriptions.set("floor", [self._topics.of(FLOOR)] if fetching else ())
        if not missing:
            self._missing_since = math.inf
            return reader.floor
        self._missing_since = min(self._missing_since, now)
        if now < self._missing_since + lease and not reader.error:
            return "joining: it fetches the floor plan"
        if reader.error:
            return f"no floor: the fleet's plan cannot be read: {reader.error}"
        return (
            "no floor: the fleet has a plan, which has not arrived; `nashfleet floor` publishes it"
        )
