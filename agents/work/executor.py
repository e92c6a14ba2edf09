"""Holding one task: following its behaviour, and giving it up when that leads nowhere."""

import math
import random
from typing import Any

from msgspec.structs import replace

from ...broker.causes import Cause
from ...broker.errors import InputError
from ...broker.geometry import Point
from ...broker.limits import MAX_TASK_NAME
from ...broker.logs import LogThrottle, describe
from ...broker.messages import Config, Motion, RobotType, Sense, Task
from ..motion.driver import Driver
from ..progress.reason import Reason
from ..traffic.traction import JAM_SECONDS, JAMMED
from .behaviour import STAND, Behaviour, Move
from .capabilities import Capabilities
from .headway import Headway

# A task whose place moves by less than either of these is the same work.
_NUDGE_METRES, _NUDGE_SHARE = 1.0, 0.25
_LONGEST_REST_SECONDS = 60.0


class Executor:
    """`reason` says why the robot is not getting on with its task, or why it left the last one."""

    def __init__(self, known: dict[str, type[Behaviour]], throttle: LogThrottle) -> None:
        self.task: str | None = None
        self.reason: Reason | None = None
        self.capabilities = Capabilities(known, throttle)
        self._throttle = throttle
        self._behaviour: Behaviour | None = None
        self._held = Task(signal=0, gamma=1)
        self._motion = Motion()
        self._headway = Headway(self._motion, 1.0)
        self._move = STAND
        self._left = ""
        self._signal = self._moved_at = self._found_at = 0.0
        self._jams, self._rest_until, self._jammed_at = 0, -math.inf, (0.0, 0.0)

    def fit(
        self, config: Config, motion: Motion, body: RobotType, driver: Driver, rng: random.Random
    ) -> None:
        self.capabilities.fit(replace(config, motion=driver.motion), body, rng, driver)
        self._motion = motion
        self._headway = Headway(motion, body.max_speed, driver)

    @property
    def is_at_work(self) -> bool:
        """Whether its behaviour asks for an action on the spot."""
        return self.task is not None and self._move.goal is None and self._move.action is not None

    def reset(self) -> None:
        """The body is another one, with another clock."""
        self.release()
        self._jams, self._rest_until = 0, -math.inf

    def follow(self, tasks: dict[str, Task], sense: Sense) -> None:
        """Match the store's tasks. One that vanished, or became other work, releases the robot."""
        self.capabilities.follow(tasks, sense.time)
        if self.task is None or self._behaviour is None:
            return
        behaviour = self.capabilities.behaviours.get(self.task)
        if behaviour is None:
            self.release()
        elif behaviour is not self._behaviour:
            task = tasks[self.task]
            if (task.kind == self._held.kind and behaviour.params == self._behaviour.params) or (
                _is_nudged(self._held, task, sense.position)
            ):
                self._start(behaviour, task, sense)
            else:
                self.release()

    def rests(self, sense: Sense) -> bool:
        """After a jam it takes no work for a while, or until its body has moved."""
        if sense.time < self._rest_until and self._has_moved(sense):
            self._rest_until = -math.inf
        return sense.time < self._rest_until

    def costs(self, sense: Sense) -> dict[str, float]:
        """Empty while the body is still at an action, or rests after a jam."""
        if sense.busy or self.rests(sense):
            return {}
        costs = self.capabilities.costs(sense.position, sense.time)
        if self.task is None and self._left not in self.capabilities.cannot:
            self.reason = None
        return costs

    def take(self, name: str, task: Task, sense: Sense) -> None:
        self.task, self.reason, self._found_at = name, None, sense.time
        self._headway.restart()
        self._start(self.capabilities.behaviours[name], task, sense)

    def release(self) -> None:
        self.task = self._behaviour = self.reason = None

    def give_up(self, cause: str, time: float) -> None:
        if (task := self.task) is not None:
            self.capabilities.shun(task, cause, time)
            self._throttle.warn(time, "gave up a task", task=task, cause=cause)
            self.release()
            self.reason, self._left = Reason(Cause.GAVE_UP, cause), task

    def committed(self, sense: Sense) -> bool:
        """Whether it has begun something that it must not drop for better work."""
        return sense.carrying or sense.busy

    def searched(self, sense: Sense) -> float | None:
        """For how long it has looked for work in vain; None unless it is looking."""
        searching = self._behaviour is not None and self._behaviour.searching
        return sense.time - self._found_at if searching and not sense.carrying else None

    def move(self, sense: Sense, tasks: dict[str, Task]) -> Move | None:
        """What the task wants of the body now; None if the robot is free."""
        if sense.busy:
            # As if the last command had run its course.
            going = self.task is not None and sense.time < self._moved_at + self._motion.latency
            return Move(self._move.goal) if going else STAND
        behaviour, name = self._behaviour, self.task
        if behaviour is None or name is None:
            return None
        if sense.task != name:
            sense = replace(sense, carrying=False, reading={})
        try:
            move = behaviour.step(tasks[name], sense)
            if move is not None and (type(move[0]) is not tuple or move != self._move):
                self._move = _checked(*move)
        except Exception as error:
            self.give_up(f"its behaviour raised {describe(error)}", sense.time)
            return None
        if move is None:
            self.capabilities.pardon(name)
            self.release()
            return None
        self._moved_at = sense.time
        if not behaviour.searching:
            self._found_at = sense.time
        return self._move

    def watch(self, sense: Sense, velocity: Point, task: Task, near: float) -> None:
        """A few times a second: give up if the robot stays farther than `near` from its goal."""
        headway, goal, position = self._headway, self._move.goal, sense.position
        if self.task is None or goal is None or sense.busy:
            headway.restart()
            return
        headway.look(position, goal, velocity, sense.time)
        if task.signal > self._signal or math.dist(position, goal) <= near:
            headway.excuse(position, sense.time)
        self._signal = task.signal
        self.reason = (
            Reason(Cause.BLOCKED, "it gets no nearer to its goal") if headway.held_up else None
        )
        if self._jams and self._has_moved(sense):
            self._jams = 0
        if headway.jammed:
            # Whatever it took next, it would hold that up too.
            self._jams, self._jammed_at = min(self._jams + 1, 10), position
            rest = min(2 * JAM_SECONDS * 2**self._jams, _LONGEST_REST_SECONDS)
            self._rest_until = sense.time + rest
            name = self.task
            self.give_up(JAMMED, sense.time)
            self.capabilities.pardon(name)
        elif headway.blocked(self.capabilities.failures(self.task)):
            self.give_up("it found no way to its goal", sense.time)

    def _has_moved(self, sense: Sense) -> bool:
        motion = self._motion
        return math.dist(sense.position, self._jammed_at) > motion.separation + 2 * motion.noise

    def _start(self, behaviour: Behaviour, task: Task, sense: Sense) -> None:
        self._behaviour, self._held, self._signal = behaviour, task, task.signal
        try:
            behaviour.start(sense)
        except Exception as error:
            self.give_up(f"its behaviour raised {describe(error)}", sense.time)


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
