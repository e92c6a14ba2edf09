"""All that a fleet's messages say, as kept by a reader that is no robot."""

from collections import Counter

from ...broker.floors.parts import FloorReader
from ...broker.geometry import Point
from ...broker.jobs.ledger import Ledger
from ...broker.limits import MAX_ROBOTS
from ...broker.messages import FloorPart, Message, Record, Reservation, State
from ...broker.places import Places
from ...broker.store import Store
from ...broker.topics import EVERYBODY, FLOOR, PAUSE, STATE, Topics


class Onlooker:
    """`states` has the last one that each robot was heard to publish.

    `reservations` has the last of each real body, since a silent one keeps what it held.
    `pause_reported_by` is the robot on whose word the fleet is paused, if the store holds no word
    of the operator's.
    """

    def __init__(self, topics: Topics) -> None:
        self.topics = topics
        self.store = Store(topics)
        self.places = Places()
        self.ledger = Ledger(topics)
        self.floors = FloorReader()
        self.states: dict[str, State] = {}
        self.reservations: dict[str, Reservation | None] = {}
        self.pause_reported_by: str | None = None

    def receive(self, topic: str, message: Message | None, retained: bool, now: float) -> None:
        channel, name = self.topics.split(topic)
        if channel is FLOOR:
            self.floors.receive(name, message if isinstance(message, FloorPart) else None)
            return
        self.places.overhear(topic, name, message, now)
        if channel is STATE:
            has_room = name in self.states or len(self.states) < MAX_ROBOTS
            if isinstance(message, State) and not retained and has_room:
                self.states[name] = message
            if isinstance(message, State) and name in self.places.known:
                self.reservations[name] = message.reservation
                if len(self.reservations) > len(self.places.known):
                    for gone in self.reservations.keys() - self.places.known.keys():
                        del self.reservations[gone]
            return
        was_paused = self.paused
        self.store.receive(topic, message, retained, now)
        self.ledger.receive(topic, message, retained, now)
        if channel is PAUSE and name == EVERYBODY:
            self.pause_reported_by = None
        elif isinstance(message, Record) and self.paused and not was_paused:
            self.pause_reported_by = name

    def refuse(self, topic: str, cause: str) -> None:
        self.store.refuse(topic, cause)
        self.ledger.refuse(topic, cause)

    @property
    def paused(self) -> bool:
        """Whether the whole fleet is."""
        return self.store.pauses.get(EVERYBODY, False)

    @property
    def floor_id(self) -> str | None:
        """That of the fleet's floor. Where the broker has lost it, the robots still name it."""
        if self.store.config.floor:
            return self.store.config.floor
        if self.floors.head is not None:
            return self.floors.head.id or None
        held = Counter(filter(None, (lease.record.floor for lease in self.store.robots.values())))
        return held.most_common(1)[0][0] if held else None

    def lacking_floor(self) -> list[str]:
        """The live robots that do not have the fleet's floor."""
        if (floor := self.floor_id) is None:
            return []
        return [name for name, lease in self.store.robots.items() if lease.record.floor != floor]

    def silent(self) -> dict[str, Point]:
        """Where the bodies stand whose robots are no longer heard."""
        return self.places.absent(self.store.robots.keys() | self.states.keys())
