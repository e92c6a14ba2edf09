"""Where new bodies stand."""

import math
from collections.abc import Iterator, Sequence
from itertools import count

from ...broker.geometry import Disc, Point
from ...broker.messages import Motion

_ROOM = 1.5


def ring(place: Disc, robots: int) -> list[Point]:
    """Evenly spaced points on the rim of `place`."""
    (x, y), angles = place.centre, (math.tau * index / robots for index in range(robots))
    return [(x + place.radius * math.cos(a), y + place.radius * math.sin(a)) for a in angles]


def spots(centre: Point, motion: Motion) -> Iterator[Point]:
    """Points on ever wider circles round `centre`, inside the domain, with room to move."""
    pitch, domain = _ROOM * motion.spacing, motion.domain
    for circle in count():
        if domain and circle * pitch > domain.diameter:
            return
        for point in ring(Disc(circle * pitch, centre), 6 * circle) if circle else [centre]:
            if domain is None or domain.depth(point) >= motion.spacing / 2:
                yield point


def is_clear(point: Point, taken: Sequence[Point], motion: Motion) -> bool:
    """Whether a body can appear here although the others' commands do not know of it yet."""
    needed = motion.spacing + motion.drift
    return all(math.dist(point, other) >= needed for other in taken)
