"""Noticing that a body does not move as told."""

import math

from ...broker.geometry import Point

JAMMED = "its body does not move as told"
JAM_SECONDS = 5.0
# A body that has not been told to move for this long may have come free.
_DOUBT_SECONDS = 20.0


class Traction:
    """A body is `jammed` if it stays within `play` of one place, though told to go a `long_way`."""

    def __init__(self, play: float, long_way: float) -> None:
        self._play, self._long_way = play, long_way
        self.restart((math.inf, math.inf), -math.inf)

    def restart(self, position: Point, time: float) -> None:
        self.jammed = False
        self._place, self._since, self._told_at = position, time, time
        self._x = self._y = 0.0

    def look(self, position: Point, velocity: Point, seconds: float, time: float) -> None:
        """The body is told to keep `velocity` for `seconds`."""
        if (
            not (self._x or self._y)
            or math.dist(self._place, position) > self._play
            or not self._told_at <= time <= self._told_at + _DOUBT_SECONDS
        ):
            self.restart(position, time)
        vx, vy = velocity
        if vx or vy:
            self._x, self._y, self._told_at = self._x + vx * seconds, self._y + vy * seconds, time
        if time - self._since >= JAM_SECONDS:
            self.jammed = math.hypot(self._x, self._y) > self._long_way
