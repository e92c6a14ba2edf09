"""The deadlock benchmark: every robot crosses to the point opposite its start."""

import math
from collections.abc import Collection, Sequence
from typing import Self

from msgspec import Struct

from ...broker.geometry import Point
from ...broker.messages import Positive
from ..physics.body import SimulatedBody
from .dynamics import Dynamics, Metrics


class Swap(Dynamics):
    """Finished once all bodies are within `tolerance` of their goals at the same time."""

    kind = "swap"

    class Table(Struct, forbid_unknown_fields=True):
        tolerance: Positive = 0.05

    Params = Table

    def start(self) -> None:
        self.signal = 0.0
        self.seconds: float | None = None
        self._centre = self.config.idle.centre if self.config.idle else (0.0, 0.0)

    def serve(self, body: SimulatedBody, time: float) -> dict[str, float]:
        x, y = self._goal(body)
        return {"x": x, "y": y}

    def step(self, time: float, bodies: Collection[SimulatedBody]) -> None:
        tolerance = self.params.tolerance
        arrived = (math.dist(body.position, self._goal(body)) <= tolerance for body in bodies)
        if bodies and not self.finished and all(arrived):
            self.finished, self.seconds, self.signal = True, round(time, 6), 1.0

    def expects_travel(self, body: SimulatedBody) -> bool:
        return math.dist(body.position, self._goal(body)) > self.params.tolerance

    @classmethod
    def metrics(cls, tasks: Sequence[Self]) -> Metrics:
        return {"finish_seconds": tasks[0].seconds}

    def _goal(self, body: SimulatedBody) -> Point:
        return 2 * self._centre[0] - body.home[0], 2 * self._centre[1] - body.home[1]
