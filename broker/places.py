"""Where real bodies were last seen. A silent one stays until something shows that it has gone."""

import math
from collections.abc import Container
from dataclasses import dataclass

from msgspec.structs import replace

from .geometry import Point
from .limits import MAX_ROBOTS
from .messages import Gone, Message, Record, Reservation, Sighting, State

# A delayed state must not pass for a fresh one, so a sender's clock may run only this fast.
_FASTEST_CLOCK = 1.5
_LATE_SECONDS = 1.0
# Of the distance at which two bodies would overlap, so that touching ones do not count.
_OVERLAP = 0.9


@dataclass(slots=True)
class Place:
    """`heard` is when the sighting was made or learned of, on the reader's clock.

    `topic` is that of the robot's retained state, if known.
    """

    sighting: Sighting
    heard: float
    silent: bool = False
    topic: str = ""
    reservation: Reservation | None = None

    def in_full(self) -> Sighting:
        """For repeating to others: with the plan that the robot keeps, if it has one."""
        if (old := self.reservation) is None or self.sighting.position is None:
            return replace(self.sighting, reservation=None)
        plan = old.path[: max(old.planned, 1)]
        kept = Reservation(path=plan, radius=old.radius, planned=len(plan), number=old.number)
        return replace(self.sighting, reservation=replace(kept, max_speed=old.max_speed))


class Places:
    """`known` holds the newest sighting of each robot, those that say "gone" included."""

    def __init__(self) -> None:
        self.known: dict[str, Place] = {}

    def see(self, robot: str, sighting: Sighting, now: float, topic: str = "") -> None:
        """The robot's own word, live."""
        old = self.known.get(robot)
        if old is not None and old.sighting.incarnation == sighting.incarnation:
            elapsed = sighting.stamp - old.sighting.stamp
            if elapsed <= 0:
                old.topic = old.topic or topic
                return
            if not old.silent:
                now = min(now, old.heard + _FASTEST_CLOCK * elapsed)
            old.sighting, old.heard, old.silent = sighting, now, False
            old.topic = topic or old.topic
            return
        if old is not None and old.sighting.incarnation > sighting.incarnation:
            # A straggler, unless they keep coming: a new agent's clock may be behind.
            lately = now < old.heard + _LATE_SECONDS
            if lately and not old.silent:
                return
        self._put(robot, Place(sighting, now, topic=topic))

    def recall(self, robot: str, place: Place) -> None:
        """Word of the past: a retained state, or what another robot remembers."""
        old = self.known.get(robot)
        if old is None:
            self._put(robot, place)
        elif _order(place.sighting) <= _order(old.sighting):
            if old.sighting.position is None and place.sighting.position is not None:
                old.heard = place.heard  # Somebody has not heard, so it is news again.
        elif old.silent or old.sighting.incarnation == place.sighting.incarnation:
            place.topic, place.silent = place.topic or old.topic, place.silent or old.silent
            self.known[robot] = place

    def forget(self, robot: str, gone: Gone, now: float) -> None:
        """The operator's word. It says nothing of the robot's other lives."""
        old = self.known.get(robot)
        if old is None or old.sighting.incarnation == gone.incarnation:
            self.recall(robot, Place(Sighting(gone.incarnation, gone.stamp), now, silent=True))

    def overhear(self, topic: str, robot: str, message: Message | None, now: float) -> None:
        """For an onlooker, who follows every state, record and `Gone`."""
        if isinstance(message, State | Record) and message.sighting is not None:
            state_topic = topic if isinstance(message, State) else ""
            self.see(robot, message.sighting, now, state_topic)
        if isinstance(message, Record):
            for other, sighting in message.silent.items():
                self.recall(other, Place(sighting, now, silent=True))
        elif isinstance(message, Gone):
            self.forget(robot, message, now)
        elif message is None and (old := self.known.get(robot)) and old.topic == topic:
            old.sighting, old.silent = replace(old.sighting, position=None), True

    def absent(self, live: Container[str]) -> dict[str, Point]:
        """Where the bodies stand whose robots are not `live`."""
        return {
            robot: place.sighting.position
            for robot, place in self.known.items()
            if place.sighting.position is not None and robot not in live
        }

    def displace(self, position: Point, separation: float, noise: float, now: float) -> list[Place]:
        """A live body is at `position`, so no silent one is. Returns those that have gone."""
        gone: list[Place] = []
        for place in self.known.values():
            seen = place.sighting
            if place.silent and seen.position is not None:
                apart = _OVERLAP * (separation + (seen.separation or separation)) / 2
                if math.dist(position, seen.position) < apart - seen.slack - 2 * noise:
                    place.sighting, place.heard = replace(seen, position=None), now
                    gone.append(place)
        return gone

    def _put(self, robot: str, place: Place) -> None:
        if robot not in self.known and len(self.known) >= 2 * MAX_ROBOTS:
            gone = [name for name, old in self.known.items() if old.sighting.position is None]
            if not gone:
                return
            del self.known[gone[0]]
        self.known[robot] = place


def _order(sighting: Sighting) -> tuple[int, float, bool, float]:
    """Later wins, then "gone", then the more exact."""
    return sighting.incarnation, sighting.stamp, sighting.position is None, -sighting.slack
