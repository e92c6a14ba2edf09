"""The walls of a floor plan, in the safety filter. docs/safety.md has the proof."""

from collections.abc import Sequence
from math import hypot, inf, sqrt

from ...broker.floors.plan import Floor, Side
from ...broker.geometry import Point
from .planar import HalfPlane, wedge
from .walls import Walls

_STANDOFF = 0.04
"""The gap at which a robot settles, as a share of its radius."""

_SLACK = 1e-5
"""The share of the separation that absorbs round-off."""

_EASE = 0.8
"""Steering leaves the rest of the allowed speed in hand."""


def wall_clearance(separation: float, noise: float) -> float:
    """The distance from a wall at which a robot's centre settles."""
    return (1 + _STANDOFF) * separation / 2 + 2 * noise


class KeepOut:
    """Near walls give straight sides. The robot's way to a halt must stay a radius short of each.

    Attributes:
        room: The distance to the nearest wall at the last `look`, as far as it looked.
    """

    def __init__(
        self, floor: Floor, separation: float, noise: float, max_speed: float, walls: Walls
    ) -> None:
        self.floor = floor
        self._noise, self._max_speed, self._walls = noise, max_speed, walls
        self._radius = separation * (0.5 + _SLACK) + noise
        self.clearance = wall_clearance(separation, noise)
        self.room = 0.0
        self._reach = self.clearance + walls.stopping_way(max_speed / _EASE)

    def look(self, position: Point, speed: float, limits: list[HalfPlane]) -> list[Side] | None:
        """None inside a wall. Adds the half-planes to steer by; the guarantee rests on `allows`."""
        reach, stopping_speed = self._reach, self._walls.stopping_speed
        if speed > self._max_speed:
            reach = max(reach, self.clearance + self._walls.stopping_way(speed))
        sides = self.floor.sides(position, reach, self._radius)
        self.room = 0.0 if sides is None else sides[0][2] if sides else reach
        for nx, ny, distance in sides or ():
            if distance >= self._radius or not self._noise:
                limits.append((nx, ny, -_EASE * stopping_speed(distance - self.clearance)))
            else:
                sin = min(1.2 * self._noise / distance, 0.99)
                limits += wedge(nx, ny, sqrt(1 - sin * sin), sin, 0.0)
        return sides

    def top_speed(self, sides: Sequence[Side], ex: float, ey: float) -> float:
        """The speed along the unit vector e from which the robot stops short of every side."""
        run = inf
        for nx, ny, distance in sides:
            if (closing := -(nx * ex + ny * ey)) > 1e-9:
                run = min(run, (distance - self._radius) / closing)
        return self._walls.stopping_speed(run)

    def allows(self, sides: Sequence[Side], velocities: Sequence[Point], fastest: float) -> bool:
        """Whether every way to a halt is clear, or leads no nearer to what is too near already."""
        seconds = self._walls.stopping_way(fastest) / fastest if fastest else 0.0
        for nx, ny, distance in sides:
            room = distance - self._radius
            for vx, vy in velocities:
                closing = -(nx * vx + ny * vy)
                if room < 0.0:
                    # Noise also turns the direction in which the wall seems to lie.
                    if closing + self._noise / distance * hypot(vx, vy) > 1e-12:
                        return False
                elif closing * seconds > room + 1e-12:
                    return False
        return True
