"""Bounds on a robot's own velocity, from its commands and from a sensor or its positions.

A velocity only ever moves straight toward a command, or toward zero. So it lies in the convex hull
of zero, any earlier velocity and the commands since, and that holds for a mean of earlier ones too.
"""

from collections import deque
from math import asin, atan2, ceil, cos, hypot, inf, pi, remainder, sin, sqrt, tau
from typing import NamedTuple

from ....broker.geometry import Point

_TIME_SLACK = 1e-9
_WIDEST_FACET = pi / 8


class _Fan(NamedTuple):
    """The velocities up to `speed` whose direction is within `spread` of `heading`."""

    speed: float
    heading: float = 0.0
    spread: float = 0.0

    @classmethod
    def around(cls, vx: float, vy: float, error: float = 0.0) -> "_Fan":
        speed = hypot(vx, vy)
        return cls(speed + error, atan2(vy, vx), asin(error / speed) if error < speed else pi)

    def hull(self, other: "_Fan") -> "_Fan":
        if not (self.speed and other.speed):
            return self if self.speed else other
        turn = remainder(other.heading - self.heading, tau)
        low, high = min(-self.spread, turn - other.spread), max(self.spread, turn + other.spread)
        spread = (high - low) / 2 if high - low < pi else pi
        return _Fan(max(self.speed, other.speed), self.heading + (low + high) / 2, spread)

    def within(self, other: "_Fan") -> "_Fan":
        """The common part. Where there is none the body was pushed, and `other` is right."""
        speed = min(self.speed, other.speed)
        if max(self.spread, other.spread) >= pi:
            return min(self, other, key=lambda fan: fan.spread)._replace(speed=speed)
        turn = remainder(other.heading - self.heading, tau)
        low, high = max(-self.spread, turn - other.spread), min(self.spread, turn + other.spread)
        return (
            _Fan(speed, self.heading + (low + high) / 2, (high - low) / 2) if low <= high else other
        )

    def corners(self) -> list[Point]:
        """With zero, those of a polygon round the fan."""
        facets = ceil(self.spread / _WIDEST_FACET)
        half = self.spread / facets if facets else 0.0
        length, first = self.speed / cos(half), self.heading - self.spread
        angles = (first + 2 * half * index for index in range(facets + 1))
        return [(length * cos(angle), length * sin(angle)) for angle in angles]


class Momentum:
    """Call `bound` with each sensing, and `record` with the command that answers it."""

    def __init__(self, max_speed: float, braking: float, horizon: float, noise: float) -> None:
        self._braking, self._horizon, self._noise = braking, horizon, noise
        # Noise blurs a short window, and a long one hides that the body has slowed down.
        self._window = max(horizon, 2 * sqrt(noise / braking))
        self._unknown = self._fan = _Fan(max_speed, 0.0, pi)
        self._time = -inf
        self._commands: deque[tuple[float, Point]] = deque()  # With the time at which each ends.
        self._track: deque[tuple[float, Point]] = deque()

    def bound(
        self, time: float, position: Point, velocity: Point | None
    ) -> tuple[list[Point], float]:
        """`Situation.velocities` and `Situation.speed`, for a sensing made at `time`."""
        commands = self._commands
        if time < self._time:  # The clock was set back, so every command may still be in force.
            self._commands = commands = deque((time + self._horizon, u) for _, u in commands)
            self._track.clear()
        if self._braking == inf:
            velocities, speed = [], 0.0
        elif velocity is None:
            fan = self._estimate(time, position)
            velocities, speed = fan.corners() if fan.speed else [], fan.speed
        else:
            self._track.clear()
            velocities, speed = [velocity], hypot(*velocity)
        self._time = time
        oldest = self._track[0][0] if self._track else time
        while commands and commands[0][0] <= oldest + _TIME_SLACK:
            commands.popleft()
        for end, command in commands:
            if end > time + _TIME_SLACK:
                velocities.append(command)
                speed = max(speed, hypot(*command))
        return velocities, speed

    def record(self, command: Point) -> None:
        if command[0] or command[1]:
            self._commands.append((self._time + self._horizon, command))

    def _estimate(self, time: float, position: Point) -> _Fan:
        track = self._track
        if not track:
            track.append((time, position))
            self._fan = self._unknown
            return self._fan
        while len(track) > 1 and track[1][0] <= time - self._window + _TIME_SLACK:
            track.popleft()
        then, (x, y) = track[0]
        track.append((time, position))

        fan, driven_until = self._fan, self._time
        for end, command in self._commands:
            if end > self._time + _TIME_SLACK:
                fan, driven_until = fan.hull(_Fan.around(*command)), end
        if time > driven_until:
            fan = fan._replace(speed=max(fan.speed - self._braking * (time - driven_until), 0.0))
        if (span := time - then) > 0:
            error = 2 * self._noise / span
            seen = _Fan.around((position[0] - x) / span, (position[1] - y) / span, error)
            if seen.speed - 2 * error > fan.speed * (1 + 1e-6):
                fan = seen  # It is faster than its commands explain.
            for end, command in self._commands:
                if end > then + _TIME_SLACK:
                    seen = seen.hull(_Fan.around(*command))
            fan = fan.within(seen)
        self._fan = fan
        return fan
