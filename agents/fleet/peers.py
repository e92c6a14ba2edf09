"""A real body among others: telling them where it is, and knowing where they are or last were."""

import math
from collections.abc import Sequence

from msgspec.structs import replace

from ...broker.causes import Cause
from ...broker.geometry import Point
from ...broker.limits import is_id
from ...broker.messages import Gone, Message, Record, Reservation, Sighting, State
from ...broker.node import Post
from ...broker.places import Place, Places
from ...broker.store import Lease, Store
from ...broker.topics import STATE, Topics, cells_box
from ..bodies.link import BodyLink, Limits
from ..motion.driver import Peer
from ..progress.reason import Reason
from .state_echoes import StateEchoes
from .subscriptions import Subscriptions

_SILENT_SECONDS = 3.0
_MOST_REPEATED = 32
# The share of earshot within which a peer can change the robot's velocity.
_REACH = 2 / 3
# Cells are followed for this much travel beyond earshot, so that a peer is heard to leave.
_LEAVING_SECONDS = 2.0
_CUT_OFF = Reason(
    Cause.CUT_OFF, "it has no neighbour sensor, and its states do not come back in time"
)
_UNSEEN = Reason(
    Cause.CUT_OFF, "a peer may have no neighbour sensor, and its states do not come back in time"
)
_JOINING = Reason(Cause.JOINING, "it has no neighbour sensor, and listens for its peers")


class Peers:
    """Follows the states in the cells around the robot, and remembers every silent robot.

    Attributes:
        unreserved: Whether the filter must keep it from some peer. On a floor, those that reserve
            space need no filter.
        streaming: Whether a peer may steer by its position, which must then go out on each step.
        needs_link: Whether it, or any peer that it has ever heard, has no neighbour sensor. It
            then drives only while its states get through.
    """

    def __init__(
        self,
        robot: str,
        topics: Topics,
        store: Store,
        limits: Limits,
        earshot: float,
        body: BodyLink,
    ) -> None:
        self.places = Places()
        self.unreserved = self.streaming = True
        self.needs_link = not limits.sensor
        self._robot = robot
        self._topics = topics
        self._store = store
        self._limits, self._body = limits, body
        self._earshot = self._range = earshot
        self._reserving = False
        self._patience = limits.motion.dt + 2 * limits.motion.latency
        self._silence = max(_SILENT_SECONDS, 10 * self._patience)
        self._link = StateEchoes(self._patience, self._silence)
        self._own: Sighting | None = None
        self._plan: Sequence[Point] = ()
        self._topic = ""
        self._leftovers: set[str] = set()
        self._box = -math.inf, -math.inf, math.inf, math.inf
        self._started_at = math.nan
        store.on_lost = self._lose

    @property
    def losses(self) -> int:
        return self._link.losses

    def reserve_within(self, metres: float) -> None:
        """The robot reserves space, and must hear peers that are so far; 0 if it does not."""
        self._reserving, self._range = metres > 0, min(max(metres, self._earshot), 1e6)
        if not metres:
            self.unreserved = self.streaming = True
            self._plan = ()

    def locate(
        self,
        incarnation: int,
        position: Point,
        speed: float,
        reservation: Reservation | None,
        now: float,
    ) -> Sighting:
        """The robot's own sighting. With no new sensing it is the last, so peers see its age."""
        if math.isnan(self._started_at):
            self._started_at = now
        motion, body, old = self._limits.motion, self._limits.type, self._own
        if reservation is not None:
            self._plan = reservation.path[: reservation.planned]
        if old and old.incarnation == incarnation and now > self._body.sensed_at + motion.horizon:
            return old
        braking = speed**2 / (2 * body.max_acceleration) if body.max_acceleration else 0.0
        slack = speed * motion.horizon + braking
        if not self.streaming:
            # It drives on through a gap in its link, as far as its plan goes.
            slack = max(slack, *(math.dist(position, at) for at in self._plan), 0.0)
        self._own = Sighting(
            incarnation,
            round(now - self._started_at, 4),
            position,
            round(slack, 3),
            motion.separation,
            body.max_speed,
            body.max_acceleration,
            sensor=self._limits.sensor,
        )
        return self._own

    def receive(self, topic: str, message: Message | None, retained: bool, now: float) -> None:
        channel, robot = self._topics.split(topic)
        if isinstance(message, Record):
            if not retained:
                self._hear_record(robot, message, now)
        elif isinstance(message, Gone) and robot != self._robot:
            self.places.forget(robot, message, now)
        elif message is None and channel is STATE:
            self._leftovers.discard(topic)
            self._hear_departure(robot, topic)

    def hear_state(self, robot: str, topic: str, state: State, retained: bool, now: float) -> bool:
        """False if the robot is known to have gone since."""
        if robot == self._robot:
            self._hear_own(topic, state, retained, now)
            return True
        if state.position is None:
            return False
        places, sighting, reservation = self.places, state.sighting, state.reservation
        if sighting is None:  # An agent of the first release sends only its position.
            sighting = Sighting(0, self._fleet_clock(), state.position)
            places.known.pop(robot, None)
        if retained:
            places.recall(robot, Place(sighting, now, False, topic, reservation))
        else:
            self._see(robot, sighting, now, topic)
        if (place := places.known.get(robot)) is None:
            return True
        if not retained and place.sighting.stamp == sighting.stamp:
            place.reservation = reservation
        if reservation is None and self._reserving and self._own and self._own.position:
            self._look_for_unreserved(self._own.position)
        return place.sighting.position is not None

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
                robot,
            )
            for robot, place in self._filtered()
            if (seen := place.sighting).position is not None
            and math.dist(seen.position, position) < self._earshot + seen.slack
        ]

    def reservations(self) -> dict[str, Reservation]:
        return {
            robot: place.reservation
            for robot, place in self.places.known.items()
            if place.reservation is not None and place.sighting.position is not None
        }

    def place_of(self, robot: str) -> Point | None:
        place = self.places.known.get(robot)
        return place and place.sighting.position

    def deafness(self, now: float) -> float:
        """For how long no state of the robot's own has come back in time; 0 if the last one has."""
        return self._link.deafness(now)

    def doubt(self, position: Point, now: float) -> Reason | None:
        """Why the states that it has heard are not enough to steer by."""
        if self._limits.sensor:
            return _UNSEEN if self.needs_link and self._link.deafness(now) else None
        if self._link.deafness(now):
            return _CUT_OFF
        if not (self._reserving or self._link.has_listened(now, self._silence / 2)):
            return _JOINING
        for robot, place in self._filtered():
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
        reach = max(self._earshot + _LEAVING_SECONDS * motion.top_speed, 1.05 * self._range)
        cells, self._box = self._topics.around(STATE, position, reach), cells_box(position, reach)
        # Silence counts only while the robot itself hears.
        hearing = self._link.has_listened(now, self._silence)
        for robot, place in [*known.items()]:
            if not place.silent and place.topic and not self._follows(place.sighting.position):
                del known[robot]  # Its retained state comes again with its cell.
            place.silent = place.silent or (hearing and now > place.heard + self._silence)
        if not self._body.has_jumped:
            gone = self.places.displace(position, motion.separation, motion.noise, now)
            posts += [(place.topic, None, True) for place in gone if place.topic]
        posts += [(topic, None, True) for topic in sorted(self._leftovers)]
        if self._reserving:
            self._look_for_unreserved(position)
        # A silent robot may be alive elsewhere, or have left a more exact state.
        sought = [robot for robot, seen in self.repeated(now).items() if seen.position]
        own = {self._topics.of(STATE, robot) for robot in (self._robot, *sought)}
        subscriptions.set("states", cells | own)

    def fetch_again(self, subscriptions: Subscriptions) -> None:
        """A broker sends its retained states to a new subscription, which the next `tidy` makes."""
        subscriptions.set("states", [self._topics.of(STATE, self._robot)])

    def repeated(self, now: float) -> dict[str, Sighting]:
        """The nearest silent robots, and those lately found gone, for the robot's record."""
        if self._own is None or (position := self._own.position) is None:
            return {}
        worth = [
            (math.dist(place.sighting.position or position, position), robot)
            for robot, place in self.places.known.items()
            if place.silent and (place.sighting.position or now < place.heard + 2 * self._silence)
        ]
        known = self.places.known
        return {robot: known[robot].in_full() for _, robot in sorted(worth)[:_MOST_REPEATED]}

    def note_sent(self, topic: str, posts: list[Post]) -> None:
        """The state just went to `topic`; the one in the last cell must not outlive it."""
        if self._own is not None:
            self._link.send(self._started_at + self._own.stamp)
        if topic != self._topic:
            if self._topic:
                self._leftovers.add(self._topic)
                posts.append((self._topic, None, True))
            self._leftovers.discard(topic)
            self._topic = topic

    def _filtered(self) -> list[tuple[str, Place]]:
        known = self.places.known.items()
        return [pair for pair in known if not self._reserving or pair[1].reservation is None]

    def _look_for_unreserved(self, position: Point) -> None:
        near = [
            (place.silent, math.dist(seen.position, position) - seen.slack)
            for _, place in self._filtered()
            if (seen := place.sighting).position is not None
        ]
        self.streaming = any(not silent for silent, _ in near)
        self.unreserved = any(away < 1.5 * self._earshot for _, away in near)

    def _follows(self, position: Point | None) -> bool:
        """Whether the robot is subscribed to the cell of `position`."""
        left, bottom, right, top = self._box
        return position is None or (left <= position[0] < right and bottom <= position[1] < top)

    def _hear_departure(self, robot: str, topic: str) -> None:
        """A robot has cleared its last cell, and no state came from its next one."""
        place, own = self.places.known.get(robot), self._own and self._own.position
        position = place.sighting.position if place and place.topic == topic else None
        if position and own and math.dist(position, own) > self._range:
            del self.places.known[robot]

    def _fleet_clock(self) -> float:
        own = self._store.robots.get(self._robot)
        return own.record.clock % 1e9 if own else 0.0

    def _see(self, robot: str, sighting: Sighting, now: float, topic: str = "") -> None:
        if sighting.position is None:
            return
        self.needs_link |= not sighting.sensor
        if self._follows(sighting.position):
            self.places.see(robot, sighting, now, topic)
        elif (old := self.places.known.get(robot)) and (
            old.sighting.incarnation != sighting.incarnation or old.sighting.stamp < sighting.stamp
        ):
            del self.places.known[robot]

    def _hear_record(self, robot: str, record: Record, now: float) -> None:
        if robot == self._robot:
            return
        # It is not known whether a robot on a floor reserves space until its state has come.
        if record.sighting is not None and not (
            self._reserving and self._follows(record.sighting.position)
        ):
            self._see(robot, record.sighting, now)
        for other, sighting in record.silent.items():
            if other != self._robot and other not in self._store.robots and is_id(other):
                self.places.recall(other, Place(sighting, now, True, "", sighting.reservation))

    def _lose(self, lease: Lease) -> None:
        """A far robot's record ended. It went on for up to a heartbeat after the last one."""
        seen, robot = lease.record.sighting, lease.robot
        if seen is not None and robot != self._robot and robot not in self.places.known:
            travel = (seen.max_speed or 0.0) * self._store.config.rules.heartbeat
            self.places.recall(robot, Place(replace(seen, slack=seen.slack + travel), lease.heard))

    def _hear_own(self, topic: str, message: State, retained: bool, now: float) -> None:
        if self._topic and topic != self._topic:
            self._leftovers.add(topic)
        seen, own = message.sighting, self._own
        if not retained and seen and own and seen.incarnation == own.incarnation:
            self._link.hear(self._started_at + seen.stamp, now)
