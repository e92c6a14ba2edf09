"""The stage of a step that gets a robot to its goal among others; here, in an open plane."""

from ...broker.geometry import Point
from ...broker.messages import Message, Reservation, Sense, Way
from ...broker.node import Post
from ...broker.topics import WAY, cell_of
from ..fleet.view import Fleet
from ..motion.driver import Driver
from ..progress.reason import Reason
from .idling import Idling, ask_way

STOP: Point = (0.0, 0.0)
# In clearances: how far away a robot may be whose request matters.
_WAY_EARSHOT = 4


class Traffic:
    """With no floor there is room to steer past others, so a robot reserves nothing.

    Attributes:
        goal: Where it is heading, which may be aside for another.
        reason: Why it is not getting there.
        is_due: Whether it has a reservation to send.
        pace: The body's seconds in each of the robot's own.
    """

    def __init__(self, fleet: Fleet, driver: Driver) -> None:
        self.driver = driver
        self.goal: Point | None = None
        self.reason: Reason | None = None
        self.is_due, self.pace = False, 1.0
        self._fleet = fleet
        self._idling = Idling()
        self._idle_at: Point | None = None
        fleet.subscriptions.set("requests", ())
        if fleet.peers is None:
            fleet.subscriptions.set("states", ())
        else:
            fleet.peers.reserve_within(0.0)

    def hear(self, robot: str, message: Message, sense: Sense, now: float) -> None:
        """Take a state, or a request to make way."""
        if type(message) is Way and robot != self._fleet.robot and self._idle_at is not None:
            self._idling.hear(message, sense.position, self.driver.clearance)

    def prepare(self, sense: Sense, now: float) -> Reason | None:
        """Called first in a step, on a floor or for a real body. Returns why it must stand."""
        return None

    def is_in_touch(self, now: float) -> bool:
        """Whether it hears enough of its peers to get anywhere."""
        if (peers := self._fleet.peers) is None or not peers.needs_link:
            return True
        return peers.deafness(now) < self._fleet.store.config.rules.heartbeat

    def drive(self, sense: Sense, goal: Point | None, stays: bool, now: float) -> Point:
        """A robot that `stays` makes way for none."""
        peers = self._fleet.peers
        idle = not stays and self._fleet.membership.record.task is None
        self.goal = goal = (idle and self._idling.aside(sense, self.driver)) or goal
        if peers is None:
            return self.driver.velocity(sense, goal, ())
        self.driver.streams, self.reason = peers.needs_link, peers.doubt(sense.position, now)
        if self.reason is not None:
            return STOP
        return self.driver.velocity(sense, goal, peers.around(sense.position, now))

    def halt(self, sense: Sense, fresh: bool, now: float) -> None:
        """In place of `drive`, while the robot must stand still. `sense` may not be `fresh`."""
        self.goal = self.reason = None

    def review(self, position: Point, idle: bool, now: float, posts: list[Post]) -> None:
        """A few times a second."""
        fleet, driver = self._fleet, self.driver
        if fleet.peers is not None:
            fleet.peers.tidy(fleet.subscriptions, now, posts)
        hops = self._idling.hops if idle else 0
        if self.goal and hops is not None and (way := ask_way(position, self.goal, driver, hops)):
            posts.append((fleet.topics.of(WAY, fleet.robot, cell_of(position)), way, False))
        if (place := position if idle else None) != self._idle_at:
            self._idle_at, reach = place, min(_WAY_EARSHOT * driver.clearance, 1e6)
            cells = fleet.topics.around(WAY, place, reach) if place else ()
            fleet.subscriptions.set("requests", cells)

    def reservation(self, now: float) -> Reservation | None:
        """For the state that is about to go out."""
        return None
