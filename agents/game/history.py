"""What a robot has seen of each task's signal, and so what its places and its costs are worth."""

import math
from collections.abc import KeysView
from dataclasses import dataclass

from ...broker.messages import Rules, Task

# Ages rise in steps of the fleet's clock, so that robots agree and have little new to publish.
AGE_STEP_SECONDS = 5.0
# Work that ages unannounced gains priority at this share of `urgency`.
_LIFT = 0.1
_FALLS_OF_A_DRAIN = 3
_ROUND_OFF = 1e-9


@dataclass(slots=True)
class _Trace:
    signal: float
    since: int
    falls: int = 0


def places(task: Task, signal: float) -> int:
    """How many robots `task` wants at `signal`."""
    wanted = task.gamma * (signal < 1 if task.team else 1 - signal)
    return math.ceil(wanted - _ROUND_OFF)


class History:
    """`draining` holds the tasks whose signal has been seen to run down by itself.

    `left` holds those that the robot turned away from since their signal last rose, and `proven`
    those at which it has succeeded.
    """

    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self.draining: set[str] = set()
        self.left: set[str] = set()
        self.proven: set[str] = set()
        self.tasks: dict[str, Task] = {}
        self._traces: dict[str, _Trace] = {}
        self._steps = self._clock = 0

    @property
    def names(self) -> KeysView[str]:
        """Of the tasks at the last `follow`."""
        return self._traces.keys()

    def follow(self, tasks: dict[str, Task], fleet_seconds: float) -> None:
        self.tasks, traces = tasks, self._traces
        if (clock := int(fleet_seconds / AGE_STEP_SECONDS)) != self._clock:
            # The fleet's clock may jump, which is no waiting.
            round_steps = math.ceil(self.rules.round / AGE_STEP_SECONDS)
            self._steps += min(abs(clock - self._clock), round_steps)
            self._clock = clock
        for name, task in tasks.items():
            trace, signal = traces.get(name), task.signal
            if trace is None:
                traces[name] = _Trace(signal, self._steps)
                continue
            if signal > trace.signal or trace.signal >= 1:
                trace.since, trace.falls = self._steps, 0
                self.left.discard(name)
            elif signal < trace.signal:
                trace.falls += 1
                if trace.falls == _FALLS_OF_A_DRAIN:
                    self.draining.add(name)
            trace.signal = signal
        if len(traces) > len(tasks):
            self._traces = {name: traces[name] for name in tasks}
            for names in (self.draining, self.left, self.proven):
                names.intersection_update(tasks)

    def worth(self, name: str, load: int) -> float:
        """1 − s − n/γ for the robot that joins `load` others; −inf if no more are wanted."""
        if (task := self.tasks.get(name)) is None:
            return -math.inf
        # The urgent signal, written out: this is the innermost step of every bid.
        need = 1 - task.signal + self.rules.urgency * task.waiting
        if need > 2:
            need = 2.0
        if task.team:
            return need if need > 0 and load < task.gamma else -math.inf
        if load >= task.gamma * need - _ROUND_OFF:
            return -math.inf
        return need - load / task.gamma

    def aged(self, name: str, cost: float) -> float:
        """The cost of work that has waited without its publisher saying so.

        Age shrinks the cost and then offsets the signal. It never adds a place to the task.
        """
        trace, task, urgency = self._traces.get(name), self.tasks[name], self.rules.urgency
        if trace is None or not self.rules.ageing or self._steps <= trace.since + 1:
            return cost
        age = urgency * AGE_STEP_SECONDS * (self._steps - trace.since - 1)
        if task.waiting:
            # Only past the point at which `waiting` has no more effect.
            beyond = min(age, urgency * task.waiting - 1 - task.signal)
            return cost / (1 + beyond) if beyond > 0 and cost > 0 else cost
        return min(cost, cost / (1 + age)) - min(_LIFT * age, task.signal)
