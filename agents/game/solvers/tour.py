"""A short closed tour through places. The same places give the same tour on every robot."""

import math
from collections import deque
from collections.abc import Callable, Generator, Sequence

import numpy as np
from numpy.typing import NDArray

from ....broker.geometry import Point

_NEIGHBOURS = 7
_LONGEST_SEGMENT = 3
_STEPS_AT_A_TIME = 20


def plan_tour(
    points: Sequence[Point], table: NDArray[np.float64] | None = None
) -> Generator[None, None, list[int]]:
    """Returns the order of the points. It yields every millisecond or so of its work.

    It starts from the nearest-neighbour tour, and improves that by 2-opt and Or-opt moves.
    `table` has the distances between the points, if they are not straight.
    """

    def length(a: int, b: int) -> float:
        return math.dist(points[a], points[b]) if table is None else table.item(a, b)

    array = np.array([complex(*point) for point in points])
    near: list[list[int]] = []
    for index, point in enumerate(array):
        distances = np.abs(array - point) if table is None else table[index]
        closest: list[int] = distances.argsort(kind="stable")[: _NEIGHBOURS + 1].tolist()
        near.append([other for other in closest if other != index])
        if index % _STEPS_AT_A_TIME == _STEPS_AT_A_TIME - 1:
            yield
    order, unseen = [0], set(range(1, len(points)))
    while unseen:
        here = order[-1]
        options = [other for other in near[order[-1]] if other in unseen] or unseen
        order.append(min(options, key=lambda other: (length(here, other), other)))
        unseen.remove(order[-1])
        if len(order) % (4 * _STEPS_AT_A_TIME) == 0:
            yield
    tour, waiting, steps = _Tour(length, order, near), deque(order), 0
    queued = set(order)
    while waiting and len(points) > _LONGEST_SEGMENT + 2:
        queued.remove(point := waiting.popleft())
        for touched in tour.uncross(point) or tour.relocate(point):
            if touched not in queued:
                queued.add(touched)
                waiting.append(touched)
        if (steps := steps + 1) % _STEPS_AT_A_TIME == 0:
            yield
    return tour.order


class _Tour:
    """Each move returns the points whose edges it changed; none if it found no gain."""

    def __init__(
        self, length: Callable[[int, int], float], order: list[int], near: list[list[int]]
    ) -> None:
        self._length = length
        self._near = near
        # Relative, so that rounding is never taken for a gain.
        self._gain = 1e-9 * max(length(0, point) for point in order)
        self._set(order)

    def uncross(self, a: int) -> tuple[int, ...]:
        length = self._length
        for way in (1, -1):
            b = self._after(a, way)
            old = length(a, b)
            for c in self._near[a]:
                if (saved := old - length(a, c)) <= 0:
                    break
                d = self._after(c, way)
                if saved + length(c, d) - length(b, d) > self._gain:
                    order = self._from(b, way)
                    cut = order.index(c) + 1
                    self._set(order[:cut][::-1] + order[cut:])
                    return a, b, c, d
        return ()

    def relocate(self, first: int) -> tuple[int, ...]:
        """Move a segment that starts at `first` to lie beside one of that point's neighbours."""
        length = self._length
        for way in (1, -1):
            before, segment = self._after(first, -way), list[int]()
            for size in range(_LONGEST_SEGMENT):
                segment.append(last := self._after(first, way * size))
                after = self._after(last, way)
                saved = length(before, first) + length(last, after) - length(before, after)
                for c in self._near[first]:
                    if (left := saved - length(first, c)) <= 0:
                        break
                    for side in (1, -1):
                        d = self._after(c, side)
                        if c in segment or d in segment:
                            continue
                        if left + length(c, d) - length(last, d) > self._gain:
                            rest = [point for point in self._from(d, side) if point not in segment]
                            self._set(rest + segment)
                            return before, after, first, last, c, d
        return ()

    def _set(self, order: list[int]) -> None:
        self.order = order
        self._index = dict(zip(order, range(len(order)), strict=True))

    def _after(self, point: int, steps: int) -> int:
        return self.order[(self._index[point] + steps) % len(self.order)]

    def _from(self, point: int, way: int) -> list[int]:
        order = self.order[::way]
        start = order.index(point)
        return order[start:] + order[:start]
