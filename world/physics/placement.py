"""Where new bodies stand."""

import math
from collections.abc import Iterator, Sequence
from itertools import count

from ...broker.geometry import Disc, Point
from ...broker.messages import Motion, RobotType
from ...broker.stopping import needed_gap

ROOM = 1.5
"""In spacings: how far apart new bodies stand."""


def ring(place: Disc, robots: int) -> list[Point]:
    """Evenly spaced points on the rim of `place`."""
    (x, y), angles = place.centre, (math.tau * index / robots for index in range(robots))
    return [(x + place.radius * math.cos(a), y + place.radius * math.sin(a)) for a in angles]


def spots(centre: Point, motion: Motion) -> Iterator[Point]:
    """Points on ever wider circles round `centre`, inside the domain, with room to move."""
    pitch, domain = ROOM * motion.spacing, motion.domain
    for circle in count():
        if domain and circle * pitch > domain.diameter:
            return
        for point in ring(Disc(circle * pitch, centre), 6 * circle) if circle else [centre]:
            if domain is None or domain.depth(point) >= motion.spacing / 2:
                yield point


def is_clear(point: Point, taken: Sequence[tuple[Point, float]], motion: Motion) -> bool:
    """Whether a body can appear here although the others' commands do not know of it yet.

    Each of those has a place, and a gap that it needs to stop in.
    """
    needed = motion.spacing + motion.drift
    return all(math.dist(point, other) >= max(needed, motion.spacing + gap) for other, gap in taken)


def room_ahead(kind: RobotType, speed: float, motion: Motion, yields: bool = True) -> float:
    """The gap that a robot needs at `speed`, where margins follow speed."""
    braking, horizon = kind.max_acceleration or math.inf, motion.horizon
    return needed_gap(speed, kind.max_speed, braking, motion.top_speed, horizon, yields=yields)
