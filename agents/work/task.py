"""The activity of holding one task, and following its behaviour."""

import math
from typing import Any

from msgspec.structs import replace

from ...broker.errors import InputError
from ...broker.geometry import Point
from ...broker.limits import MAX_ROBOTS, MAX_TASK_NAME
from ...broker.logs import describe
from ...broker.messages import Sense, Task
from ...broker.store import Store
from ..fleet.membership import Membership
from .activity import Activity, Ended, Intent
from .behaviour import STAND, Behaviour, Move
from .capabilities import Capabilities

# A task whose place moves by less than either of these is the same work.
_NUDGE_METRES, _NUDGE_SHARE = 1.0, 0.25


class TaskActivity(Activity):
    """A behaviour is users' code, so an error in it only ends the activity."""

    def __init__(
        self,
        name: str,
        sense: Sense,
        store: Store,
        membership: Membership,
        capabilities: Capabilities,
    ) -> None:
        self.name = self._name = name
        self._store = store
        self._membership = membership
        self._capabilities = capabilities
        self._move, self._intent = STAND, Intent()
        self._moved_at = self._found_at = sense.time
        self._error: Exception | None = None
        self._start(capabilities.behaviours[name], sense)

    def step(self, sense: Sense, now: float) -> Intent | Ended:
        if self._error is not None:
            return Ended(f"its behaviour raised {describe(self._error)}")
        if sense.busy:
            # As if the last command had run its course.
            going = sense.time < self._moved_at + self._capabilities.navigation.motion.latency
            return Intent(self._move.goal if going else None, holds_position=True)
        if sense.task != self._name:
            sense = replace(sense, carrying=False, reading={})
        try:
            move = self._behaviour.step(self._store.tasks[self._name], sense)
            if move is None:
                self._capabilities.pardon(self._name)
                return Ended()
            if type(move[0]) is not tuple or move != self._move:
                goal, action = self._move = _checked(*move)
                self._intent = Intent(goal, action, None, goal is None and action is not None)
        except Exception as error:
            return Ended(f"its behaviour raised {describe(error)}")
        self._moved_at = sense.time
        if not self._behaviour.searching:
            self._found_at = sense.time
        return self._intent

    def is_wanted(self, sense: Sense) -> bool:
        behaviour = self._capabilities.behaviours.get(self._name)
        if behaviour is None or behaviour is self._behaviour:
            return behaviour is not None
        task = self._store.tasks[self._name]
        same = task.kind == self._task.kind and behaviour.params == self._behaviour.params
        if wanted := same or _is_nudged(self._task, task, sense.position):
            self._start(behaviour, sense)
        return wanted

    def is_committed(self, sense: Sense) -> bool:
        return sense.carrying or sense.busy

    def searched(self, sense: Sense) -> float | None:
        """For how long it has looked for work in vain; None unless it is looking."""
        searching = self._behaviour.searching and not sense.carrying
        return sense.time - self._found_at if searching else None

    def is_productive(self, sense: Sense) -> bool:
        """Its signal has risen, or it stands among the robots that share its goal."""
        task, goal = self._store.tasks.get(self._name, self._task), self._move.goal
        before, self._signal = self._signal, task.signal
        if goal is None or sense.busy or task.signal > before:
            return True
        if self._membership.caught_up:
            others = self._store.tally.loads.get(self._name, 1) - 1
        else:
            others = min(math.ceil(task.gamma) - 1, MAX_ROBOTS)
        navigation = self._capabilities.navigation
        crowd = 1.5 * navigation.clearance * math.sqrt(others) if others > 0 else 0.0
        return math.dist(sense.position, goal) <= navigation.arrival + crowd

    def _start(self, behaviour: Behaviour, sense: Sense) -> None:
        self._behaviour, self._task = behaviour, self._store.tasks[self._name]
        self._signal = self._task.signal
        try:
            behaviour.start(sense)
        except Exception as error:
            self._error = error


def _checked(goal: Any, action: object) -> Move:
    if action is not None and not (isinstance(action, str) and 0 < len(action) <= MAX_TASK_NAME):
        raise InputError(f"an action that is no text of 1 to {MAX_TASK_NAME} characters")
    if goal is None:
        return Move(None, action)
    x, y = goal
    if not math.hypot(x, y) <= 1e9:
        raise InputError(f"a goal that is not finite, {goal}")
    return Move((float(x), float(y)), action)


def _is_nudged(old: Task, new: Task, position: Point) -> bool:
    """Whether the task's place changed, and by little."""
    try:
        start, end = ((float(task.params["x"]), float(task.params["y"])) for task in (old, new))
    except (KeyError, TypeError, ValueError, OverflowError):
        return False
    little = max(_NUDGE_METRES, _NUDGE_SHARE * math.dist(position, start))
    return old.kind == new.kind and 0 < math.dist(start, end) <= little
