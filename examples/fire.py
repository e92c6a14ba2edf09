"""A new kind of task: a fire grows until robots put it out. `fires.toml` loads this file."""

import math
from collections.abc import Collection, Sequence
from typing import Self

from msgspec import Struct

from nashfleet.agents import Behaviour, Move
from nashfleet.broker import Mark, Point, Sense, Task
from nashfleet.world import Dynamics, SimulatedBody


class FireParams(Struct):
    x: float
    y: float
    growth: float = 0.03  # The share by which it grows in a second
    dousing: float = 0.02  # The size that one robot puts out in a second
    hose: float = 3.0  # Metres


class Fire(Dynamics):
    """The world's half. A fire's size runs from 0 to 1."""

    kind = "fire"
    Params = FireParams

    def start(self) -> None:
        self.place = (self.params.x, self.params.y)
        self.size = self.peak = 0.0

    def add(self, amount: float, time: float) -> None:
        self.size = min(self.size + amount, 1.0)

    def serve(self, body: SimulatedBody, time: float) -> dict[str, float]:
        if body.action == "spray" and math.dist(body.position, self.place) <= self.params.hose:
            self.size = max(self.size - self.params.dousing * self.config.motion.dt, 0.0)
        return {"size": self.size}

    def step(self, time: float, bodies: Collection[SimulatedBody]) -> None:
        dt = self.config.motion.dt
        self.size = min(self.size * (1 + self.params.growth * dt), 1.0)
        self.peak = max(self.peak, self.size)
        self.signal = 1 - self.size
        self.waiting = self.waiting + dt if self.size else 0.0

    def marks(self) -> list[Mark]:
        return [Mark("fire", self.place, self.params.hose, self.size, self.name)]

    @classmethod
    def metrics(cls, tasks: Sequence[Self]) -> dict[str, float | int | None]:
        return {
            "fires_burning": sum(fire.size > 0 for fire in tasks),
            "largest_fire": max(fire.peak for fire in tasks),
        }


class FightFire(Behaviour):
    """The robot's half: come within reach of the hose, and spray until the fire is out."""

    kind = "fire"
    Params = FireParams

    def cost(self, position: Point) -> float:
        return math.dist(position, (self.params.x, self.params.y)) / 100

    def step(self, task: Task, sense: Sense) -> Move | None:
        if sense.reading.get("size") == 0:
            return None
        fire = (self.params.x, self.params.y)
        in_reach = math.dist(sense.position, fire) <= 0.8 * self.params.hose
        return Move(None if in_reach else fire, "spray")
