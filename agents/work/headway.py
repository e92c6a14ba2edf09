"""Noticing that a robot gets nowhere."""

import math

from ...broker.geometry import Point
from ...broker.messages import Motion
from ..motion.driver import Driver
from ..traffic.traction import Traction

_BLOCKED_SECONDS = 20.0
# For how long taking turns with others explains that a robot gets no nearer.
_TRAFFIC_SECONDS = 100.0
# Of the time after which it gives up; from then on it says that it is held up.
_HELD_UP = 0.25
# A longer gap between looks means that the robot was not trying meanwhile.
_LONGEST_GAP_SECONDS = 2.0


class Headway:
    """Call `look` a few times a second. Times are the body's."""

    def __init__(self, motion: Motion, max_speed: float, driver: Driver | None = None) -> None:
        clearance, self._driver = driver.clearance if driver else 1.0, driver
        self._step = min(motion.separation / 4, max_speed) + 2 * motion.noise
        self._patience = max(_BLOCKED_SECONDS, 20 * clearance / max_speed)
        self._looked_at = self._gained_at = -math.inf
        self._nearest = self._spot = ((0.0, 0.0), 0.0)
        self._traction = Traction(self._step, 4 * self._step)

    def restart(self) -> None:
        self._looked_at = -math.inf

    def excuse(self, position: Point, time: float) -> None:
        """The robot is where it should be, or its work is getting done."""
        self._nearest, self._gained_at = (position, time), time

    def look(self, position: Point, goal: Point, velocity: Point, time: float) -> None:
        gap, self._looked_at = time - self._looked_at, time
        if not 0 <= gap <= _LONGEST_GAP_SECONDS:
            self._nearest = self._spot = position, time
            self._gained_at = time
            self._traction.restart(position, time)
            return
        driver = self._driver
        distance = driver.distance if driver else math.dist
        gain = distance(self._nearest[0], goal) - distance(position, goal)
        if math.dist(self._spot[0], position) > 4 * self._step:
            self._spot = position, time
        # A way round may lead away from the goal, but the robot must get on along it.
        detouring = driver and driver.detouring and time < self._spot[1] + self._patience
        if gain > self._step or detouring:
            self.excuse(position, time)
        elif driver and driver.in_traffic and time < self._gained_at + _TRAFFIC_SECONDS:
            self._nearest = self._nearest[0], time
        self._traction.look(position, velocity, gap, time)

    @property
    def jammed(self) -> bool:
        return self._traction.jammed and not (self._driver and self._driver.in_traffic)

    @property
    def stalled_for(self) -> float:
        return self._looked_at - self._nearest[1]

    @property
    def held_up(self) -> bool:
        return self.stalled_for >= _HELD_UP * self._patience

    def blocked(self, failures: int) -> bool:
        """Each failure doubles the time, so that a long way round is found in the end."""
        return self.stalled_for >= self._patience * 2**failures
