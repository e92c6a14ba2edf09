"""The first stage of a step: what the robot knows of the fleet, and whether it may act on that."""

from msgspec import Struct

from ...broker.causes import Cause
from ...broker.jobs.ledger import Ledger
from ...broker.logs import LogContext, LogThrottle
from ...broker.messages import Config, FloorPart, Message, Record
from ...broker.store import Store
from ...broker.topics import (
    CONFIG,
    EVERYBODY,
    FLOOR,
    GONE,
    PAUSE,
    RECORD,
    TASK,
    UNLOAD,
    VOUCH,
    Topics,
)
from ..bodies.link import BodyLink, Limits
from ..progress.reason import Reason
from .floor_feed import FloorFeed
from .host import Host
from .membership import Membership
from .peers import Peers
from .subscriptions import Refetch, Subscriptions


class View(Struct, frozen=True, gc=False):
    """What the robot may do in one step.

    Attributes:
        halt: Why it must stand still and leave its activity as it is.
        off_duty: Whether it should also give its work to others.
        able: Whether it may take work.
        draw_due: Whether it should play a round of the game.
        sensed: Whether there is a sensing that it has not answered.
    """

    halt: Reason | None
    off_duty: bool
    able: bool
    draw_due: bool
    sensed: bool


class Fleet:
    """Takes the store's messages, and keeps the robot's subscriptions in step with its needs.

    Only a real body has `peers`. `losses` counts the signs that messages were lost.
    """

    def __init__(
        self, robot: str, topics: Topics, incarnation: int, host: Host, context: LogContext
    ) -> None:
        self.robot, self.topics, self.host = robot, topics, host
        self.store = store = Store(topics, LogThrottle(5.0, context))
        self.ledger = Ledger(topics)
        self.membership = Membership(robot, incarnation, topics, store)
        self.subscriptions = subscriptions = Subscriptions()
        self.floors = FloorFeed(topics, subscriptions, host)
        self.peers: Peers | None = None
        self.losses = 0
        self._joined = self._following = False
        subscriptions.set("records", [topics.of(RECORD, robot)])
        subscriptions.set("witnesses", [topics.of(VOUCH, "+", robot)])
        pauses = [topics.of(PAUSE, name) for name in (EVERYBODY, robot)]
        retained = [*map(topics.of, (CONFIG, TASK)), *pauses, topics.of(FLOOR, "0")]
        retained.append(topics.of(UNLOAD, robot))
        self._refetch = Refetch(subscriptions, retained, store)

    def follow_peers(self, limits: Limits, earshot: float, body: BodyLink) -> None:
        """For a real body, to which a silent robot is an obstacle until it is said to be gone."""
        if self.peers is None:
            self.peers = Peers(self.robot, self.topics, self.store, limits, earshot, body)
            self._refetch.include(self.topics.of(GONE))

    def hear_record(self, topic: str, record: Record, retained: bool, now: float) -> None:
        self.store.take_record(topic, record, retained, now)
        self.membership.hear(topic, record, retained, now)
        if record.floor and self.floors.floor is None and not retained:
            self.floors.hear_of_one(now)
        if self.peers is not None:
            self.peers.receive(topic, record, retained, now)

    def receive(self, topic: str, message: Message | None, retained: bool, now: float) -> None:
        """Take any other message of the store."""
        if type(message) is FloorPart or (not message and self.topics.split(topic)[0] is FLOOR):
            self.floors.receive(topic, message, now)
        else:
            if message is None and topic == self.topics.of(CONFIG):
                message = Config()  # As for a robot that joins later.
            self.store.receive(topic, message, retained, now)
            if retained:
                self.membership.note_backlog(now)
        if self.peers is not None:
            self.peers.receive(topic, message, retained, now)

    def refuse(self, topic: str, cause: str) -> None:
        self.store.refuse(topic, cause)
        self.floors.refuse(topic, cause)

    def update(self, now: float, needs_records: bool) -> bool:
        """Follow the passing of time. Returns whether a draw is due."""
        membership, config = self.membership, self.store.config
        # Real bodies also learn from records who is silent, and whether the fleet is paused.
        listening = self.peers is not None and not self._joined
        membership.check(now, listening or needs_records)
        if not self._joined:
            self._joined = membership.caught_up if listening else membership.fresh
        due = membership.rounds.advance(now, config.rules.round, membership.round_trip)
        return due and membership.fresh

    def pause(self, now: float) -> Reason | None:
        """Why the operator holds the robot still, or might without its knowing."""
        if pauses := self.store.pauses:
            if pauses.get(self.robot):
                return Reason(Cause.PAUSED, "`nashfleet resume ID` lets it go on")
            if pauses.get(EVERYBODY):
                return Reason(Cause.PAUSED, "`nashfleet resume` lets the fleet go on")
        if self._joined:
            return None
        return self.membership.trouble(now) or Reason(Cause.JOINING, "it listens for its peers")

    def resubscribe(self, now: float) -> None:
        """At the end of a step: follow the records that it needs, and fetch what it has missed."""
        membership = self.membership
        if membership.following != self._following:
            self._following = membership.following
            whose = () if self._following else (self.robot,)
            self.subscriptions.set("records", [self.topics.of(RECORD, *whose)])
        losses = membership.losses + (self.peers.losses if self.peers else 0)
        if losses != self.losses:
            self.losses = losses
            self._refetch.suspect_loss()
        if self._refetch.pending or self.store.overflows:
            self._refetch.step(now, membership.fresh)
