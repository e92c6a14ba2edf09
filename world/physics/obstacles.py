"""Things that no map shows, and that robots find only with their range sensors."""

import math

from ...broker.geometry import Disc, Point
from .body import SimulatedBody
from .placement import ring

_POINT_METRES = 0.1
_MOST_POINTS = 200


class Obstacle:
    """A round thing, such as a pallet. A sensor sees it as the points of its `outline`."""

    def __init__(self, centre: Point, radius: float) -> None:
        self.centre, self.radius = centre, radius
        count = min(max(math.ceil(math.tau * radius / _POINT_METRES), 8), _MOST_POINTS)
        self.outline = ring(Disc(radius, centre), count)

    def gap(self, place: Point) -> float:
        return math.dist(place, self.centre) - self.radius

    def touches(self, body: SimulatedBody) -> bool:
        reach = body.separation / 2 - 1e-9
        return self.gap(body.position) < reach and (
            self.gap(body.position) < 0
            or any(math.dist(body.position, point) < reach for point in self.outline)
        )
