"""Checks that robots draw at the pace of the rounds, and that no task keeps too many."""

import math
from collections import defaultdict

from ...broker.messages import State
from .truth import Truth

# Clocks may run a fifth fast, and a lease's worth of reports may arrive at once.
_DRAWS_PER_ROUND = 1.25
_SURPLUS_SECONDS = 10.0
# A robot may have drawn on a signal that was this old, during a fault.
_MEMORY_SECONDS = 30.0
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


class DrawPace:
    """No robot draws more than once a round."""

    def __init__(self, world: Truth) -> None:
        self._world = world
        self._round, self._lease = math.inf, 0.0
        self._allowance: dict[str, tuple[float, int, float]] = {}

    def hear(self, robot: str, state: State, now: float) -> None:
        rules = self._world.config.rules
        # A robot that is cut off plays by the rules that it last heard.
        self._round, self._lease = min(self._round, rules.round), max(self._lease, rules.lease)
        burst = 2 + self._lease / self._round
        left, draws, then = self._allowance.get(robot, (burst, state.draws, now))
        left += _DRAWS_PER_ROUND * (now - then) / self._round - max(state.draws - draws, 0)
        self._allowance[robot] = (min(max(left, 0.0), burst), state.draws, now)
        if left < 0:
            text = f"{robot} draws more than once a round"
            self._world.invariants.report("rounds", robot, self._world.time, text)
