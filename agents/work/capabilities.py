"""Which of the store's tasks one robot can do, and at what cost."""

import math
import random

import msgspec

from ...broker.geometry import Point
from ...broker.logs import LogThrottle
from ...broker.messages import Config, RobotType, Task
from .behaviour import Behaviour


class Capabilities:
    """Keeps a behaviour for each task that the robot can do."""

    def __init__(
        self,
        known: dict[str, type[Behaviour]],
        config: Config,
        robot_type: RobotType,
        rng: random.Random,
        throttle: LogThrottle,
    ) -> None:
        self.behaviours: dict[str, Behaviour] = {}
        self._known = known
        self._config = config
        self._type = robot_type
        self._rng = rng
        self._throttle = throttle
        self._seen: dict[str, Task] = {}

    def follow(self, tasks: dict[str, Task], now: float) -> None:
        """Match the store. A task keeps its behaviour until its kind or parameters change."""
        behaviours: dict[str, Behaviour] = {}
        for name, task in sorted(tasks.items()):
            old = self._seen.get(name)
            unchanged = old is not None and (old.kind, old.params) == (task.kind, task.params)
            behaviour = self.behaviours.get(name) if unchanged else self._learn(name, task, now)
            if behaviour is not None:
                behaviours[name] = behaviour
        self.behaviours, self._seen = behaviours, dict(tasks)

    def costs(self, position: Point) -> dict[str, float]:
        """The type's cost for each task plus its behaviour's, from `position`."""
        fixed, costs = self._type.costs, dict[str, float]()
        for name, behaviour in self.behaviours.items():
            cost = behaviour.cost(position) + fixed.get(name, fixed.get(behaviour.kind, 0.0))
            if math.isfinite(cost):
                # Rounded so that a robot at rest has nothing new to publish.
                costs[name] = round(min(max(float(cost), -1e9), 1e9), 4)
        return costs

    def _learn(self, name: str, task: Task, now: float) -> Behaviour | None:
        if name in self._type.cannot or task.kind in self._type.cannot:
            return None
        if task.kind not in self._known:
            self._throttle.warn(
                now, "cannot do a task of an unknown kind", task=name, kind=task.kind
            )
            return None
        try:
            return self._known[task.kind](task, self._config, self._rng)
        except msgspec.ValidationError as error:
            self._throttle.warn(
                now, "cannot do a task with bad params", task=name, cause=str(error)
            )
            return None
