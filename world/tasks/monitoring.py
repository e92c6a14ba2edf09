"""Persistent monitoring: a site gathers a backlog until robots come and collect it."""

import math
from collections.abc import Collection, Sequence
from typing import Any, Self

from msgspec import Struct

from ...broker.messages import Mark, NonNegative, Positive, Real
from ..physics.body import SimulatedBody
from .dynamics import Dynamics, Metrics


class Site(Dynamics):
    """dR/dt = growth − drain × (working robots within `range`), with 0 ≤ R ≤ capacity."""

    kind = "site"

    class Table(Struct, forbid_unknown_fields=True):
        x: Real
        y: Real
        growth: NonNegative = 0.75
        drain: Positive = 2.0
        range: Positive = 1.0
        capacity: Positive = 1.0

    Params = Table

    def start(self) -> None:
        self._place = (self.params.x, self.params.y)
        self.backlog = self.level_sum = 0.0
        self.ticks = self.saturations = 0
        self.visited = False
        self._emptied_at: float | None = None
        self._collecting: set[SimulatedBody] = set()
        self._emptied_for: set[SimulatedBody] = set()

    def published(self) -> dict[str, Any]:
        return {"x": self.params.x, "y": self.params.y}

    def add(self, amount: float, time: float) -> None:
        self.backlog = min(self.backlog + amount, self.params.capacity)

    def serve(self, body: SimulatedBody, time: float) -> dict[str, float]:
        self._collecting.add(body)
        # Once empty, it reads empty until the robot leaves, so that a lost sensing loses nothing.
        return {"backlog": 0.0 if body in self._emptied_for else max(self.backlog, 1e-9)}

    def step(self, time: float, bodies: Collection[SimulatedBody]) -> None:
        table, place, reach = self.params, self._place, self.params.range
        present, dist = 0, math.dist
        for body in bodies:
            if dist(body.position, place) <= reach and body.command is not None:
                present += 1
        before = self.backlog
        change = (table.growth - table.drain * present) * self.config.motion.dt
        self.backlog = min(max(before + change, 0.0), table.capacity)
        self.saturations += before < table.capacity <= self.backlog
        self.visited = self.visited or present > 0
        if self.backlog == 0 or self._emptied_at is None:
            self._emptied_at = time
        if self.backlog == 0:
            self._emptied_for |= self._collecting
        self.waiting = time - self._emptied_at
        self.signal = 1 - self.backlog / table.capacity
        self.level_sum += 1 - self.signal
        self.ticks += 1

    def expects_travel(self, body: SimulatedBody) -> bool:
        return math.dist(body.position, self._place) > max(self.params.range, body.separation)

    def release(self, body: SimulatedBody) -> None:
        self._collecting.discard(body)
        self._emptied_for.discard(body)

    def marks(self) -> list[Mark]:
        return [Mark("site", self._place, self.params.range, 1 - self.signal, self.name)]

    @classmethod
    def metrics(cls, tasks: Sequence[Self]) -> Metrics:
        ticks = sum(site.ticks for site in tasks)
        return {
            "backlog_mean": sum(site.level_sum for site in tasks) / ticks if ticks else 0.0,
            "saturation_events": sum(site.saturations for site in tasks),
            "sites_visited": sum(site.visited for site in tasks),
        }
