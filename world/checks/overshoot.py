"""How far robots overfill a task."""

from collections import deque

from .truth import Truth

# Robots draw on signals and counts that may be this many rounds old, with no fault at all.
_ROUNDS = 2


class Overshoot:
    """A round's equilibrium load is γ(1 − s) when robots are plenty, or the load already there."""

    def __init__(self, world: Truth) -> None:
        rules = world.config.rules
        self._world = world
        urgent = rules.policy == "adaptive" or (rules.fair and rules.policy != "paper")
        self._urgency = rules.urgency if urgent else 0.0
        self._round = rules.round * world.config.speed
        self._past: deque[tuple[dict[str, float], dict[str, int]]] = deque(maxlen=_ROUNDS + 1)
        self._sample_due = 0.0
        self._loads: dict[str, int] = {}

    def follow(self, loads: dict[str, int]) -> float:
        """Call it each tick. Returns the most by which a load that just rose is too high."""
        before, self._loads, tasks = self._loads, loads, self._world.tasks.entries
        if self._world.time >= self._sample_due - 1e-9:
            self._sample_due = self._world.time + self._round
            self._past.append(({name: self._wanted(name) for name in tasks}, before))
        if loads is before:
            return 0.0
        risen = [name for name in tasks if loads.get(name, 0) > before.get(name, 0)]
        return round(max((loads[name] - self._justified(name) for name in risen), default=0.0), 6)

    def _justified(self, name: str) -> float:
        lately = (wanted.get(name, 0.0) for wanted, _ in self._past)
        return max(self._past[0][1].get(name, 0), self._wanted(name), *lately)

    def _wanted(self, name: str) -> float:
        tasks = self._world.tasks
        task = tasks.record(tasks.entries[name])
        return task.gamma * (1 - task.urgent_signal(self._urgency))
