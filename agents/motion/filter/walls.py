"""What never moves: obstacles, given as points, the edge of the domain, and a floor's walls.

A robot that needs `seconds` at its present speed to cover its way to a halt stays in the convex
hull of its position and position + seconds · v, over its possible velocities v. That hull must be
clear. docs/safety.md has the proof.
"""

from collections.abc import Iterable, Sequence
from math import hypot, inf, sqrt

from ....broker.floors.plan import Floor, Side
from ....broker.geometry import Box, Disc, Domain, Point
from ...routes.lines import from_segment
from .planar import HalfPlane, wedge

SLACK = 1e-5
"""The share of the separation that is added to each margin, to absorb round-off."""

_STANDOFF = 0.04
"""The gap at which a robot settles, as a share of its radius."""

_PUSH = 0.25
"""How fast a robot leaves a place where it must not be, as a share of the top speed."""

_EASE = 0.8
"""Steering leaves the rest of the allowed speed in hand."""


class Walls:
    """Offsets are relative to the robot's sensed position.

    Attributes:
        clearance: The distance from an obstacle at which the robot's centre settles.
        edge_margin: The same for the edge of the domain.
    """

    def __init__(
        self,
        domain: Domain | None,
        radius: float,
        max_speed: float,
        braking: float,
        horizon: float,
        noise: float,
    ) -> None:
        self._domain = domain
        self._braking, self._horizon, self._noise = braking, horizon, noise
        self._max_speed = max_speed
        self._standoff = _STANDOFF * radius
        self._radius = radius + 2 * noise
        self._inset = noise + 1e-5 * radius
        self.clearance = self._radius + self._standoff
        self.edge_margin = self._inset + self._standoff

    def stopping_speed(self, distance: float) -> float:
        """The speed from which the robot comes to rest within `distance`, delay included."""
        if not 0.0 < distance < inf:
            return max(distance, 0.0)
        horizon = self._horizon
        return 2 * distance / (horizon + sqrt(horizon * horizon + 2 * distance / self._braking))

    def stopping_way(self, speed: float) -> float:
        return speed * (self._horizon + speed / (2 * self._braking))

    def look(
        self,
        position: Point,
        obstacles: Iterable[Point],
        speed: float,
        reference: Point,
        limits: list[HalfPlane],
        pushes: list[HalfPlane],
    ) -> tuple[list[Point], Domain | None]:
        """The offsets of the obstacles within reach, and the domain if its edge is.

        Adds the half-planes to steer by. They are advice: the guarantee rests on `allows` alone.
        """
        (x, y), blur, push = position, 2 * self._noise, _PUSH * self._max_speed
        way = self.stopping_way(max(speed, self._max_speed) / _EASE)
        (ux, uy), lane = reference, self.clearance * hypot(*reference)
        near: list[Point] = []
        planes: list[HalfPlane] = []
        blocked = bool(limits)
        for other_x, other_y in obstacles:
            dx, dy = other_x - x, other_y - y
            distance = hypot(dx, dy)
            if 1e-12 < distance < self.clearance + way:
                near.append((dx, dy))
                blocked = blocked or (dx * ux + dy * uy > 0.0 and abs(dx * uy - dy * ux) < lane)
                nx, ny = -dx / distance, -dy / distance
                planes.append((nx, ny, -_EASE * self.stopping_speed(distance - self.clearance)))
                if distance < self._radius:
                    blocked, sin = True, min(1.2 * blur / distance, 0.99)
                    planes += wedge(nx, ny, sqrt(1 - sin * sin), sin, 0.0)
                    if distance + 2 * blur < self._radius * (1 - 1e-4):
                        pushes.append((nx, ny, push))
        if blocked:  # Otherwise the walls of an aisle would slow a robot that drives along it.
            limits += planes
        domain = self._domain
        if domain is None or domain.depth(position) > self.edge_margin + way:
            return near, None
        for nx, ny, depth in _edges(domain, x, y):
            limits.append((nx, ny, -_EASE * self.stopping_speed(depth - self.edge_margin)))
            if isinstance(domain, Disc) and depth < self.edge_margin:
                sin = min((self._noise + 2 * self._standoff) / domain.radius + 0.05, 0.99)
                limits += wedge(nx, ny, sqrt(1 - sin * sin), sin, 0.0)
            if depth < -self._noise:
                pushes.append((nx, ny, push))
        return near, domain

    def top_speed(
        self, position: Point, near: Iterable[Point], domain: Domain | None, ex: float, ey: float
    ) -> float:
        """The speed along the unit vector e from which the robot stops short of everything."""
        run, radius = inf, self._radius
        for dx, dy in near:
            along, across = dx * ex + dy * ey, dx * ey - dy * ex
            if along > 0.0 and -radius < across < radius:
                run = min(run, along - sqrt(radius * radius - across * across))
        if isinstance(domain, Disc):
            x, y = position[0] - domain.centre[0], position[1] - domain.centre[1]
            along = x * ex + y * ey
            square = (domain.radius - self._inset) ** 2 - x * x - y * y
            if square > 0.0:
                run = min(run, sqrt(along * along + square) - along)
            else:
                run = min(run, -2 * (along + self._noise))
        elif domain is not None:
            for nx, ny, depth in _edges(domain, *position):
                if (closing := -(nx * ex + ny * ey)) > 1e-9:
                    run = min(run, (depth - self._inset) / closing)
        return self.stopping_speed(run)

    def allows(
        self,
        position: Point,
        near: Iterable[Point],
        domain: Domain | None,
        velocities: Sequence[Point],
        fastest: float,
    ) -> bool:
        """Whether every way to a halt is clear, or leads no nearer to what is too near already."""
        seconds = self._horizon + fastest / (2 * self._braking)
        ends = [(seconds * vx, seconds * vy) for vx, vy in velocities if vx or vy]
        reach = self._radius + seconds * fastest
        for dx, dy in near:
            if hypot(dx, dy) < reach and not self._passes(dx, dy, ends):
                return False
        if isinstance(domain, Disc):
            x, y = position[0] - domain.centre[0], position[1] - domain.centre[1]
            for ex, ey in ends:
                length = hypot(ex, ey)
                leads_in = x * ex + y * ey + length * (self._noise + length / 2) <= 0.0
                if not leads_in and hypot(x + ex, y + ey) > domain.radius - self._inset:
                    return False
        elif domain is not None:
            for nx, ny, depth in _edges(domain, *position):
                room = max(depth - self._inset, 0.0) + 1e-12
                if any(-(nx * ex + ny * ey) > room for ex, ey in ends):
                    return False
        return True

    def _passes(self, dx: float, dy: float, ends: Sequence[Point]) -> bool:
        """Whether the point is behind, or a line keeps it a radius away from the hull."""
        blur = 2 * self._noise
        if all(ex * dx + ey * dy + blur * hypot(ex, ey) <= 1e-13 for ex, ey in ends):
            return True
        for ex, ey in ends:
            share = min(max((dx * ex + dy * ey) / (ex * ex + ey * ey + 1e-300), 0.0), 1.0)
            nx, ny = dx - share * ex, dy - share * ey
            room = nx * dx + ny * dy - self._radius * hypot(nx, ny)
            if room > 0.0 and all(nx * x + ny * y <= room for x, y in ends):
                return True
        return False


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
        self._floor = floor
        self._noise, self._max_speed, self._walls = noise, max_speed, walls
        self._radius = separation * (0.5 + SLACK) + noise
        self.clearance = wall_clearance(separation, noise)
        self.room = 0.0
        self._reach = self.clearance + walls.stopping_way(max_speed / _EASE)

    def look(self, position: Point, speed: float, limits: list[HalfPlane]) -> list[Side] | None:
        """None inside a wall. Adds the half-planes to steer by; the guarantee rests on `allows`."""
        reach, stopping_speed = self._reach, self._walls.stopping_speed
        if speed > self._max_speed:
            reach = max(reach, self.clearance + self._walls.stopping_way(speed))
        sides = self._floor.sides(position, reach, self._radius)
        self.room = 0.0 if sides is None else sides[0][2] if sides else reach
        for nx, ny, distance in sides or ():
            if distance >= self._radius or not self._noise:
                limits.append((nx, ny, -_EASE * stopping_speed(distance - self.clearance)))
            else:
                sin = min(1.2 * self._noise / distance, 0.99)
                limits += wedge(nx, ny, sqrt(1 - sin * sin), sin, 0.0)
        return sides

    def is_clear(self, position: Point, velocities: Sequence[Point], fastest: float) -> bool:
        """A quick stand-in for `allows`: a line along the greatest velocity is clear."""
        seconds, (x, y) = self._walls.stopping_way(fastest) / fastest, position
        vx, vy = max(velocities, key=lambda velocity: hypot(*velocity))
        end, spread = (x + seconds * vx, y + seconds * vy), 0.0
        for vx, vy in velocities:
            spread = max(spread, from_segment((x + seconds * vx, y + seconds * vy), position, end))
        return self._floor.is_clear(position, end, self._radius + spread)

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


def _edges(domain: Disc | Box, x: float, y: float) -> list[HalfPlane]:
    """For each edge, the normal that points inward and the depth of (x, y)."""
    if isinstance(domain, Disc):
        dx, dy = domain.centre[0] - x, domain.centre[1] - y
        radius = hypot(dx, dy)
        return [(dx / radius, dy / radius, domain.radius - radius)] if radius else []
    (left, bottom), (right, top) = domain.low, domain.high
    return [
        (1.0, 0.0, x - left),
        (-1.0, 0.0, right - x),
        (0.0, 1.0, y - bottom),
        (0.0, -1.0, top - y),
    ]
