"""The robot's half of a kind of task."""

import math
import random
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import msgspec

from ...broker.geometry import Point
from ...broker.messages import Config, Sense, Task


class Move(NamedTuple):
    """Where to head (None stands still), and what to ask of the body meanwhile."""

    goal: Point | None
    action: str | None = None


STAND = Move(None)


class Behaviour:
    """Subclass it and set `kind`. Each robot has one instance for each task of that kind.

    `Params`, a msgspec Struct, checks the task's parameters into `self.params`; a robot cannot do
    a task whose parameters do not fit. Draw only from `self.random`, so that runs repeat.
    """

    kind: ClassVar[str]
    Params: ClassVar[type[Any]] = dict

    searching: bool = False
    """Set it while the robot looks for work that it has not found; a policy may end a search."""

    place: Point | None = None
    """Where all its work is done, if that is one place. It lets robots plan a tour."""

    # Private, since a subclass may have a `distance` of its own.
    _route_length: Callable[[Point, Point], float] = staticmethod(math.dist)

    def __init__(self, task: Task, config: Config, rng: random.Random) -> None:
        self.params: Any = msgspec.convert(task.params, self.Params)
        self.config = config
        self.random = rng

    def distance(self, start: Point, end: Point) -> float:
        """The length of the way: on a floor that of the route, and inf if there is none."""
        return self._route_length(start, end)

    def cost(self, position: Point) -> float:
        """The cost of starting from `position`, on the signal's scale; inf means "cannot"."""
        return 0.0

    def start(self, sense: Sense) -> None:
        """The robot has just taken the task."""

    def retry(self, sense: Sense) -> None:
        """Its search has been in vain for a while. Start afresh, if that is likely to help."""

    def step(self, task: Task, sense: Sense) -> Move | None:
        """One tick of work. Return None when the task is done. By default, wait until it is."""
        return None if task.signal >= 1 else STAND


def measure_by(behaviour: Behaviour, route_length: Callable[[Point, Point], float]) -> None:
    behaviour._route_length = route_length  # pyright: ignore[reportPrivateUsage]
