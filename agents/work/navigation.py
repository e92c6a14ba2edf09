"""All that choosing and doing work may ask of the robot's driver."""

from collections.abc import Generator, Sequence
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from ...broker.floors.plan import Floor
from ...broker.geometry import Point
from ...broker.messages import Motion


class Navigation(Protocol):
    """Lengths are in metres.

    Attributes:
        clearance: The distance at which the robot passes one like itself.
        arrival: Within this of a goal, it is as near as it may be able to get.
        region: It changes whenever the answers of `why_not` may have.
    """

    motion: Motion
    floor: Floor | None
    clearance: float
    arrival: float
    region: int

    def distance(self, start: Point, end: Point) -> float:
        """The length of the way; inf if there is none."""
        ...

    def remaining(self, position: Point, goal: Point) -> float:
        """A quick `distance`, for the goal that the robot is driving to."""
        ...

    def why_not(self, place: Point, tolerance: float) -> str | None:
        """Why walls keep the robot from coming within `tolerance` of `place`, if they do."""
        ...

    def gather(self, centre: Point, count: int, gap: float) -> list[Point] | None:
        """Free places round `centre`, `gap` apart; None if every place is free."""
        ...

    def occupants(self, place: Point) -> list[Point]:
        """The bodies that keep the robot from `place`."""
        ...


@runtime_checkable
class FloorNavigation(Navigation, Protocol):
    def table(self, places: Sequence[Point]) -> Generator[None, None, NDArray[np.float64]]:
        """The distances between all `places`, found in several steps."""
        ...
