"""Getting the fleet's floor plan from the store, and knowing when the robot lacks it."""

import math

from ...broker.causes import Cause
from ...broker.floors.parts import FloorReader
from ...broker.floors.plan import Floor
from ...broker.messages import Config, FloorPart
from ...broker.topics import FLOOR, Topics
from ..progress.reason import Reason
from .host import Host
from .subscriptions import Subscriptions


class FloorFeed:
    """It costs nothing until `in_use`. The head is always followed, and the parts only if needed.

    A robot keeps its floor when the broker loses it. Its record names it, so that a newcomer knows
    not to drive blind. `trouble` says why the robot must wait for it.
    """

    def __init__(self, topics: Topics, subscriptions: Subscriptions, host: Host) -> None:
        self.in_use = host.require_floor
        self.floor: Floor | None = None
        self.id: str | None = None
        self.trouble: Reason | None = None
        self._topics = topics
        self._host = host
        self._subscriptions = subscriptions
        self._reader = FloorReader()
        self._heard_of_at = self._part_at = -math.inf
        self._missing_since = math.inf
        self._fetching = False
        # While it has a floor, only a message or another configuration can change anything.
        self._settled_for: Config | None = None

    def receive(self, topic: str, part: FloorPart | None, now: float) -> None:
        self.in_use, self._part_at, self._settled_for = True, now, None
        level = self._topics.split(topic)[1]
        self._reader.receive(level, part)
        if len(level) <= 2 and level.isdigit():
            self._host.keep(topic, part if part is not None and part.id else None)

    def refuse(self, topic: str, cause: str) -> None:
        if topic == self._topics.of(FLOOR, "0"):
            self.in_use, self._settled_for = True, None
            self._reader.refuse(cause)

    def hear_of_one(self, now: float) -> None:
        """A peer's record names a floor."""
        self.in_use, self._heard_of_at = True, now

    def follow(self, config: Config, now: float) -> None:
        """On each step. While the plan is missing, `floor` stays the last one."""
        if config is self._settled_for:
            return
        reader, lease = self._reader, config.rules.lease
        if reader.head is not None:
            named = bool(reader.head.id)
        else:
            # Once a peer has spoken of walls, only the operator can say that they are gone.
            named = now < self._heard_of_at + lease or self._missing_since < math.inf
        named = named or self._host.require_floor
        missing = reader.id != config.floor if config.floor else named and reader.floor is None
        if missing or self._fetching:
            self._fetch(missing, now - lease / 2, now)
        if not missing:
            self.floor, self.trouble, self._missing_since = reader.floor, None, math.inf
            self.id = reader.id
            self._settled_for = config if self.floor else None
            return
        self._missing_since = min(self._missing_since, now)
        if reader.error:
            self.trouble = Reason(
                Cause.NO_FLOOR, f"the fleet's plan cannot be read: {reader.error}"
            )
        elif now < self._missing_since + lease:
            self.trouble = Reason(Cause.JOINING, "it fetches the floor plan")
        else:
            self.trouble = Reason(
                Cause.NO_FLOOR, "the fleet's plan has not arrived; `nashfleet floor` sends it"
            )

    def _fetch(self, wanted: bool, overdue: float, now: float) -> None:
        """To drop the subscription and renew it fetches whatever was lost."""
        fetching = wanted and not (self._fetching and self._part_at < overdue)
        if fetching and not self._fetching:
            self._part_at = now
        self._fetching = fetching
        self._subscriptions.set("floor", [self._topics.of(FLOOR)] if fetching else ())
