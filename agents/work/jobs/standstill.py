"""Noticing that a body stands on a job's first stop for good."""

import math
from heapq import nlargest
from operator import itemgetter

from ....broker.geometry import Point
from ...motion.driver import Driver

# In all, over a robot's attempts; and in the present one, so that a passer-by has time to leave.
_TOTAL_SECONDS, _ATTEMPT_SECONDS = 60.0, 10.0
_LONGEST_GAP_SECONDS = 2.0
_MOST_PLACES, _MOST_BODIES = 100, 8


class Standstill:
    """Call `look` a few times a second, while the robot heads for a first stop."""

    def __init__(self) -> None:
        self._watched: dict[Point, dict[Point, float]] = {}
        self._place: Point | None = None
        self._since = self._looked_at = -math.inf

    def look(
        self, position: Point, place: Point, in_use: bool, driver: Driver, time: float
    ) -> Point | None:
        """Where the body stands, once it has kept the robot from `place` for long enough."""
        gap, self._looked_at = time - self._looked_at, time
        bodies = [] if in_use else driver.occupants(place)
        if not bodies or place != self._place or not 0 <= gap <= _LONGEST_GAP_SECONDS:
            self._place, self._since, gap = place, time, 0.0
        before, play = self._watched.pop(place, {}), 2 * driver.motion.noise + driver.clearance / 4
        # Each body has its own clock, since robots that queue come and go, and may get nearer.
        seen: dict[Point, float] = {}
        for body in bodies:
            spot = next((spot for spot in before if math.dist(spot, body) <= play), None)
            seen[spot or body] = 0.0 if spot is None else before.pop(spot) + gap
        sight = math.inf if in_use else 2 * driver.clearance
        spots = {at: s for at, s in before.items() if math.dist(at, position) > sight} | seen
        if spots and len(self._watched) < _MOST_PLACES:
            self._watched[place] = dict(nlargest(_MOST_BODIES, spots.items(), itemgetter(1)))
        body, total = max(seen.items(), key=itemgetter(1), default=(None, 0.0))
        return body if total >= _TOTAL_SECONDS and time >= self._since + _ATTEMPT_SECONDS else None
