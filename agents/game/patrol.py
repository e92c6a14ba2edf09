"""Bids for sites that keep running down, when they far outnumber the robots.

A site scores √need for each metre of travel. The next stop of a tour that all robots share counts
as near, and several times over. That stop is the following site, unless a jump to another part of
the tour would space the robots better.
"""

from collections.abc import Collection, Generator, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from ...broker.geometry import Point
from .solvers.tour import plan_tour

SITES_FOR_EACH_ROBOT = 3
FEWEST_SITES = 8
_NEXT_STOP = 4.0
# In mean hops of the tour: what a stop costs beyond the travel.
_STOPPING = 0.2
# In even gaps between robots, squared: what a jump must gain beyond its length.
_STEADINESS = 0.05


class Routes(Protocol):
    """The distances on a floor."""

    def distance(self, start: Point, end: Point) -> float: ...

    def why_not(self, place: Point, tolerance: float) -> str | None: ...

    def table(self, places: Sequence[Point]) -> Generator[None, None, NDArray[np.float64]]: ...


class Patrol:
    """`names` holds the sites in the order of the tour, once planned, and `index` their places."""

    def __init__(self, routes: Routes | None = None) -> None:
        self.routes = routes
        self.names: list[str] = []
        self._sites: dict[str, Point] = {}
        self._planning: Generator[None, None, None] | None = None
        self.index: dict[str, int] = {}
        self._points = np.zeros(0, complex)
        self._arcs = np.zeros(0)

    def follow(self, sites: dict[str, Point]) -> None:
        """Each call does a little of the planning. Meanwhile the last tour stays in use."""
        if sites != self._sites:
            self._sites = sites
            self._planning = self._plan(sites) if sites else None
        if self._planning is None:
            if not sites:
                self.names, self.index = [], {}
            return
        if next(self._planning, True):
            self._planning = None

    def _plan(self, sites: dict[str, Point]) -> Generator[None, None, None]:
        names = sorted(sites)
        places = [sites[name] for name in names]
        table = (yield from self.routes.table(places)) if self.routes else None
        order = yield from plan_tour(places, table)
        self.names = [names[index] for index in order]
        self.index = {name: index for index, name in enumerate(self.names)}
        self._points = points = np.array([complex(*places[index]) for index in order])
        hops = (
            np.abs(points - np.roll(points, 1))
            if table is None
            else table[order, np.roll(order, 1)]
        )
        self._arcs = np.cumsum(hops + 1e-9)

    def utilities(
        self,
        needs: list[float],
        position: Point,
        last: str | None,
        peers: Collection[str],
        may_jump: bool,
    ) -> NDArray[np.float64]:
        """For each site in `names`, on the signal's scale. The best gets twice the mean need.

        `needs` is at most 0 for sites that are not open, `last` is the site that the robot comes
        from, and `peers` are the sites that the others are at or head for.
        """
        need = np.maximum(needs, 0.0)
        if not need.any():
            return need
        distances = np.abs(self._points - complex(*position))
        if self.routes is not None:
            routes = (
                self.routes.distance(position, (p.real, p.imag)) for p in self._points.tolist()
            )
            distances = np.minimum(np.fromiter(routes, np.float64), 1e9)
        hop = self._arcs[-1] / len(need)
        stop = self._next_stop(need > 0, distances, last, peers, may_jump)
        scores = np.sqrt(need) / (distances + _STOPPING * hop)
        scores[stop] = (
            _NEXT_STOP * need[stop] ** 0.5 / (min(distances[stop], hop) + _STOPPING * hop)
        )
        return scores * (2 * need.mean() / scores.max())

    def _next_stop(
        self,
        is_open: NDArray[np.bool_],
        distances: NDArray[np.float64],
        last: str | None,
        peers: Collection[str],
        may_jump: bool,
    ) -> int:
        options = np.flatnonzero(is_open)
        start = self.index[last] + 1 if last and last in self.index else distances.argmin()
        following = int(options[np.searchsorted(options, start) % len(options)])
        if not peers or not may_jump:
            return following
        length = self._arcs[-1]
        gap = length / (len(peers) + 1)
        others = np.sort(self._arcs[[self.index[name] for name in peers]])
        others = np.concatenate([others[-1:] - length, others, others[:1] + length])
        ahead = np.searchsorted(others, self._arcs)
        # Backlog grows as the square of each gap, so splitting one saves the parts' product.
        saved = (others[ahead] - self._arcs) * (self._arcs - others[ahead - 1]) / gap**2
        gains = saved - distances / gap
        gains[following] = saved[following] + _STEADINESS
        return int(options[gains[options].argmax()])
