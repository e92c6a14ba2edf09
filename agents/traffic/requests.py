"""Asking others to make way, and hearing them ask: by a `Way`, or on a floor by a `Passage`."""

import math

from ...broker.geometry import Point
from ...broker.messages import Passage, Way
from ...broker.node import Post
from ...broker.topics import PASSAGE, WAY, Topics, cell_of
from ..fleet.subscriptions import Subscriptions
from ..motion.driver import Driver
from .driver import FloorDriver
from .idling import Idling, ask_way

# In clearances: how far away a robot may be whose request matters.
_WAY_EARSHOT, _PASSAGE_EARSHOT = 4, 14
# On a floor that is no wider, to hear everybody is cheaper than to follow the cells around.
_SMALL_FLOOR_METRES = 50.0


class Ways:
    def __init__(self, robot: str, topics: Topics, subscriptions: Subscriptions) -> None:
        self.idling = Idling()
        self._robot = robot
        self._topics = topics
        self._subscriptions = subscriptions
        self._listening: tuple[Driver, Point | None] | None = None

    def hear(
        self, topic: str, request: Way | Passage, position: Point, driver: Driver, idle: bool
    ) -> None:
        if (robot := self._topics.split(topic)[1]) == self._robot:
            return
        if isinstance(request, Way):
            if idle:
                self.idling.hear(request, position, driver.clearance)
        elif isinstance(driver, FloorDriver):
            driver.hear(robot, request, position)

    def ask_passage(self, position: Point, driver: FloorDriver, posts: list[Post]) -> None:
        """On each step, since a request that is late holds two robots up."""
        if (passage := driver.passage()) is not None:
            posts.append((self._topics.of(PASSAGE, self._robot, cell_of(position)), passage, False))

    def review(
        self, position: Point, goal: Point | None, driver: Driver, idle: bool, posts: list[Post]
    ) -> None:
        """A few times a second."""
        topics, floor = self._topics, driver.floor
        if floor is None:
            hops = self.idling.hops if idle else 0
            if goal and hops is not None and (way := ask_way(position, goal, driver, hops)):
                posts.append((topics.of(WAY, self._robot, cell_of(position)), way, False))
            channel, reach, place = WAY, _WAY_EARSHOT, position if idle else None
        elif max(floor.width, floor.height) * floor.resolution <= _SMALL_FLOOR_METRES:
            channel, reach, place = PASSAGE, math.inf, floor.origin
        else:
            channel, reach, place = PASSAGE, _PASSAGE_EARSHOT, position
        if (driver, place) != self._listening:
            self._listening, reach = (driver, place), min(reach * driver.clearance, 1e6)
            self._subscriptions.set("ways", topics.around(channel, place, reach) if place else ())
