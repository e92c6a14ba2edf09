"""A real body among others: telling them where it is, and knowing where they are or last were."""

import math
from contextlib import suppress

from msgspec.structs import replace

from ...broker.causes import Cause
from ...broker.geometry import Point
from ...broker.limits import is_id
from ...broker.messages import Gone, Message, Record, Sighting, State
from ...broker.node import Post
from ...broker.places import Place, Places
from ...broker.store import Lease, Store
from ...broker.topics import STATE, Topics
from ..bodies.link import Limits
from ..motion.driver import Peer
from ..progress.reason import Reason
from .subscriptions import Subscriptions

_SILENT_SECONDS = 3.0
_MOST_REPEATED = 32
# The share of earshot within which a peer can change the robot's velocity.
_REACH = 2 / 3
# Cells are followed for this much travel beyond earshot, so that a peer is heard to leave.
_LEAVING_SECONDS = 2.0


class Peers:
    """Follows the states in the cells around the robot, and remembers every silent robot.

    The echo of the robot's own states shows whether states get through, and in time.
    """

    def __init__(
        self, robot: str, topics: Topics, store: Store, limits: Limits, earshot: float
    ) -> None:
        self.places = Places()
        self.losses = 0
        self._robot = robot
        self._topics = topics
        self._store = store
        self._limits = limits
        self._earshot = earshot
        self._patience = limits.motion.dt + 2 * limits.motion.latency
        self._silence = max(_SILENT_SECONDS, 10 * self._patience)
        self._own: Sighting | None = None
        self._topic = ""
        self._leftovers: set[str] = set()
        self._started_at = math.nan
        self._sent: list[float] = []
        self._echoed = self._hearing_since = -math.inf
        store.on_lost = self._lose

    def locate(self, incarnation: int, position: Point, speed: float, now: float) -> Sighting:
        """The robot's own sighting, for this step's messages."""
        if math.isnan(self._started_at):
            self._started_at = now
        motion, body = self._limits.motion, self._limits.type
        braking = speed**2 / (2 * body.max_acceleration) if body.max_acceleration else 0.0
        self._own = Sighting(
            incarnation,
            round(now - self._started_at, 4),
            position,
            round(speed * motion.horizon + braking, 3),
            motion.separation,
            body.max_speed,
            body.max_acceleration,
        )
        self._sent = [*self._sent[-255:], self._own.stamp]
        return self._own

    def receive(self, topic: str, message: Message | None, retained: bool, now: float) -> None:
        channel, robot = self._topics.split(topic)
        if isinstance(message, Record):
            if not retained:
                self._hear_record(robot, message, now)
        elif robot == self._robot:
            if channel is STATE:
                self._hear_own(topic, message, retained, now)
        elif isinstance(message, Gone):
            self.places.forget(robot, message, now)
        elif isinstance(message, State) and message.position is not None:
            # An agent of the first release sends only its position.
            sighting = message.sighting or Sighting(0, self._fleet_clock(), message.position)
            if message.sighting is None:
                self.places.known.pop(robot, None)
            if retained:
                self.places.recall(robot, Place(sighting, now, topic=topic))
            else:
                self._see(robot, sighting, now, topic)

    def around(self, position: Point, now: float) -> list[Peer]:
        return [
            Peer(
                seen.position,
                now - place.heard,
                place.silent,
                seen.slack,
                seen.separation,
                seen.max_speed,
                seen.max_acceleration,
            )
            for place in self.places.known.values()
            if (seen := place.sighting).position is not None
            and math.dist(seen.position, position) < self._earshot + seen.slack
        ]

    def place_of(self, robot: str) -> Point | None:
        place = self.places.known.get(robot)
        return place and place.sighting.position

    def deafness(self, now: float) -> float:
        """For how long no state of the robot's own has come back in time; 0 if the last one has."""
        return max(now - self._echoed - self._patience, 0.0)

    def doubt(self, position: Point, now: float) -> Reason | None:
        """Why the states that it has heard are not enough to steer by."""
        if self.deafness(now):
            return Reason(
                Cause.CUT_OFF, "it has no neighbour sensor, and its states do not come back in time"
            )
        if now < self._hearing_since + self._silence / 2:
            return Reason(Cause.JOINING, "it has no neighbour sensor, and listens for its peers")
        for robot, place in self.places.known.items():
            seen, age = place.sighting, now - place.heard
            if age > self._patience and not place.silent and seen.position is not None:
                speed = seen.max_speed or self._limits.motion.top_speed
                if math.dist(seen.position, position) - speed * age < _REACH * self._earshot:
                    return Reason(
                        Cause.WAITING, f"{robot} may be near, and its position is overdue", robot
                    )
        return None

    def tidy(self, subscriptions: Subscriptions, now: float, posts: list[Post]) -> None:
        """Now and then: notice who fell silent or has gone, and follow the right states."""
        if self._own is None or (position := self._own.position) is None:
            return
        known, motion = self.places.known, self._limits.motion
        # Silence counts only while the robot itself hears.
        if not self.deafness(now) and now > self._hearing_since + self._silence:
            for place in known.values():
                place.silent = place.silent or now > place.heard + self._silence
        fresh = [place.sighting for place in known.values() if not place.silent]
        for seen in (self._own, *fresh):
            if seen.position is not None:
                size = seen.separation or motion.separation
                gone = self.places.displace(seen.position, size, motion.noise, now)
                posts += [(place.topic, None, True) for place in gone if place.topic]
        posts += [(topic, None, True) for topic in sorted(self._leftovers)]
        # A silent robot may be alive elsewhere, or have left a more exact state.
        sought = [robot for robot, seen in self.repeated(now).items() if seen.position]
        subscriptions.set(
            "states",
            self._topics.around(
                STATE, position, self._earshot + _LEAVING_SECONDS * motion.top_speed
            )
            | {self._topics.of(STATE, robot) for robot in (self._robot, *sought)},
        )

    def repeated(self, now: float) -> dict[str, Sighting]:
        """The nearest silent robots, and those lately found gone, for the robot's record."""
        if self._own is None or (position := self._own.position) is None:
            return {}
        worth = [
            (math.dist(place.sighting.position or position, position), robot, place.sighting)
            for robot, place in self.places.known.items()
            if place.silent and (place.sighting.position or now < place.heard + 2 * self._silence)
        ]
        return {robot: seen for _, robot, seen in sorted(worth)[:_MOST_REPEATED]}

    def move_to(self, topic: str, posts: list[Post]) -> None:
        """The state just went to `topic`; the one in the last cell must not outlive it."""
        if topic != self._topic:
            if self._topic:
                self._leftovers.add(self._topic)
                posts.append((self._topic, None, True))
            self._leftovers.discard(topic)
            self._topic = topic

    def _fleet_clock(self) -> float:
        own = self._store.robots.get(self._robot)
        return own.record.clock % 1e9 if own else 0.0

    def _see(self, robot: str, sighting: Sighting, now: float, topic: str = "") -> None:
        own = self._own and self._own.position
        if sighting.position is None:
            return
        if own is None or math.dist(sighting.position, own) <= self._earshot:
            self.places.see(robot, sighting, now, topic)
        elif (old := self.places.known.get(robot)) and (
            old.sighting.incarnation != sighting.incarnation or old.sighting.stamp < sighting.stamp
        ):
            del self.places.known[robot]

    def _hear_record(self, robot: str, record: Record, now: float) -> None:
        if robot == self._robot:
            return
        if record.sighting is not None:
            self._see(robot, record.sighting, now)
        for other, sighting in record.silent.items():
            if other != self._robot and other not in self._store.robots and is_id(other):
                self.places.recall(other, Place(sighting, now, silent=True))

    def _lose(self, lease: Lease) -> None:
        """A far robot's record ended. It went on for up to a heartbeat after the last one."""
        seen, robot = lease.record.sighting, lease.robot
        if seen is not None and robot != self._robot and robot not in self.places.known:
            travel = (seen.max_speed or 0.0) * self._store.config.rules.heartbeat
            self.places.recall(robot, Place(replace(seen, slack=seen.slack + travel), lease.heard))

    def _hear_own(self, topic: str, message: Message | None, retained: bool, now: float) -> None:
        if not isinstance(message, State):
            self._leftovers.discard(topic)
            return
        if self._topic and topic != self._topic:
            self._leftovers.add(topic)
        seen, own = message.sighting, self._own
        if retained or seen is None or own is None or seen.incarnation != own.incarnation:
            return
        if (sent_at := self._started_at + seen.stamp) <= self._echoed:
            return
        with suppress(ValueError):
            echoed = self._sent.index(seen.stamp)
            self.losses += echoed > 0 and self._echoed > -math.inf
            del self._sent[: echoed + 1]
        if now - sent_at <= self._patience:
            if sent_at - self._echoed > self._silence / 3:
                self._hearing_since = now
            self._echoed = sent_at
