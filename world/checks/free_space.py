"""Where a body can go on a floor. It shares no code with the robots' own planning."""

import math
from collections.abc import Iterable
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from ...broker.floors.plan import Floor
from ...broker.geometry import Point

_MOST_CELLS = 4_000_000


class FreeSpace:
    """The connected parts of the floor for a disc of `radius`, whose centre must also stay
    `keep_out` from each of the `obstacles`. A passage that is only just wide enough is closed.
    """

    def __init__(
        self, floor: Floor, radius: float, obstacles: Iterable[Point], keep_out: float
    ) -> None:
        from scipy import ndimage  # Few runs get here.

        self._floor, self._radius = floor, radius
        walls, self._scale = _resampled(floor, radius)
        self._pitch = pitch = floor.resolution / self._scale
        depth = cast(Any, ndimage).distance_transform_edt(~np.pad(walls, 1, constant_values=True))
        free: NDArray[np.bool_] = (depth[1:-1, 1:-1] - 0.5) * pitch >= radius
        for obstacle in obstacles:
            window, distances = self._around(obstacle, keep_out, free.shape)
            free[window] &= distances > keep_out
        self._parts: NDArray[np.int32] = cast(Any, ndimage).label(free)[0]

    def joins(self, start: Point, goal: Point, tolerance: float) -> bool:
        """Whether a body at `start` can come within `tolerance` of `goal`."""
        room = self._floor.clearance(goal, self._radius)
        if not room or room < self._radius - tolerance:
            return False
        return not self._parts_at(start).isdisjoint(self._parts_at(goal))

    def _parts_at(self, place: Point) -> set[int]:
        reach = self._radius + self._pitch
        window, distances = self._around(place, reach, self._parts.shape)
        return set(self._parts[window][distances <= reach].tolist()) - {0}

    def _around(
        self, place: Point, reach: float, shape: tuple[int, ...]
    ) -> tuple[tuple[slice, slice], NDArray[np.float64]]:
        """A square of cells, and the distance of each from `place`."""
        x, y = (axis * self._scale for axis in self._floor.to_pixels(place))
        span = reach / self._pitch
        rows, columns = (
            slice(*(min(max(int(edge), 0), size) for edge in (at - span, at + span + 1)))
            for at, size in zip((y, x), shape, strict=True)
        )
        ys, xs = np.indices((rows.stop - rows.start, columns.stop - columns.start)) + 0.5
        return (rows, columns), np.hypot(ys + rows.start - y, xs + columns.start - x) * self._pitch


def _resampled(floor: Floor, radius: float) -> tuple[NDArray[np.bool_], float]:
    """The walls in cells well below the radius, if memory allows; and the cells to a pixel."""
    most = math.sqrt(_MOST_CELLS / floor.walls.size)
    if most >= 1:
        times = min(math.ceil(4 * floor.resolution / radius), int(most))
        return floor.walls.repeat(times, 0).repeat(times, 1), times
    side = math.ceil(1 / most)
    rows, columns = -(-floor.height // side), -(-floor.width // side)
    padded = floor.patch(0, 0, columns * side, rows * side)
    return np.asarray(padded.reshape(rows, side, columns, side).any(axis=(1, 3))), 1 / side
