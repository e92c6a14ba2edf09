"""Which tasks and jobs one robot can do, at what cost, and why not the others."""

import math
import random
from collections.abc import Callable

from ...broker.geometry import Point
from ...broker.logs import LogThrottle, describe
from ...broker.messages import Config, RobotType, Task
from .behaviour import Behaviour, measure_by
from .navigation import Navigation

# In the game, a job on offer is a task of this kind.
JOB_KIND = "queued job"
_FIRST_SHUN_SECONDS = 20.0
_MOST_DOUBLINGS = 4


class Capabilities:
    """Keeps a behaviour for each task that the robot can do, and in `cannot` a cause for the rest.

    Behaviours are users' code, so an error in one costs only its task.
    """

    navigation: Navigation

    def __init__(
        self,
        known: dict[str, type[Behaviour]],
        job_cost: Callable[[str, Point], float],
        throttle: LogThrottle,
    ) -> None:
        self.behaviours: dict[str, Behaviour] = {}
        self.cannot: dict[str, str] = {}
        self._known = known
        self._job_cost = job_cost
        self._jobs: list[str] = []
        self._config = Config()
        self._type = RobotType()
        self._rng = random.Random()
        self._routes: Navigation | None = None
        self._throttle = throttle
        self._seen: dict[str, Task] = {}
        self._shunned: dict[str, tuple[float, int]] = {}

    def fit(
        self, config: Config, robot_type: RobotType, rng: random.Random, navigation: Navigation
    ) -> None:
        """Behaviours are made anew by the next `follow`, unless only the rules have changed."""
        old = self._config
        if (config.motion, config.idle, config.epoch) != (old.motion, old.idle, old.epoch) or (
            (robot_type, rng) != (self._type, self._rng)
        ):
            self._seen, self._shunned = {}, {}
        self.navigation, self._routes = navigation, navigation if navigation.floor else None
        for behaviour in self.behaviours.values():
            behaviour.config = config
            measure_by(behaviour, self._distance)
        self._config, self._type, self._rng = config, robot_type, rng

    @property
    def _distance(self) -> Callable[[Point, Point], float]:
        return self._routes.distance if self._routes else math.dist

    def follow(self, tasks: dict[str, Task], now: float) -> None:
        """Match the store. A task keeps its behaviour until its kind or parameters change."""
        behaviours: dict[str, Behaviour] = {}
        self.cannot = {name: cause for name, cause in self.cannot.items() if name in tasks}
        self._shunned = {name: shun for name, shun in self._shunned.items() if name in tasks}
        self._jobs = []
        for name, task in sorted(tasks.items()):
            if task.kind == JOB_KIND:
                self._jobs.append(name)
                continue
            old = self._seen.get(name)
            unchanged = old is not None and (old.kind, old.params) == (task.kind, task.params)
            behaviour = self.behaviours.get(name) if unchanged else self._learn(name, task, now)
            if behaviour is not None:
                behaviours[name] = behaviour
        self.behaviours, self._seen = behaviours, dict(tasks)

    def can_take(self, name: str) -> bool:
        return name in self.behaviours or name in self._jobs

    def shun(self, name: str, cause: str, time: float) -> None:
        """Leave a task to others for a while, and for twice as long each time in a row."""
        failures = self.failures(name)
        self._shunned[name] = (time + _FIRST_SHUN_SECONDS * 2**failures, failures + 1)
        self.cannot[name] = cause

    def failures(self, name: str) -> int:
        return min(self._shunned[name][1], _MOST_DOUBLINGS) if name in self._shunned else 0

    def pardon(self, name: str) -> None:
        self._shunned.pop(name, None)

    def costs(self, position: Point, time: float) -> dict[str, float]:
        """The type's cost for each task plus its behaviour's, from `position`."""
        fixed, shunned, costs = self._type.costs, self._shunned, dict[str, float]()
        for name, behaviour in self.behaviours.items():
            if shunned and name in shunned and time < shunned[name][0]:
                continue
            try:
                place = behaviour.place if self._routes else None
                if self._routes and place and (why := self._routes.why_not(place, math.inf)):
                    self._refuse(name, f"its place ({place[0]:g}, {place[1]:g}) {why}", time)
                    continue
                cost = float(behaviour.cost(position))
            except Exception as error:
                self._refuse(name, f"its cost raised {describe(error)}", time)
                continue
            cost += fixed.get(name, fixed.get(behaviour.kind, 0.0))
            if math.isfinite(cost):
                # Rounded so that a robot at rest has nothing new to publish.
                costs[name] = round(cost, 4) if -1e9 < cost < 1e9 else math.copysign(1e9, cost)
            elif math.isnan(cost):
                self._refuse(name, "its cost is nan", time)
            else:
                self.cannot[name] = f"its cost is {cost}"
        for name in self._jobs:
            if name not in shunned or time >= shunned[name][0]:
                cost = self._job_cost(name, position) + fixed.get(name, fixed.get("job", 0.0))
                if cost < math.inf:
                    costs[name] = round(min(max(cost, -1e9), 1e9), 4)
        if self.cannot:
            self.cannot = {name: why for name, why in self.cannot.items() if name not in costs}
        return costs

    def travel(self, name: str, position: Point) -> float:
        """The behaviour's or the job's own cost from `position`; 0 if it has none to give."""
        behaviour = self.behaviours.get(name)
        try:
            cost = float(behaviour.cost(position) if behaviour else self._job_cost(name, position))
        except Exception:
            return 0.0
        return cost if math.isfinite(cost) else 0.0

    def _learn(self, name: str, task: Task, now: float) -> Behaviour | None:
        if name in self._type.cannot or task.kind in self._type.cannot:
            self.cannot[name] = "its body is declared unable to"
        elif task.kind not in self._known:
            self._refuse(name, f"unknown kind {task.kind!r}; it needs a plug-in", now)
        else:
            try:
                behaviour = self._known[task.kind](task, self._config, self._rng)
                measure_by(behaviour, self._distance)
            except Exception as error:
                self._refuse(name, f"bad params: {describe(error)}", now)
            else:
                if name not in self._shunned:
                    self.cannot.pop(name, None)
                return behaviour
        return None

    def _refuse(self, name: str, cause: str, time: float) -> None:
        if self.cannot.get(name) != cause:
            self.cannot[name] = cause
            self._throttle.warn(time, "cannot do a task", task=name, cause=cause)
