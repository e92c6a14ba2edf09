"""Steering a two-wheeled robot as if it could move in any direction."""

import math
from dataclasses import dataclass

from ...broker.errors import InputError
from ...broker.geometry import Point


@dataclass(frozen=True)
class DifferentialDrive:
    """A point `lookahead` metres ahead of the axle can move in any direction, so steer that one.

    Report `point` as the body's position, and add twice `lookahead` to the separation. `track`
    is the distance between the wheels. Headings are radians, anticlockwise from +x.
    """

    lookahead: float
    track: float

    def __post_init__(self) -> None:
        for name, length in (("lookahead", self.lookahead), ("track", self.track)):
            if not 0 < length < math.inf:
                raise InputError(f"{name} must be positive and finite, not {length}")

    def point(self, axle: Point, heading: float) -> Point:
        ahead = self.lookahead
        return axle[0] + ahead * math.cos(heading), axle[1] + ahead * math.sin(heading)

    def twist(self, velocity: Point, heading: float) -> tuple[float, float]:
        """The forward speed (m/s) and turn rate (rad/s) that give the point `velocity`."""
        (vx, vy), cos, sin = velocity, math.cos(heading), math.sin(heading)
        return vx * cos + vy * sin, (vy * cos - vx * sin) / self.lookahead

    def wheels(self, velocity: Point, heading: float) -> tuple[float, float]:
        """The left and right wheels' speeds over the ground, in m/s."""
        forward, turn = self.twist(velocity, heading)
        return forward - turn * self.track / 2, forward + turn * self.track / 2
