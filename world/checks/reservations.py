"""Checks that each robot stays inside the space that it holds, and that no two hold one place."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from ...broker.geometry import Point
from ...broker.messages import Motion, Reservation
from ..physics.body import SimulatedBody
from .invariants import Invariants

_ROUND_OFF = 1e-6

_Segment = tuple[Point, Point]


class _Hold(NamedTuple):
    """All within `radius` of the `segments`, and the box round that."""

    segments: list[_Segment]
    radius: float
    box: tuple[float, float, float, float]


class Reservations:
    """A hold counts from when its state is sent until the next is, even if the agent has died.

    Two holds may overlap only because a body was put there, and then by no more than at first.
    Others need not respect the hold of a robot that `may_be_forgotten`.
    """

    def __init__(self, motion: Motion, invariants: Invariants) -> None:
        self.may_be_forgotten: Callable[[str], bool] = lambda _robot: False
        self._motion = motion
        self._invariants = invariants
        self._said: dict[SimulatedBody, Reservation | None] = {}
        self._holds: dict[SimulatedBody, _Hold] = {}
        self._empty_since: dict[SimulatedBody, float] = {}
        self._placed: set[SimulatedBody] = set()
        self._first_gaps: dict[frozenset[SimulatedBody], float] = {}

    def hear(self, body: SimulatedBody, reservation: Reservation | None) -> None:
        if reservation is not None or body in self._holds or body in self._empty_since:
            self._said[body] = reservation

    def covers(self, place: Point, radius: float) -> bool:
        """Whether a body at `place` would be in held space."""
        return any(
            _to_point(place, segment) < hold.radius + radius
            for hold in self._holds.values()
            for segment in hold.segments
        )

    def check(self, bodies: dict[str, SimulatedBody], time: float) -> None:
        """Call it after each move."""
        if not (self._said or self._holds or self._empty_since):
            return
        for known in (self._said, self._holds, self._empty_since):
            for body in [body for body in known if bodies.get(body.id) is not body]:
                del known[body]
        said, self._said = self._said, {}
        grown = {body: self._take(body, reservation, time) for body, reservation in said.items()}
        for body in [body for body in grown if body in self._holds and body not in self._placed]:
            self._note_placement(body)
        for body, segments in grown.items():
            if segments:
                self._check_overlap(body, segments, time)
        for pair in list(self._first_gaps):
            holds = [self._holds[body] for body in pair if body in self._holds]
            if len(holds) == 2 and _gap(holds[0].segments, holds[0].radius, holds[1]) >= 0:
                del self._first_gaps[pair]
        for body, hold in self._holds.items():
            self._check_inside(body, hold, time)
        for body, since in self._empty_since.items():
            # A command from before may still be on its way.
            if body.command and any(body.command.velocity) and time > since + self._motion.horizon:
                text = f"{body.id} drives, and holds nothing"
                self._invariants.report("reservation", body.id, time, text)

    def _take(self, body: SimulatedBody, new: Reservation | None, time: float) -> list[_Segment]:
        """Returns the segments that the body did not hold before."""
        old = self._holds.pop(body, None)
        if new is not None and not new.held:
            self._empty_since.setdefault(body, time)
            return []
        self._empty_since.pop(body, None)
        if new is None:
            return []
        points = new.path[: new.held]
        segments = list(pairwise(points)) or [(points[0], points[0])]
        self._holds[body] = _Hold(segments, new.radius, _box(points, new.radius))
        if old is None or new.radius > old.radius:
            return segments
        return [segment for segment in segments if segment not in old.segments]

    def _note_placement(self, body: SimulatedBody) -> None:
        self._placed.add(body)
        hold = self._holds[body]
        start = hold.segments[0][0]
        if math.dist(start, body.home) > hold.radius:
            return
        for other, theirs in self._holds.items():
            if other is not body and (gap := _gap([(start, start)], hold.radius, theirs)) < 0:
                pair = frozenset((body, other))
                self._first_gaps[pair] = min(gap, self._first_gaps.get(pair, 0.0))

    def _check_overlap(self, body: SimulatedBody, segments: list[_Segment], time: float) -> None:
        radius = self._holds[body].radius
        left, bottom, right, top = _box([end for segment in segments for end in segment], radius)
        for other, hold in self._holds.items():
            box = hold.box
            if box[0] > right or box[2] < left or box[1] > top or box[3] < bottom or other is body:
                continue
            if (gap := _gap(segments, radius, hold)) < -_ROUND_OFF:
                if self.may_be_forgotten(body.id) or self.may_be_forgotten(other.id):
                    continue
                first = self._first_gaps.get(frozenset((body, other)))
                if first is None or gap < first - 4 * self._motion.noise - _ROUND_OFF:
                    one, two = sorted((body.id, other.id))
                    text = f"{one} and {two} hold space that overlaps by {-gap:.3g} m"
                    self._invariants.report("double-hold", f"{one} {two}", time, text)

    def _check_inside(self, body: SimulatedBody, hold: _Hold, time: float) -> None:
        room, off = hold.radius - body.separation / 2, math.inf
        for segment in hold.segments:
            if (off := min(off, _to_point(body.position, segment))) <= room + _ROUND_OFF:
                return
        text = f"{body.id} is {off - room:.3g} m outside the space that it holds"
        self._invariants.report("reservation", body.id, time, text)


def _box(
    points: tuple[Point, ...] | list[Point], radius: float
) -> tuple[float, float, float, float]:
    xs, ys = zip(*points, strict=True)
    return min(xs) - radius, min(ys) - radius, max(xs) + radius, max(ys) + radius


def _gap(segments: list[_Segment], radius: float, hold: _Hold) -> float:
    """Below 0 by how much they overlap, if they do; otherwise 0."""
    reach = least = radius + hold.radius
    for one in segments:
        left, bottom, right, top = _box(one, reach)
        for other in hold.segments:
            (ax, ay), (bx, by) = other
            if not (
                (ax < left and bx < left)
                or (ax > right and bx > right)
                or (ay < bottom and by < bottom)
                or (ay > top and by > top)
            ):
                least = min(least, _between(one, other))
    return least - reach


def _between(one: _Segment, other: _Segment) -> float:
    if _straddles(one, other) and _straddles(other, one):
        return 0.0
    return min(*(_to_point(end, other) for end in one), *(_to_point(end, one) for end in other))


def _straddles(segment: _Segment, line: _Segment) -> bool:
    (ax, ay), (bx, by) = line
    first, second = ((bx - ax) * (y - ay) - (by - ay) * (x - ax) for x, y in segment)
    return first * second < 0 and min(abs(first), abs(second)) > _ROUND_OFF**2


def _to_point(point: Point, segment: _Segment) -> float:
    (ax, ay), (bx, by) = segment
    x, y, dx, dy = point[0] - ax, point[1] - ay, bx - ax, by - ay
    share = min(max((x * dx + y * dy) / square, 0.0), 1.0) if (square := dx * dx + dy * dy) else 0.0
    return math.hypot(x - share * dx, y - share * dy)
