"""The control barriers: from sensed positions to half-planes of safe velocities.

A barrier gives *limits*, which carry the guarantee and always allow standing still. Where a robot
is already too close or outside, it also gives *pushes*, which may conflict and then give way.
docs/safety.md has the proof.
"""

from collections.abc import Iterable
from math import dist, hypot, inf, sqrt

from ....broker.errors import InputError
from ....broker.geometry import Box, Disc, Point
from .planar import HalfPlane, wedge

_PUSH = 0.5
"""The most that a push demands, as a share of the top speed; two at a right angle still fit."""


class SeparationBarrier:
    """n · v ≥ −gain (d − clearance) / 2, for a neighbour at distance d in direction −n.

    `drift` bounds how far the true offset strays from the sensed one while a command is in force.
    Nearer than `clearance`, v must not approach any point of the guard circle that is within it.
    """

    def __init__(
        self, separation: float, speed: float, gain: float, drift: float, noise: float, slack: float
    ) -> None:
        self._guard = max(separation, drift) + slack
        self.clearance = self._guard + drift
        self.reach = self.clearance + 2 * speed / gain
        self._drift = drift
        self._gain, self._share = gain, gain / 2
        self._top_push = _PUSH * speed
        self._too_close = self._guard - slack / 2
        self._surely_too_close = self._too_close - 2 * noise

    def add(
        self,
        position: Point,
        neighbours: Iterable[Point],
        limits: list[HalfPlane],
        pushes: list[HalfPlane],
    ) -> bool:
        """Add the neighbours' half-planes. True if one is on this very point, and so has none."""
        x, y = position
        reach, clearance = self.reach, self.clearance
        coincident = False
        for neighbour in neighbours:
            distance = dist(position, neighbour)
            if not distance < reach:
                if not distance < inf:
                    raise ValueError("not finite")
                continue
            if distance < 1e-12:
                coincident = True
                continue
            other_x, other_y = neighbour
            nx, ny = (x - float(other_x)) / distance, (y - float(other_y)) / distance
            if distance >= clearance:
                limits.append((nx, ny, self._share * (clearance - distance)))
                continue
            limits.append((nx, ny, 0.0))
            if distance < self._too_close:
                pushes.append((nx, ny, min(self._top_push, self._gain * (clearance - distance))))
            if self._drift:
                guard = self._guard
                cos = (distance**2 + guard**2 - self._drift**2) / (2 * distance * guard)
                if cos < 1.0:
                    # A pair that is inside the guard has no guarantee left to get stuck over.
                    planes = pushes if distance < self._surely_too_close else limits
                    planes += wedge(nx, ny, cos, sqrt(1.0 - cos * cos), 0.0)
        return coincident


class EdgeBarrier:
    """n · v ≥ −gain (depth − margin), with n pointing into the domain.

    `drift` bounds how far the true position strays from the sensed one; `stride` is the farthest
    that one command moves the robot.
    """

    def __init__(
        self,
        domain: Disc | Box,
        speed: float,
        gain: float,
        drift: float,
        stride: float,
        slack: float,
    ) -> None:
        self.margin = drift + slack
        self._domain = domain
        self._gain = gain
        self._reach = self.margin + speed / gain
        self._top_push = _PUSH * speed
        self._outside = slack / 2
        blind = max(drift, stride) + slack
        room = domain.depth(domain.centre)
        self.open_radius = room - self._reach
        """Within this distance of the domain's centre, no edge is within reach."""
        if room <= (blind if isinstance(domain, Disc) else self.margin):
            raise InputError(f"domain is too small: it must reach {blind:.3g} m from its centre")
        # A round edge turns by at most this angle within the distance that one command covers.
        self._sin = min(blind / room, 1.0)
        self._cos = sqrt(1.0 - self._sin**2)

    def add(self, x: float, y: float, limits: list[HalfPlane], pushes: list[HalfPlane]) -> None:
        """Add the half-planes of the edges within reach."""
        domain, reach = self._domain, self._reach
        if isinstance(domain, Disc):
            centre_x, centre_y = domain.centre
            radius = hypot(centre_x - x, centre_y - y)
            depth = domain.radius - radius
            if depth < reach:
                nx, ny = ((centre_x - x) / radius, (centre_y - y) / radius) if radius else (1, 0)
                bound = self._bound(nx, ny, depth, pushes)
                limits += wedge(nx, ny, self._cos, self._sin, bound * self._cos)
            return
        (left, bottom), (right, top) = domain.low, domain.high
        if x - left < reach:
            limits.append((1.0, 0.0, self._bound(1.0, 0.0, x - left, pushes)))
        if right - x < reach:
            limits.append((-1.0, 0.0, self._bound(-1.0, 0.0, right - x, pushes)))
        if y - bottom < reach:
            limits.append((0.0, 1.0, self._bound(0.0, 1.0, y - bottom, pushes)))
        if top - y < reach:
            limits.append((0.0, -1.0, self._bound(0.0, -1.0, top - y, pushes)))

    def _bound(self, nx: float, ny: float, depth: float, pushes: list[HalfPlane]) -> float:
        """The limit's bound for one edge; adds a push if the robot is beyond it."""
        bound = self._gain * (self.margin - depth)
        if depth < self._outside:
            pushes.append((nx, ny, min(bound, self._top_push)))
        return min(bound, 0.0)
