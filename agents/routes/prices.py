"""Discs that a route should keep out of, each with a price for entering it."""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...broker.geometry import Point
from .roadmap import Roadmap
from .smoothing import Disc

Points: TypeAlias = NDArray[np.complex128]
Numbers: TypeAlias = NDArray[np.float64]

_JUST_UNDER = 1 - 1e-4


class Prices:
    """For a route from `start`. A price is in metres, and is paid at each node in the disc."""

    def __init__(self, start: Point) -> None:
        self._start = complex(*start)
        self._centres: Points = np.empty(0, np.complex128)
        self._sizes: Numbers = np.empty(0)
        self._prices: Numbers = np.empty(0)

    @property
    def centres(self) -> set[complex]:
        return set(self._centres.tolist())

    def add(self, centres: Points, size: float, price: float | Numbers, solid: bool) -> None:
        """A `solid` disc that holds the start shrinks, so that there is a way out of it."""
        sizes = np.full(len(centres), size)
        if solid and (holds := (away := np.abs(centres - self._start)) < size).any():
            self.add(centres[holds], size, np.minimum(price, size), solid=False)
            sizes = np.minimum(sizes, _JUST_UNDER * away)
        self._centres = np.concatenate((self._centres, centres))
        self._sizes = np.concatenate((self._sizes, sizes))
        self._prices = np.concatenate((self._prices, np.zeros(len(centres)) + price))

    def of_nodes(self, roadmap: Roadmap) -> dict[int, float]:
        if not len(self._centres):
            return {}
        order = self._prices.argsort(kind="stable")  # The highest comes last, and so stays.
        nodes, discs = roadmap.inside(self._centres[order], self._sizes[order])
        return dict(zip(nodes.tolist(), self._prices[order][discs].tolist(), strict=True))

    def of_legs(self, ends: list[Point]) -> list[float]:
        """The price of driving straight from the start to each of `ends`."""
        if not len(self._centres) or not ends:
            return [0.0] * len(ends)
        legs = (as_array(ends) - self._start)[:, None]
        offsets = self._centres - self._start
        shares = ((offsets * legs.conj()).real / (np.abs(legs) ** 2 + 1e-300)).clip(0.0, 1.0)
        entered = np.abs(offsets - shares * legs) < self._sizes
        return np.where(entered, self._prices, 0.0).max(1).tolist()

    def beside(self, line: list[Point]) -> list[Disc]:
        """The discs, each shrunk until no point of `line` is in it."""
        if not len(self._centres):
            return []
        gaps = np.abs(as_array(line)[:, None] - self._centres).min(0)
        sizes = np.minimum(self._sizes, _JUST_UNDER * gaps).tolist()
        return [
            ((centre.real, centre.imag), size)
            for centre, size, gap in zip(self._centres.tolist(), sizes, gaps.tolist(), strict=True)
            if gap < 4 * size < math.inf
        ]


def as_array(points: "list[Point] | tuple[Point, ...]") -> Points:
    return np.array(points, np.float64).view(np.complex128).ravel()
