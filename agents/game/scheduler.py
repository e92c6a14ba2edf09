"""The working half of a step: from the view, through the game, to what an activity wants."""

import random

from msgspec.structs import replace

from ...broker.logs import LogContext, LogThrottle
from ...broker.messages import Config, Sense
from ..bodies.link import Limits
from ..fleet.view import Fleet, View
from ..progress.monitor import ProgressMonitor, Stall
from ..progress.reason import Reason
from ..work.activity import Intent
from ..work.behaviour import Behaviour
from ..work.capabilities import Capabilities
from ..work.executor import Executor
from ..work.idling import Idling
from ..work.jobs.manager import JobManager
from ..work.navigation import Navigation
from .chooser import Chooser
from .policy import Policy


class Scheduler:
    """Decides which activity the robot is on. `intent` is what that one last asked for."""

    def __init__(
        self,
        fleet: Fleet,
        behaviours: dict[str, type[Behaviour]],
        policies: dict[str, type[Policy]],
        context: LogContext,
    ) -> None:
        store, membership, throttle = fleet.store, fleet.membership, LogThrottle(30.0, context)
        self.intent = Intent()
        self.jobs = jobs = JobManager(fleet)
        capabilities = Capabilities(behaviours, jobs.offers.cost, throttle)
        idling = Idling(lambda: None if self.chooser.lingers else store.config.idle, jobs.next_stop)
        self.executor = Executor(store, membership, capabilities, jobs.begin, idling, throttle)
        self.chooser: Chooser = Chooser(
            fleet.robot, store, membership, self.executor, policies, LogThrottle(30.0, context)
        )
        self._fleet = fleet
        self._task_changes = -1
        self._watched = self.executor.activity
        self._stall: Stall | None = None

    @property
    def reason(self) -> Reason | None:
        """Why the robot is not getting on with its work, or has none."""
        stall = self._stall
        own = self.intent.reason or self.chooser.reason or self.executor.reason
        return own or (stall and stall.reason) or self.jobs.reason

    @property
    def is_at_work(self) -> bool:
        """Whether a robot that stands still does so for its work, and is not itself held up."""
        on_a_task = self.executor.task is not None and self.intent.job is None
        return self.intent.holds_position or (on_a_task and self._stall is None)

    @property
    def cannot(self) -> dict[str, str]:
        return self.executor.capabilities.cannot | self.jobs.offers.cannot

    def fit(
        self, config: Config, limits: Limits, navigation: Navigation, rng: random.Random
    ) -> None:
        self._task_changes = -1
        config = replace(config, motion=navigation.motion)
        self.executor.capabilities.fit(config, limits.type, rng, navigation)
        self.chooser.fit_navigation(navigation)
        self.jobs.fit(limits, navigation)

    def step(self, view: View, sense: Sense, now: float) -> Intent:
        executor, chooser, store = self.executor, self.chooser, self._fleet.store
        self.jobs.able = view.able
        if self.jobs.in_use:
            self.jobs.update(executor.activity, sense.carrying, executor.capabilities.cannot, now)
        if changed := self._task_changes != store.task_changes:
            self._task_changes = store.task_changes
            executor.follow(sense)
        if view.halt is not None:
            if view.off_duty and not executor.activity.is_committed(sense):
                executor.release()
            self.intent = executor.activity.suspend(self.intent)
        else:
            if view.draw_due and not executor.activity.is_binding:
                chooser.play(sense, now)
            if view.sensed:
                self.intent = executor.step(sense, now)
        activity = executor.activity
        if activity.is_binding and activity.is_committed(sense):
            # No job should wait for a robot that is held up.
            chooser.look_ahead(None if view.halt or self.reason else activity.ending(), sense, now)
        else:
            chooser.declare(sense, now, view.able, changed)
        return self.intent

    def stand_down(self, sense: Sense | None, now: float) -> None:
        """In place of `step`, while there is no body to drive. Only a job that it holds is kept."""
        executor, activity = self.executor, self.executor.activity
        if sense is None or not (activity.is_binding and activity.is_committed(sense)):
            executor.release()
        carrying = sense is not None and sense.carrying
        self.jobs.able = False
        if self.jobs.in_use:
            self.jobs.update(executor.activity, carrying, executor.capabilities.cannot, now)
        self.intent = executor.activity.suspend(self.intent)
        self._fleet.membership.declare(executor.task, {})

    def check_progress(
        self,
        monitor: ProgressMonitor,
        sense: Sense,
        remaining: float | None,
        reason: Reason | None,
        now: float,
    ) -> None:
        """`remaining` and `reason` come from the driver. A stall is the activity's to answer."""
        activity = self.executor.activity
        if activity.is_productive(sense) or activity is not self._watched:
            monitor.reset()
        self._watched = activity
        self._stall = monitor.check(sense, remaining, self.intent.reason or reason)
        if self._stall is not None:
            self.executor.stalled(self._stall, sense, now)
