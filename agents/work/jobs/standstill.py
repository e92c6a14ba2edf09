"""Noticing that a body stands on a job's first stop for good."""

import math

from ....broker.geometry import Point
from ...motion.driver import Driver

# In all, over a robot's attempts; and in the present one, so that a passer-by has time to leave.
_TOTAL_SECONDS, _ATTEMPT_SECONDS = 60.0, 10.0
_LONGEST_GAP_SECONDS = 2.0
_MOST_PLACES = 100


class Standstill:
    """Call `look` a few times a second, while the robot heads for a first stop."""

    def __init__(self) -> None:
        self._watched: dict[Point, tuple[Point, float]] = {}
        self._place: Point | None = None
        self._since = self._looked_at = -math.inf

    def look(
        self, position: Point, place: Point, in_use: bool, driver: Driver, time: float
    ) -> Point | None:
        """Where the body stands, once it has kept the robot from `place` for long enough."""
        gap, self._looked_at = time - self._looked_at, time
        body = None if in_use else driver.occupant(place)
        if body is None or place != self._place or not 0 <= gap <= _LONGEST_GAP_SECONDS:
            self._place, self._since, gap = place, time, 0.0
        if body is None:
            if in_use or math.dist(position, place) < driver.clearance:
                self._watched.pop(place, None)
            return None
        before, total = self._watched.pop(place, (body, 0.0))
        if math.dist(before, body) > 2 * driver.motion.noise + driver.clearance / 4:
            before, total, self._since = body, 0.0, time
        if len(self._watched) < _MOST_PLACES:
            self._watched[place] = before, total + gap
        return body if total >= _TOTAL_SECONDS and time >= self._since + _ATTEMPT_SECONDS else None
