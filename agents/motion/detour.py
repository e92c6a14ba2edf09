"""Getting round obstacles and robots that stand still, by following the outline of their discs.

This is a bug algorithm: follow the obstacle until the straight way leads nearer to the goal than
the place where it was met. It needs no map, so its memory is a few numbers.
"""

from collections.abc import Iterable, Sequence
from math import acos, asin, atan2, cos, dist, inf, pi, sin, sqrt, tau
from typing import NamedTuple

from ...broker.geometry import Point
from .filter.safety import SafetyFilter

# Lengths in passing gaps.
_LOOK_AHEADS = 0.25, 0.25, 0.12, 0.12, 0.35, 0.35
"""One for each attempt: a gap that is only just open to one is clearly open or shut to another."""

_SHARES = 1.0, 0.5, 0.2, 0.0
"""Of the room from clearance to passing gap. A detour takes the most that leaves a way."""

_STEEPEST = 1.3
"""Radians from the tangent, on the way out to an outline."""

HEADWAY = 0.2
"""How much nearer to the goal a detour must lead."""


class Blocker(NamedTuple):
    """Something in the way. A robot settles at `clearance` from it, and passes at `passing_gap`."""

    place: Point
    clearance: float
    passing_gap: float


def free_run(position: Point, goal: Point, discs: Iterable[tuple[Point, float]]) -> float:
    """How far the straight way to `goal` stays out of the discs, each a centre and a radius."""
    (x, y), length = position, dist(position, goal)
    if not length:
        return 0.0
    ux, uy = (goal[0] - x) / length, (goal[1] - y) / length
    for (other_x, other_y), radius in discs:
        dx, dy = other_x - x, other_y - y
        along, across = dx * ux + dy * uy, dx * uy - dy * ux
        if along > 0.0 and -radius < across < radius:
            length = min(length, along - sqrt(radius * radius - across * across))
    return max(length, 0.0)


class Detour:
    """One walk along an obstacle. Even attempts set out to the right, and odd ones to the left.

    At the domain's edge the walk turns back. An obstacle that meets the edge at both ends, or that
    leads in a circle, cuts the goal off; then `hopeless` is set.
    """

    def __init__(
        self, safety: SafetyFilter, position: Point, pivot: Point, attempt: int, now: float
    ) -> None:
        self.began = now
        self._side = -1 if attempt % 2 else 1
        self.hopeless = False
        self._safety = safety
        self._start = position
        self._pivot = self._pivot_origin = pivot
        self._look_ahead = _LOOK_AHEADS[attempt % len(_LOOK_AHEADS)] * safety.passing_gap
        # Noise shuts narrow gaps at random, so every second pair of attempts passes closely.
        closely = attempt // 2 % 2
        self._discount = closely * safety.noise
        self._shares = _SHARES[-1:] if closely else _SHARES
        # Where margins follow speed, a tangent that is too close is a crawl: first get clear.
        self._steepness = 1.0 if safety.approach is None else 4.0
        self._speed = min(safety.traffic_speed * (1 - 1e-9), self._look_ahead / safety.horizon)
        self._pace = safety.passing_gap / self._speed
        self._turned_back_at = inf
        self._last_check = position, now
        self._start_lap(now)

    def reference(
        self, position: Point, goal: Point, blockers: Sequence[Blocker], now: float
    ) -> Point | None:
        """The velocity along the outline, or None once the detour is over."""
        safety = self._safety
        clearance, blur = safety.clearance, 2 * safety.noise
        remaining = dist(position, goal)
        # A sensor shows the way ahead for about one clearance.
        near = _outline(blockers, 0.0, blur)
        # A gap that is too narrow to pass at ease is still better than the long way round.
        wide = _outline(blockers, self._shares[0] / 2, blur)
        run = min(free_run(position, goal, wide), safety.passing_gap)
        if remaining <= min(free_run(position, goal, near), safety.passing_gap) or (
            run > self._look_ahead
            and remaining - run < dist(self._start, goal) - HEADWAY * clearance
        ):
            return None
        places = (blocker.place for blocker in blockers)
        pivot = min(places, key=lambda other: dist(other, self._pivot), default=None)
        if pivot is None or dist(pivot, self._pivot_origin) > clearance / 2 + blur:
            return None  # It has moved, so it is no wall.

        outlines = (_outline(blockers, share, -self._discount) for share in self._shares)
        headings = (self._sweep(position, pivot, outline) for outline in outlines)
        heading = next((each for each in headings if each is not None), None)
        if heading is None:  # Deep in a crack. Aim more boldly; the filter keeps the distance.
            outline = [(place, max(0.9 * least - blur, 1e-9)) for place, least, _ in blockers]
            heading = self._sweep(position, pivot, outline)
        if heading is None or self._is_stuck(position, now) or self._lapped(position, heading, now):
            self.hopeless = True
            return None
        turning = 0.0 <= now - self._turned_back_at < 2 * self._pace
        if not turning and self._meets_edge(position, heading):
            if self._turned_back_at < inf:
                self.hopeless = True
                return None
            self._turned_back_at, self._side = now, -self._side
            self._last_check = position, now
            self._start_lap(now)
            return 0.0, 0.0
        return self._speed * cos(heading), self._speed * sin(heading)

    def _sweep(
        self, position: Point, pivot: Point, discs: Iterable[tuple[Point, float]]
    ) -> float | None:
        """Turn away from the pivot to the first free heading; what blocked last is the pivot."""
        (x, y), ahead = position, self._look_ahead
        zero = atan2(pivot[1] - y, pivot[0] - x)
        shadows: list[tuple[float, float, Point]] = []
        for other, radius in discs:
            distance = dist(position, other)
            if distance >= radius + ahead:
                continue
            if distance <= radius:
                half = pi / 2 + min(self._steepness * (radius - distance) / radius, _STEEPEST)
            elif distance**2 <= radius**2 + ahead**2:
                half = asin(radius / distance)
            else:
                half = acos(min((distance**2 + ahead**2 - radius**2) / (2 * distance * ahead), 1))
            middle = self._side * (zero - atan2(other[1] - y, other[0] - x)) % tau
            shadows += [(m - half, m + half, other) for m in (middle - tau, middle, middle + tau)]
        turn, last = 0.0, pivot
        for begin, end, other in sorted(shadows):
            if begin > turn:
                break
            if end > turn:
                turn, last = end, other
        if turn >= tau:
            return None
        if last is not pivot:
            self._pivot_origin = last
        self._pivot = last
        return zero - self._side * turn

    def _meets_edge(self, position: Point, heading: float) -> bool:
        domain, (x, y), ahead = self._safety.domain, position, self._look_ahead
        if domain is None:
            return False
        depth = domain.depth((x + ahead * cos(heading), y + ahead * sin(heading)))
        return depth < min(self._safety.edge_margin, domain.depth(position))

    def _is_stuck(self, position: Point, now: float) -> bool:
        place, then = self._last_check
        if now - then < 3 * self._pace:
            return False
        self._last_check = position, now
        return dist(position, place) < self._look_ahead

    def _start_lap(self, now: float) -> None:
        self._mark, self._mark_heading = (inf, inf), 0.0
        self._left_mark = False
        self._next_mark, self._mark_life = now + self._pace / 2, 16 * self._pace

    def _lapped(self, position: Point, heading: float, now: float) -> bool:
        """Brent's cycle detection: look out for a mark that is moved ever more rarely."""
        if now >= self._next_mark:
            self._mark, self._mark_heading, self._left_mark = position, heading, False
            self._next_mark, self._mark_life = now + self._mark_life, 4 * self._mark_life
        distance = dist(position, self._mark)
        if distance > self._safety.clearance:
            self._left_mark = True
        near = distance < self._look_ahead + self._safety.noise
        return self._left_mark and near and cos(heading - self._mark_heading) > 0.5


def _outline(blockers: Iterable[Blocker], share: float, extra: float) -> list[tuple[Point, float]]:
    return [
        (place, least + share * (passing_gap - least) + extra)
        for place, least, passing_gap in blockers
    ]
