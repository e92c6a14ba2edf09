"""Checks on the world's true state. They report, and never correct."""

import math
from collections import Counter
from collections.abc import Collection, Iterable

from msgspec import Struct

from ...broker.floors.plan import Floor
from ...broker.geometry import Domain, Point
from ..physics.body import SimulatedBody
from ..physics.obstacles import Obstacle
from ..tasks.active import ActiveTask

_MOST_REPORTED = 100
_ROUND_OFF = 1e-9
# A breach that lasts, or comes back within this time, is one violation.
_EPISODE_SECONDS = 5.0


class Violation(Struct, frozen=True):
    check: str
    time: float
    text: str


class Invariants:
    """`violations` holds the first hundred; `unannounced` those not yet published."""

    def __init__(self, domain: Domain | None, floor: Floor | None = None, dt: float = 0.0) -> None:
        self.floor, self._dt = floor, dt
        self.violations: list[Violation] = []
        self.unannounced: list[Violation] = []
        self._domain = domain
        self._last_seen: dict[tuple[str, str], float] = {}
        self._tracks: dict[SimulatedBody, tuple[Point, Point]] = {}

    def report(self, check: str, subject: str, time: float, text: str) -> None:
        if len(self.violations) >= _MOST_REPORTED:
            return
        last = self._last_seen.get((check, subject))
        self._last_seen[check, subject] = time
        if last is None or time > last + _EPISODE_SECONDS:
            self.violations.append(Violation(check, round(time, 6), text))
            self.unannounced.append(self.violations[-1])

    def check_move(self, body: SimulatedBody, speed: float, time: float) -> None:
        if speed > body.max_speed * (1 + _ROUND_OFF):
            self.report("speed", body.id, time, f"{body.id} moves at {speed:.6g} m/s")
        if self._domain is not None and (depth := self._domain.depth(body.position)) < -_ROUND_OFF:
            self.report("domain", body.id, time, f"{body.id} is {-depth:.6g} m outside the domain")
        if self.floor is not None:
            # Along the whole step, so that no body can jump a corner or a thin wall.
            start, radius = body.departure or body.home, body.separation / 2 * (1 - _ROUND_OFF)
            end = body.departure = body.position
            # A body with inertia moves on a curve, which is within this of the straight line.
            bow = (body.max_acceleration or 0.0) * self._dt**2 / 8
            clear = self.floor.is_clear(start, end, max(radius - bow, radius / 2))
            if not clear or (bow and not self.floor.is_clear(end, end, radius)):
                room = self.floor.clearance(end, radius)
                text = f"{body.id} touches a wall, and ends its step {room:.6g} m from one"
                self.report("wall", body.id, time, text)

    def check_acceleration(self, bodies: Iterable[SimulatedBody], dt: float, time: float) -> None:
        """From each body's last three positions, whatever moved it."""
        tracks, self._tracks = self._tracks, {}
        for body in bodies:
            if body.max_acceleration is None:
                continue
            (x, y), (before, last) = body.position, tracks.get(body, (body.home, body.home))
            self._tracks[body] = last, body.position
            bend = math.hypot(x - 2 * last[0] + before[0], y - 2 * last[1] + before[1])
            if bend > body.max_acceleration * dt * dt + _ROUND_OFF * (1 + abs(x) + abs(y)):
                text = f"{body.id} accelerates at {bend / dt / dt:.6g} m/s²"
                self.report("acceleration", body.id, time, text)

    def check_obstacle(
        self, obstacle: Obstacle, bodies: Iterable[SimulatedBody], time: float
    ) -> None:
        for body in filter(obstacle.touches, bodies):
            x, y = obstacle.centre
            self.report("obstacle", body.id, time, f"{body.id} touches a thing at ({x:g}, {y:g})")

    def check_separation(self, too_close: Iterable[tuple[str, str, float]], time: float) -> None:
        for one, other, distance in too_close:
            text = f"{one} and {other} are {distance:.6g} m apart"
            self.report("separation", f"{one} {other}", time, text)

    def check_books(
        self, entries: Collection[ActiveTask], bodies: Collection[SimulatedBody], time: float
    ) -> None:
        for entry in entries:
            if (imbalance := entry.dynamics.audit(bodies)) is not None:
                self.report("conservation", entry.dynamics.name, time, imbalance)
        served = Counter(body for entry in entries for body in entry.assigned)
        for body in bodies:
            if served[body] > 1 or body.load not in (None, body.task):
                self.report("one-task", body.id, time, f"{body.id} works on two tasks at once")
