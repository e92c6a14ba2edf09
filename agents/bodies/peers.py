"""Neighbours for a body with no sensor for them, from the states that nearby peers publish."""

import math

from ...broker.geometry import Point
from ...broker.limits import MAX_ROBOTS
from ...broker.messages import Message, Motion, State
from ...broker.topics import CELL_METRES, STATE, Topics, cell_of
from ..robot import Robot


class Peers:
    """A node that wraps a robot and also follows the cells of the map around it."""

    def __init__(self, robot: Robot, topics: Topics, motion: Motion, patience: float) -> None:
        self.subscriptions = robot.subscriptions
        self._robot = robot
        self._topics = topics
        self._range = motion.sensor_range
        self._patience = patience
        self._seen: dict[str, tuple[Point, float]] = {}
        self._cells = frozenset[str]()
        self._hearing_since = self._echoed_at = -math.inf

    def connect(self, now: float) -> str:
        return self._robot.connect(now)

    def receive(self, topic: str, message: Message | None, retained: bool, now: float) -> None:
        if not isinstance(message, State):
            self._robot.receive(topic, message, retained, now)
        elif (peer := self._topics.split(topic)[1]) == self._robot.id:
            if now > self._echoed_at + self._patience:
                self._hearing_since = now
            self._echoed_at = now
        elif message.position and (peer in self._seen or len(self._seen) < MAX_ROBOTS):
            self._seen[peer] = (message.position, now)

    def around(self, position: Point, now: float) -> list[Point]:
        """Where peers last were. One that fell silent is an obstacle for as long as it is near."""
        lease = self._robot.store.config.rules.lease
        self._seen = {
            peer: (place, heard)
            for peer, (place, heard) in self._seen.items()
            if now < heard + lease or math.dist(place, position) < 2 * self._range
        }
        # Twice the range, so that a cell is being heard before anybody in it matters.
        (x, y), reach = position, 2 * self._range
        steps = math.ceil(2 * reach / CELL_METRES)
        offsets = [reach * (2 * step / steps - 1) for step in range(steps + 1)]
        cells = {cell_of((x + dx, y + dy)) for dx in offsets for dy in offsets}
        self._cells = frozenset(self._topics.of(STATE, "+", cell) for cell in cells)
        return [place for place, _ in self._seen.values()]

    def hears(self, now: float) -> bool:
        """Whether states get through, and have for long enough to have heard each peer."""
        return self._hearing_since + self._patience <= now <= self._echoed_at + self._patience

    def follow(self) -> None:
        wanted = self._robot.subscriptions | self._cells
        if wanted != self.subscriptions:
            self.subscriptions = wanted
