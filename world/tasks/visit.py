"""The plainest task: a place that wants robots, for good or until some work there is done."""

import math
from collections.abc import Collection, Sequence
from typing import Any, Self

from msgspec import Struct

from ...broker.messages import Fraction, Mark, NonNegative, Positive, Real
from ..physics.body import SimulatedBody
from .dynamics import Dynamics, Metrics


class Visit(Dynamics):
    """With `work`, it is satisfied once robots have spent that many seconds within `reach`.

    It then wants them again after `repeat` seconds, if that is given.
    """

    kind = "visit"

    class Table(Struct, forbid_unknown_fields=True):
        x: Real
        y: Real
        signal: Fraction = 0.0
        work: Positive | None = None
        reach: Positive = 0.25
        repeat: NonNegative | None = None

    Params = Table

    def start(self) -> None:
        self.signal = self.params.signal
        self.visits = 0
        self._worked, self._again_at = 0.0, math.inf

    def published(self) -> dict[str, Any]:
        return {"x": self.params.x, "y": self.params.y}

    def serve(self, body: SimulatedBody, time: float) -> dict[str, float]:
        table = self.params
        if table.work is None or self.signal >= 1 or body.command is None:
            return {}
        if math.dist(body.position, (table.x, table.y)) <= table.reach:
            self._worked += self.config.motion.dt
        if self._worked >= table.work:
            self.signal, self.visits, self.finished = 1.0, self.visits + 1, table.repeat is None
            self._again_at = math.inf if table.repeat is None else time + table.repeat
        return {}

    def step(self, time: float, bodies: Collection[SimulatedBody]) -> None:
        if time > self._again_at:
            self.signal, self._worked, self._again_at = self.params.signal, 0.0, math.inf

    def expects_travel(self, body: SimulatedBody) -> bool:
        table = self.params
        # Robots that share a place stand round it.
        reach = max(table.reach, self.config.motion.spacing)
        return math.dist(body.position, (table.x, table.y)) > reach

    def marks(self) -> list[Mark]:
        return [Mark("site", (self.params.x, self.params.y), 0.0, 1 - self.signal, self.name)]

    @classmethod
    def metrics(cls, tasks: Sequence[Self]) -> Metrics:
        ending = [task for task in tasks if task.params.work is not None]
        return {"visits_done": sum(task.visits for task in ending)} if ending else {}
