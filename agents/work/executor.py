"""Holding one activity at a time: starting it, stepping it, and leaving it."""

from collections.abc import Callable

from ...broker.causes import Cause
from ...broker.logs import LogThrottle
from ...broker.messages import Sense
from ...broker.store import Store
from ..fleet.membership import Membership
from ..progress.monitor import Stall
from ..progress.reason import Reason
from .activity import Activity, Ended, Intent
from .capabilities import Capabilities
from .idling import Idling
from .task import TaskActivity


class Executor:
    """`task` is the name of the `activity`, and `reason` says why the robot left the last one."""

    def __init__(
        self,
        store: Store,
        membership: Membership,
        capabilities: Capabilities,
        begin_job: Callable[[str, float], Activity],
        idling: Idling,
        throttle: LogThrottle,
    ) -> None:
        self.activity: Activity = idling
        self.task: str | None = None
        self.reason: Reason | None = None
        self.capabilities = capabilities
        self._store = store
        self._membership = membership
        self._begin_job = begin_job
        self._idling = idling
        self._throttle = throttle
        self._left = ""

    def follow(self, sense: Sense) -> None:
        """Match the store. Work that vanished, or became other work, releases the robot."""
        self.capabilities.follow(self._store.tasks, sense.time)
        if not self.activity.is_wanted(sense):
            self.release()

    def costs(self, sense: Sense) -> dict[str, float]:
        """Empty while the body is still at an action."""
        if sense.busy:
            return {}
        costs = self.capabilities.costs(sense.position, sense.time)
        if self.task is None and self._left not in self.capabilities.cannot:
            self.reason = None
        return costs

    def take(self, name: str, sense: Sense, now: float) -> None:
        capabilities = self.capabilities
        if name in capabilities.behaviours:
            self.activity = TaskActivity(name, sense, self._store, self._membership, capabilities)
        else:
            self.activity = self._begin_job(name, now)
        self.activity.failures = capabilities.failures(name)
        self.task, self.reason = name, None

    def release(self) -> None:
        self.activity, self.task, self.reason = self._idling, None, None

    def give_up(self, cause: str, time: float, shuns: bool = True) -> None:
        if (task := self.task) is not None:
            if shuns:
                self.capabilities.shun(task, cause, time)
            self._throttle.warn(time, "gave up a task", task=task, cause=cause)
            self.release()
            self.reason, self._left = Reason(Cause.GAVE_UP, cause), task

    def searched(self, sense: Sense) -> float | None:
        """For how long it has looked for work in vain; None unless it is looking."""
        activity = self.activity
        return activity.searched(sense) if isinstance(activity, TaskActivity) else None

    def step(self, sense: Sense, now: float) -> Intent:
        intent = self.activity.step(sense, now)
        if isinstance(intent, Intent):
            return intent
        self._end(intent, sense)
        return self._idling.step(sense, now)

    def stalled(self, stall: Stall, sense: Sense, now: float) -> None:
        if self.task is not None and (ended := self.activity.stalled(stall, sense, now)):
            self._end(ended, sense)

    def _end(self, ended: Ended, sense: Sense) -> None:
        if ended.failure is None:
            self.release()
        else:
            self.give_up(ended.failure, sense.time, ended.shuns)
