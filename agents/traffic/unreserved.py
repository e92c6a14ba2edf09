"""Whatever reserves nothing: obstacles, people, and robots of earlier releases.

The safety filter keeps a robot from them all. Such robots ask for the way with a `Passage`.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...broker.causes import Cause
from ...broker.messages import Passage, Sense
from ..motion.driver import Peer
from ..motion.floor_driver import FloorDriver
from ..progress.reason import Reason
from ..routes.prices import as_array
from ..routes.smoothing import divide
from .obstacles import Obstacles, Sensor
from .priority.others import LASTING_METRES, MOVING, Other, thing, waiting_for

_HEED_SECONDS = 1.3
# Below the rank of any such robot that is on its way, and above that of one that queues or idles.
_RANK = 9e9
# Above all of theirs, for a robot that is shut in. It insists while it is held up and a little
# longer, but not for ever, since the other may have no room either.
_FIRST_RANK, _AFTER_SECONDS, _INSIST_SECONDS = -2e10, 3.0, 20.0
_MOST_POINTS = 64
# Of the least distance between two. At just that, the filter lets neither pass at any speed.
_SPARE = 1.2


class Unreserved:
    """`peers` are the near robots that publish their positions and reserve nothing."""

    def __init__(self, driver: FloorDriver) -> None:
        self.peers: Sequence[Peer] = ()
        self._driver, floor, motion = driver, driver.router.floor, driver.motion
        blur = 2 * motion.noise + driver.radius / 4
        apart = driver.safety.walls.clearance + driver.tracker.slack
        self._obstacles = Obstacles(floor, Sensor("an obstacle", apart, 3 * apart), blur)
        bodies = Sensor("a body", driver.passing_distance(None), 1.8 * motion.spacing)
        self._bodies = Obstacles(floor, bodies, blur)
        self._asking: dict[str, tuple[float, Other]] = {}
        self._asked = False
        self._insists_since = self._insists_until = -math.inf

    def hear(self, robot: str, passage: Passage, idle: bool, time: float) -> None:
        """A robot that asks for the way gets it. One that queues only moves an `idle` one."""
        self._asking.pop(robot, None)
        # These two ranks are those of requests from here, which such a robot may pass on.
        heeded = _FIRST_RANK < passage.rank < _RANK or (idle and passage.rank > _RANK)
        if heeded and len(passage.path) > 1 and time > self._insists_until:
            speed = self._driver.motion.top_speed
            apart = _SPARE * max(passage.clearance, self._driver.clearance)
            length = float(np.abs(np.diff(as_array(passage.path))).sum())
            points = as_array(divide([*passage.path], max(apart / 2, length / _MOST_POINTS)))
            times = np.abs(np.diff(points, prepend=points[0])).cumsum() / speed
            other = Other(robot, points, times, apart, rank=(MOVING, 0.0, 0), max_speed=speed)
            self._asking[robot] = time, other

    def others(
        self, sense: Sense, robots: Sequence[Other], moving: bool, time: float
    ) -> list[Other]:
        """`robots` are those that do reserve space."""
        if self._asking:
            asking = self._asking.items()
            self._asking = {name: one for name, one in asking if time < one[0] + _HEED_SECONDS}
        others = [other for _, other in self._asking.values()]
        for peer in self.peers:
            place, apart = as_array([peer.position]), self._driver.passing_distance(peer)
            if peer.silent:
                detail = f"{peer.robot} is in its way, and is silent"
                reason = Reason(Cause.BLOCKED, detail, peer.robot)
                others.append(thing(place, apart, reason, LASTING_METRES))
            elif peer.robot not in self._asking:
                others.append(thing(place, apart, waiting_for(peer.robot), 3 * apart))
        route, known = self._driver.tracker.route, [*robots, *others]
        return [
            *others,
            *self._obstacles.update(sense.obstacles, route, known, moving, time),
            *self._bodies.update(sense.neighbours, route, others, moving, time),
        ]

    def escape_from(self, robot: str, time: float) -> None:
        """The robot cannot make way for that one. If it reserves nothing, it must be told so."""
        if robot in self._asking:
            self._asking.clear()
            self._insists_since, self._insists_until = time, time + _AFTER_SECONDS

    def request(self, reason: Reason | None, metres: float, time: float) -> Passage | None:
        """Asks for the way, while something that reserves nothing is the `reason`."""
        held_up = reason is not None and (reason.robot is not None or reason.cause is Cause.BLOCKED)
        if (insists := time <= self._insists_until) and held_up:
            self._insists_until = min(time + _AFTER_SECONDS, self._insists_since + _INSIST_SECONDS)
        asked, self._asked, route = self._asked, held_up or insists, self._driver.tracker.route
        if self._asked and len(path := route.up_to(route.index_at(metres))[:_MOST_POINTS]) > 1:
            rank = _FIRST_RANK if insists else _RANK
            clearance = _SPARE * self._driver.passing_distance(None)
            return Passage(path=tuple(path), clearance=clearance, rank=rank)
        return Passage() if asked and not self._asked else None
