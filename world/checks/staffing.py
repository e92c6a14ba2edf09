"""Checks that, in a healed fleet, each task has neither too many robots nor none."""

import math
from collections import defaultdict
from collections.abc import Container

from ...broker.geometry import Point
from ...broker.messages import State
from ..physics.body import SimulatedBody
from ..tasks.active import ActiveTask
from .truth import Truth

_SURPLUS_SECONDS = 10.0
# A robot may have drawn on a signal that was this old, during a fault.
_MEMORY_SECONDS = 30.0
# Beyond the travel: time for a robot to find that it is stuck, and for another to draw.
_STARVING_SECONDS = 60.0
_WANTED = 0.25
_ROUNDS = 4


class Surplus:
    """No task holds more robots than it wanted at its most urgent. Those with a load may finish."""

    def __init__(self, world: Truth) -> None:
        self._world = world
        self._held_at: dict[str, float] = {}
        self._since: dict[str, float] = {}

    def check(self, states: dict[str, State], calm: bool) -> None:
        world, time, free = self._world, self._world.time, defaultdict[str, int](int)
        for robot, state in states.items():
            if state.task is not None and (body := world.physics.bodies.get(robot)):
                self._held_at[state.task] = time
                free[state.task] += body.load is None
        rules = world.config.rules
        patience = max(_SURPLUS_SECONDS, _ROUNDS * rules.round * world.config.speed)
        for name, entry in world.tasks.entries.items():
            if time > self._held_at.setdefault(name, time) + _MEMORY_SECONDS:
                self._held_at[name] = time
                entry.lowest, entry.lowest_before = entry.signal, entry.lowest
            wanted = math.ceil(entry.gamma * (1 - min(entry.lowest, entry.lowest_before)) - 1e-9)
            # Other policies hold a task until it is done.
            if not calm or rules.policy != "adaptive" or free[name] <= max(wanted, 1):
                self._since.pop(name, None)
            elif time > self._since.setdefault(name, time) + patience:
                text = f"{name} holds {free[name]} robots, and wants at most {wanted}"
                world.invariants.report("surplus", name, time, text)


class Starvation:
    """A place that can be reached is served, if a robot holds it or an able one is idle.

    A body that cannot move keeps others `keep_out` from itself, and no route leads to the places
    that are `walled_off`.
    """

    def __init__(self, world: Truth, keep_out: float, walled_off: Container[Point] = ()) -> None:
        self._walled_off = walled_off
        self._world = world
        self._keep_out = keep_out
        self._signals: dict[str, float] = {}
        self._since: dict[str, float] = {}

    def check(self, states: dict[str, State], calm: bool) -> None:
        world, time = self._world, self._world.time
        if not calm or world.config.rules.policy not in ("paper", "adaptive"):
            self._since.clear()
            return
        able = [
            (body, states[robot].task)
            for robot, body in world.physics.bodies.items()
            if robot in states and robot not in world.body_faults.jammed
        ]
        for name, entry in world.tasks.entries.items():
            rose = entry.signal > self._signals.get(name, 1.0)
            self._signals[name] = entry.signal
            travel = None if rose else self._travel(name, entry, able, states)
            if travel is None:
                self._since.pop(name, None)
            elif time > self._since.setdefault(name, time) + _STARVING_SECONDS + 2 * travel:
                text = f"{name} can be reached, and is not served"
                world.invariants.report("starvation", name, time, text)

    def _is_covered(self, place: Point, running: Container[str]) -> bool:
        """Whether walls, or a dead or jammed body, keep others from it."""
        world = self._world
        return place in self._walled_off or any(
            math.dist(place, body.position) < self._keep_out
            for robot, body in world.physics.bodies.items()
            if robot not in running or robot in world.body_faults.jammed
        )

    def _travel(
        self,
        name: str,
        entry: ActiveTask,
        able: list[tuple[SimulatedBody, str | None]],
        states: dict[str, State],
    ) -> float | None:
        """The seconds that service may take to arrive; None if the task is not waiting for it."""
        if entry.signal >= 1 or entry.dynamics.kind not in ("visit", "site") or not able:
            return None
        marks, config = entry.dynamics.marks(), self._world.config
        if len(marks) != 1 or self._is_covered(marks[0].position, states):
            return None
        place, domain = marks[0].position, config.motion.domain
        held, wanted = any(state.task == name for state in states.values()), False
        for body, task in able:
            distance, kind = math.dist(body.position, place), config.types[body.type]
            if task == name and distance <= marks[0].radius + config.motion.separation / 2:
                return None
            if task is None and not {name, entry.dynamics.kind} & {*kind.cannot}:
                cost = kind.costs.get(name, kind.costs.get(entry.dynamics.kind, 0.0))
                cost += distance / domain.diameter if domain else 0.0
                wanted = wanted or entry.gamma * (1 - entry.signal - cost) >= _WANTED
        slowest = min(kind.max_speed for kind in config.types.values())
        farthest = max(math.dist(body.position, place) for body, _ in able)
        if (floor := self._world.invariants.floor) is not None:
            farthest += (floor.width + floor.height) * floor.resolution  # For the way round.
        return farthest / slowest if held or wanted else None
