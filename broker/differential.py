"""Steering a two-wheeled robot as if it could move in any direction. Simulated ones do so too."""

import math
from dataclasses import dataclass

from .errors import InputError
from .geometry import Point


@dataclass(frozen=True)
class DifferentialDrive:
    """A point `lookahead` metres ahead of the axle can move in any direction, so steer that one.

    Report `point` as the body's position, and add twice `lookahead` to the separation. `track`
    is the distance between the wheels. Headings are radians, anticlockwise from +x. A velocity
    that needs more than `max_turn_rate`, in rad/s, is slowed down and keeps its direction.
    """

    lookahead: float
    track: float
    max_turn_rate: float = math.inf

    def __post_init__(self) -> None:
        for name, length in (("lookahead", self.lookahead), ("track", self.track)):
            if not 0 < length < math.inf:
                raise InputError(f"{name} must be positive and finite, not {length}")
        if not self.max_turn_rate > 0:
            raise InputError(f"max_turn_rate must be positive, not {self.max_turn_rate}")

    def point(self, axle: Point, heading: float) -> Point:
        ahead = self.lookahead
        return axle[0] + ahead * math.cos(heading), axle[1] + ahead * math.sin(heading)

    def velocity(self, forward: float, turn: float, heading: float) -> Point:
        """The point's velocity, from the forward speed and turn rate that odometry gives."""
        left, cos, sin = turn * self.lookahead, math.cos(heading), math.sin(heading)
        return forward * cos - left * sin, forward * sin + left * cos

    def twist(self, velocity: Point, heading: float) -> tuple[float, float]:
        """The forward speed (m/s) and turn rate (rad/s) that give the point `velocity`."""
        (vx, vy), cos, sin = velocity, math.cos(heading), math.sin(heading)
        forward, left = vx * cos + vy * sin, vy * cos - vx * sin
        # A robot that reverses swings round, and for a moment all of its speed is sideways.
        sideways = abs(left) if forward >= 0 else math.hypot(forward, left)
        most = self.max_turn_rate * self.lookahead
        scale = most / sideways if sideways > most else 1.0
        return forward * scale, left * scale / self.lookahead

    def wheels(self, velocity: Point, heading: float) -> tuple[float, float]:
        """The left and right wheels' speeds over the ground, in m/s."""
        forward, turn = self.twist(velocity, heading)
        return forward - turn * self.track / 2, forward + turn * self.track / 2

    def ramp(self, velocity: Point, command: Point, heading: float, change: float) -> Point:
        """The point's next velocity: `change` m/s nearer to `command`, within the turn rate.

        A motor loop that follows this brakes in a straight line, as the safety filter expects.
        """
        return toward(velocity, self.velocity(*self.twist(command, heading), heading), change)


def toward(velocity: Point, target: Point, change: float) -> Point:
    """`velocity`, moved straight toward `target` by at most `change`."""
    (vx, vy), distance = velocity, math.dist(velocity, target)
    if distance <= change:
        return target
    return vx + (target[0] - vx) * change / distance, vy + (target[1] - vy) * change / distance
