"""The world's half of a kind of task."""

import random
from collections.abc import Collection, Sequence
from typing import Any, ClassVar

import msgspec

from ...broker.errors import InputError
from ...broker.messages import Config, Mark
from ..physics.body import SimulatedBody

Metrics = dict[str, float | int | None]


class Dynamics:
    """Subclass it and set `kind`. The world has one instance for each task of that kind.

    `Params`, a msgspec Struct, checks the task's table in the scenario into `self.params`. Keep
    `self.signal` in [0, 1], and `self.waiting` at the seconds for which work has waited. Draw only
    from `self.random`, so that runs repeat.
    """

    kind: ClassVar[str]
    Params: ClassVar[type[Any]] = dict

    signal: float = 1.0
    waiting: float = 0.0
    finished: bool = False
    """The run ends early once every task is finished."""

    def __init__(self, name: str, params: Any, config: Config, rng: random.Random) -> None:
        self.name = name
        self.params = params
        self.config = config
        self.random = rng
        self.start()

    def start(self) -> None:
        """The task appears. Set up its state here."""

    def published(self) -> dict[str, Any]:
        """The parameters that robots get in the task's record; by default, all."""
        return msgspec.to_builtins(self.params)

    def serve(self, body: SimulatedBody, time: float) -> dict[str, float]:
        """Each tick, for each body on this task: carry out `body.action`; return its reading."""
        return {}

    def step(self, time: float, bodies: Collection[SimulatedBody]) -> None:
        """Each tick, after `serve`: advance by `self.config.motion.dt`. `bodies` is all of them."""

    def expects_travel(self, body: SimulatedBody) -> bool:
        """Whether a body on this task must move to get on with it, for the progress checks."""
        return False

    def release(self, body: SimulatedBody) -> None:
        """A body left this task, or the world. `body.load` is cleared afterwards."""

    def add(self, amount: float, time: float) -> None:
        """The scenario's `add` event: more work arrives."""
        raise InputError(f"nothing can be added to {self.name!r}, a task of kind {self.kind!r}")

    def audit(self, bodies: Collection[SimulatedBody]) -> str | None:
        """Say what does not balance, if this kind conserves something."""
        return None

    def marks(self) -> list[Mark]:
        """Places to draw."""
        return []

    def gauges(self) -> dict[str, float]:
        """Quantities to plot, each named with its unit, as in "area (m²)"."""
        return {}

    @classmethod
    def metrics(cls, tasks: Sequence[Any]) -> Metrics:
        """The run's results, over all tasks of this kind."""
        return {}
