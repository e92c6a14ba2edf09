"""Telling the fleet and the log what a robot does, and why it stands still."""

import math
from itertools import islice

import structlog

from ..broker.causes import Cause
from ..broker.limits import MAX_REASON
from ..broker.logs import LogContext, LogThrottle
from ..broker.messages import Census, Command, Sense, Sighting, State
from ..broker.store import Store
from .fleet.membership import Membership
from .game.chooser import Chooser
from .progress.reason import Reason

_STATE_SECONDS = 0.5
_SHOWN_CAUSES = 8
_LASTING_SECONDS = 0.5
# That it is unheard has taken most of a lease to find out, and short waits are ordinary.
_LASTING_SECONDS_BY_CAUSE = {Cause.UNHEARD: 0.0, Cause.WAITING: 10.0}
# These are ordinary, or have a line of their own.
_QUIET = {Cause.JOINING, Cause.ACTING, Cause.GAVE_UP, Cause.IDLING, Cause.PLANNING}


class Reporter:
    """`census` is the robot's count of the fleet, as of the last `is_due`."""

    def __init__(
        self, store: Store, membership: Membership, chooser: Chooser, context: LogContext
    ) -> None:
        self.census = Census(0)
        self._store = store
        self._membership = membership
        self._chooser = chooser
        self._log = _ReasonLog(context)
        self._changes, self._fresh = -1, False
        self._task: str | None = None
        self._due = -math.inf

    def is_due(self, now: float) -> bool:
        changes, membership = self._store.robot_changes, self._membership
        fresh, task = membership.fresh, membership.record.task
        if changes != self._changes or fresh != self._fresh or task != self._task:
            self._changes, self._fresh, self._task = changes, fresh, task
            self.census, self._due = self._store.census(), now
        return now >= self._due

    def state(
        self,
        sense: Sense | None,
        command: Command,
        filtering: bool,
        reason: Reason | None,
        cannot: dict[str, str],
        sighting: Sighting | None,
        now: float,
    ) -> State:
        membership, self._due = self._membership, now + _STATE_SECONDS
        self._log.follow(reason, now)
        if cannot:
            cannot = {name: why[:MAX_REASON] for name, why in islice(cannot.items(), _SHOWN_CAUSES)}
        return State(
            position=sense.position if sense else None,
            velocity=command.velocity,
            task=membership.record.task,
            filtering=filtering,
            fresh=membership.fresh,
            census=self.census if membership.caught_up else None,
            draws=self._chooser.draws,
            reasons=self._chooser.reasons,
            reason=reason and str(reason)[:MAX_REASON],
            cause=reason and reason.cause.value,
            waits_for=reason and reason.robot,
            cannot=cannot,
            sighting=sighting,
            heading=sense.heading if sense else None,
        )


class _ReasonLog:
    """A reason is logged once it has lasted, and its end is too."""

    def __init__(self, context: LogContext) -> None:
        self._context = context
        self._throttles: dict[Cause, LogThrottle] = {}
        self._reason: Reason | None = None
        self._logged: Reason | None = None
        self._since = 0.0
        self._owes_an_end = True

    def follow(self, reason: Reason | None, now: float) -> None:
        if reason != self._reason:
            self._reason, self._since = reason, now
        wait = _LASTING_SECONDS_BY_CAUSE.get(reason.cause) if reason else None
        if reason == self._logged or now < self._since + (
            _LASTING_SECONDS if wait is None else wait
        ):
            return
        self._logged = reason
        if reason is None and self._owes_an_end:
            self._owes_an_end = False
            structlog.get_logger().info("at work", **self._context())
        elif reason is not None and reason.cause not in _QUIET:
            self._owes_an_end = True
            throttle = self._throttles.setdefault(reason.cause, LogThrottle(30.0, self._context))
            throttle.warn(now, reason.cause.value, cause=reason.detail)
