"""The colony's two tasks: keeping its energy up, and bringing in cargo."""

import math
from collections.abc import Collection, Sequence
from typing import Annotated, Any, Self

from msgspec import Meta, Struct

from ...broker.errors import InputError
from ...broker.geometry import Disc, Point
from ...broker.messages import Mark, NonNegative, Positive, Vector
from ..physics.body import SimulatedBody
from .dynamics import Dynamics, Metrics

# Energy is counted in whole nanojoules, so that it balances exactly.
_NANO = 10**9
_NO_READING: dict[str, float] = {}


def _nano(joules: float) -> int:
    return round(joules * _NANO)


class _Supply(Dynamics):
    """A task whose loads are brought to the colony, which is the fleet's idle place."""

    def start(self) -> None:
        self.colony = self.config.idle or Disc(1.0)
        self.delivered = 0

    def unload(self, body: SimulatedBody) -> bool:
        if body.action != "deliver" or self.colony.depth(body.position) < 0:
            return False
        body.load = None
        self.delivered += 1
        return True

    def carried(self, bodies: Collection[SimulatedBody]) -> int:
        return sum(body.load == self.name for body in bodies)


class Energy(_Supply):
    """The colony leaks energy, recharges the robots inside it, and gains from each source brought.

    Sources never run out. Each lies in its own sector, between `nearest` and `farthest`.
    """

    kind = "harvest"

    class Table(Struct, forbid_unknown_fields=True):
        capacity: Positive = 100.0
        initial: NonNegative = 50.0
        drain: NonNegative = 0.1
        motion_drain: NonNegative = 0.01
        source_energy: NonNegative = 4.0
        sources: Annotated[int, Meta(ge=1, le=500)] = 6
        nearest: NonNegative = 10.0
        farthest: Positive = 30.0
        sight: Positive = 5.0
        reach: Positive = 0.6
        memory_noise: NonNegative = 0.35

    Params = Table

    def start(self) -> None:
        super().start()
        table = self.params
        self.sources = [self._place_source(sector) for sector in range(table.sources)]
        self._capacity = _nano(table.capacity)
        self._leak = _nano(table.drain * self.config.motion.dt)
        self.energy = self.lowest = self._initial = min(_nano(table.initial), self._capacity)
        self.signal = self.energy / self._capacity
        self._picked = self._lost = self._spilled = self._leaked = 0
        self._charged: dict[SimulatedBody, int] = {}
        self._charged_at: dict[SimulatedBody, float] = {}
        # The reading of each body's odometer before which no source can come into its sight.
        self._blind_until: dict[SimulatedBody, float] = {}
        self._charged_to_gone = 0
        self._fed_at = math.inf
        self._bodies: Collection[SimulatedBody] = ()

    def published(self) -> dict[str, Any]:
        return {"sight": self.params.sight, "memory_noise": self.params.memory_noise}

    def serve(self, body: SimulatedBody, time: float) -> dict[str, float]:
        if body.load is not None:
            if self.unload(body):
                self._fed_at = time
                total = self.energy + _nano(self.params.source_energy)
                self.energy = min(total, self._capacity)
                self._spilled += total - self.energy
            return _NO_READING
        if body.odometer < self._blind_until.get(body, 0.0):
            return _NO_READING
        position = body.position
        distances = [math.dist(position, source) for source in self.sources]
        distance = min(distances)
        if distance > self.params.sight:
            self._blind_until[body] = body.odometer + 0.99 * (distance - self.params.sight)
            return _NO_READING
        if body.action == "pick" and distance <= self.params.reach:
            body.load = self.name
            self._picked += 1
        x, y = self.sources[distances.index(distance)]
        return {"x": x, "y": y}

    def step(self, time: float, bodies: Collection[SimulatedBody]) -> None:
        self._bodies = bodies
        self._leaked += self._spend(self._leak)
        centre, radius, charged_at = self.colony.centre, self.colony.radius, self._charged_at
        for body in bodies:
            if body.odometer != charged_at.get(body) and math.dist(body.position, centre) <= radius:
                charged_at[body] = body.odometer
                self._charged[body] = self._charged.get(body, 0) + self._spend(self._owed(body))
        self.lowest = min(self.lowest, self.energy)
        self.signal = self.energy / self._capacity
        # Harvesting is never done, so it counts as waiting only while the store is under half.
        self._fed_at = time if self.signal >= 0.5 else min(self._fed_at, time)
        self.waiting = time - self._fed_at

    def expects_travel(self, body: SimulatedBody) -> bool:
        return True

    def release(self, body: SimulatedBody) -> None:
        self._lost += body.load == self.name
        self._blind_until.pop(body, None)

    def audit(self, bodies: Collection[SimulatedBody]) -> str | None:
        for gone in self._charged.keys() - set(bodies):
            self._charged_to_gone += self._charged.pop(gone)
            del self._charged_at[gone]
        harvested = (self._picked - self._lost - self.carried(bodies)) * _nano(
            self.params.source_energy
        )
        spent = self._leaked + self._spilled + self._charged_to_gone + sum(self._charged.values())
        excess = self.energy - (self._initial + harvested - spent)
        return f"energy is off by {excess / _NANO:+g} J" if excess else None

    def marks(self) -> list[Mark]:
        return [Mark("source", place, self.params.reach, task=self.name) for place in self.sources]

    def gauges(self) -> dict[str, float]:
        owed = sum(self._owed(body) for body in self._bodies)
        return {
            "colony energy (J)": self.energy / _NANO,
            "system energy (J)": (self.energy - owed) / _NANO,
        }

    @classmethod
    def metrics(cls, tasks: Sequence[Self]) -> Metrics:
        return {
            "energy_final": sum(task.energy for task in tasks) / _NANO,
            "energy_min": min(task.lowest for task in tasks) / _NANO,
        }

    def _place_source(self, sector: int) -> Point:
        table, (x, y) = self.params, self.colony.centre
        angle = (sector + self.random.random()) * math.tau / table.sources
        radius = table.nearest + (table.farthest - table.nearest) * math.sqrt(self.random.random())
        place = (x + radius * math.cos(angle), y + radius * math.sin(angle))
        domain = self.config.motion.domain
        return domain.clamp(place) if domain else place

    def _owed(self, body: SimulatedBody) -> int:
        used = _nano(self.params.motion_drain * body.odometer / body.max_speed)
        return used - self._charged.get(body, 0)

    def _spend(self, wanted: int) -> int:
        spent = min(wanted, self.energy)
        self.energy -= spent
        return spent


class Cargo(_Supply):
    """Units wait at a depot. Loading one takes `loading` seconds within `reach` of it."""

    kind = "cargo"

    class Table(Struct, forbid_unknown_fields=True):
        depot: Vector = (20.0, 0.0)
        capacity: Positive = 10.0
        reach: Positive = 1.5
        loading: NonNegative = 2.0

    Params = Table

    def start(self) -> None:
        super().start()
        self.stock = self.dropped = 0
        self.first_drop = self.last_delivery = self._stocked_at = 0.0
        self._loading_since: dict[SimulatedBody, float] = {}

    def published(self) -> dict[str, Any]:
        return {"depot": list(self.params.depot)}

    def add(self, amount: float, time: float) -> None:
        if amount != int(amount):
            raise InputError(f"cargo comes in whole units, not {amount:g}")
        if not self.dropped:
            self.first_drop = time
        self.dropped += int(amount)
        self.stock += int(amount)
        self.step(time, ())

    def serve(self, body: SimulatedBody, time: float) -> dict[str, float]:
        if body.load is not None:
            if self.unload(body):
                self.last_delivery = time
            return _NO_READING
        if body.command is None:
            return _NO_READING  # A lost request does not start the loading over.
        if body.action != "pick" or math.dist(body.position, self.params.depot) > self.params.reach:
            self._loading_since.pop(body, None)
            return _NO_READING
        waited = time - self._loading_since.setdefault(body, time)
        if self.stock and waited >= self.params.loading - 1e-9:
            self.stock -= 1
            body.load = self.name
            del self._loading_since[body]
        return {"stock": self.stock}

    def step(self, time: float, bodies: Collection[SimulatedBody]) -> None:
        if not self.stock:
            self._stocked_at = time
        self.waiting = time - self._stocked_at
        self.signal = max(0.0, 1 - self.stock / self.params.capacity)

    def expects_travel(self, body: SimulatedBody) -> bool:
        far = math.dist(body.position, self.params.depot) > self.params.reach
        return far or body.load is not None

    def release(self, body: SimulatedBody) -> None:
        self._loading_since.pop(body, None)
        self.stock += body.load == self.name

    def audit(self, bodies: Collection[SimulatedBody]) -> str | None:
        excess = self.stock + self.carried(bodies) + self.delivered - self.dropped
        return f"cargo is off by {excess:+d} units" if excess else None

    def marks(self) -> list[Mark]:
        return [Mark("depot", self.params.depot, self.params.reach, 1 - self.signal, self.name)]

    def gauges(self) -> dict[str, float]:
        return {
            "cargo at the depot (units)": self.stock,
            "cargo undelivered (units)": self.dropped - self.delivered,
        }

    @classmethod
    def metrics(cls, tasks: Sequence[Self]) -> Metrics:
        used = [task for task in tasks if task.dropped]
        seconds = None
        if used and all(task.delivered == task.dropped for task in used):
            last = max(task.last_delivery for task in used)
            seconds = round(last - min(task.first_drop for task in used), 6)
        return {"cargo_delivered": sum(task.delivered for task in tasks), "cargo_seconds": seconds}
