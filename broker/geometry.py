"""Points and the regions that robots stay inside. Lengths are in metres."""

import math
from typing import TypeAlias

import msgspec

Point: TypeAlias = tuple[float, float]


class Disc(msgspec.Struct, frozen=True, tag="disc", tag_field="shape"):
    """A round region."""

    radius: float
    centre: Point = (0.0, 0.0)

    def __post_init__(self) -> None:
        if not 0 < self.radius < math.inf:
            raise ValueError("radius must be positive and finite")

    @property
    def diameter(self) -> float:
        return 2 * self.radius

    def depth(self, point: Point) -> float:
        """How far `point` is inside the edge; negative outside."""
        return self.radius - math.dist(point, self.centre)

    def clamp(self, point: Point, inset: float = 0.0) -> Point:
        """The nearest point that is at least `inset` inside the edge."""
        limit = max(self.radius - inset, 0.0)
        distance = math.dist(point, self.centre)
        if distance <= limit:
            return point
        (x, y), (cx, cy), scale = point, self.centre, limit / distance
        return cx + (x - cx) * scale, cy + (y - cy) * scale


class Box(msgspec.Struct, frozen=True, tag="box", tag_field="shape"):
    """A rectangle from its lower left corner to its upper right one."""

    low: Point
    high: Point

    def __post_init__(self) -> None:
        if not all(
            0 < high - low < math.inf for low, high in zip(self.low, self.high, strict=True)
        ):
            raise ValueError("high must be finite and above low on both axes")

    @property
    def centre(self) -> Point:
        return (self.low[0] + self.high[0]) / 2, (self.low[1] + self.high[1]) / 2

    @property
    def diameter(self) -> float:
        return math.dist(self.low, self.high)

    def depth(self, point: Point) -> float:
        """How far `point` is inside the nearest edge; negative outside."""
        (x, y), (left, bottom), (right, top) = point, self.low, self.high
        return min(x - left, right - x, y - bottom, top - y)

    def clamp(self, point: Point, inset: float = 0.0) -> Point:
        """The nearest point that is at least `inset` inside the edge."""
        (x, y), (left, bottom), (right, top) = point, self.low, self.high
        inset = min(inset, (right - left) / 2, (top - bottom) / 2)
        return min(max(x, left + inset), right - inset), min(max(y, bottom + inset), top - inset)


Domain: TypeAlias = Disc | Box
