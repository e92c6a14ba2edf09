"""What stands in the way and will not move: dead robots, and obstacles that the map lacks."""

import math
from collections.abc import Sequence
from itertools import chain

from ...broker.geometry import Point
from ..motion.detour import Blocker
from ..routes.roadmap import Roadmap
from .course import Disc

BARRED_METRES = 2000.0
"""The least that a route pays to pass a fixture. It does so only if there is no other."""
# Of two ways that are both barred, the one seen longer ago is tried again.
_FRESH_SECONDS, _FRESH_FACTOR = 30.0, 5
_MEMORY_SECONDS = 60.0
_MOST, _MOST_GAPS = 200, 3


class Fixtures:
    """`discs` are the places where the robot's centre cannot be. `changes` counts their changes."""

    def __init__(self, blur: float) -> None:
        self.changes = 0
        self.blur = blur
        self._seen_at: dict[Disc, float] = {}
        # Beside a fixture: the gaps that looked wide enough, and were not.
        self._gaps: dict[Disc, list[Disc]] = {}

    @property
    def discs(self) -> list[Disc]:
        return [*self._seen_at, *chain.from_iterable(self._gaps.values())]

    def note(self, before: Sequence[Blocker], now: Sequence[Blocker], time: float) -> None:
        """Those that stand where they stood `before` have held the robot up."""
        for place, clearance, _ in now:
            if any(math.dist(place, old.place) <= self.blur for old in before):
                near = (d for d in self._seen_at if math.dist(d[0], place) < clearance / 2)
                self._seen_at[next(near, (place, clearance))] = time
                self.changes += 1
        self._keep(sorted(self._seen_at, key=self._seen_at.__getitem__)[-_MOST:])

    def close_gap(self, position: Point, ahead: Point, goal: Point) -> None:
        """The route round a fixture has led nowhere, so the robot does not fit through `ahead`."""
        disc = min(self._seen_at, key=lambda d: math.dist(d[0], position), default=None)
        if disc is None or math.dist(disc[0], position) > 2 * disc[1]:
            return
        gaps, (place, size) = self._gaps.setdefault(disc, []), disc
        if len(gaps) < _MOST_GAPS and math.dist(place, goal) >= size:
            gaps.append((ahead, size))
            self.changes += 1

    def verify(self, position: Point, sight: float, blockers: Sequence[Blocker]) -> None:
        """Forget those that should be in sight, and are not."""
        self._keep(
            [
                (place, size)
                for place, size in self._seen_at
                if math.dist(position, place) > min(sight, 2.5 * size)
                or any(math.dist(place, one.place) < size / 2 + self.blur for one in blockers)
            ]
        )

    def age(self, time: float) -> None:
        """Between routes, since one that forgot on its way round would turn back."""
        self._keep([d for d, then in self._seen_at.items() if 0 <= time - then < _MEMORY_SECONDS])

    def fines(self, roadmap: Roadmap, goal: Point, time: float) -> dict[int, float]:
        fines: dict[int, float] = {}
        for disc, then in self._seen_at.items():
            fine = BARRED_METRES * (_FRESH_FACTOR if time < then + _FRESH_SECONDS else 1)
            for place, size in (disc, *self._gaps.get(disc, ())):
                for node in roadmap.near(place, size) if math.dist(place, goal) >= size else ():
                    if math.dist(roadmap.point(node), place) < size:
                        fines[node] = max(fine, fines.get(node, 0.0))
        return fines

    def _keep(self, discs: list[Disc]) -> None:
        if len(discs) < len(self._seen_at):
            self._seen_at = {disc: self._seen_at[disc] for disc in discs}
            self._gaps = {disc: gaps for disc, gaps in self._gaps.items() if disc in self._seen_at}
            self.changes += 1
