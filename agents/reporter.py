"""The last stage of a step: the robot's record, its state and its log."""

import math
from itertools import islice

import structlog
from msgspec.structs import replace

from ..broker.causes import Cause
from ..broker.geometry import Point
from ..broker.limits import MAX_REASON
from ..broker.logs import LogContext, LogThrottle
from ..broker.messages import Census, Command, Reservation, Sense, Sighting, State
from ..broker.node import Post
from ..broker.topics import EVERYBODY, STATE, cell_of
from .fleet.view import Fleet
from .game.scheduler import Scheduler
from .progress.reason import Reason
from .traffic.stage import STOP, Traffic

_STATE_SECONDS, _TEAM_RECORD_SECONDS = 0.5, 0.3
_SHOWN_CAUSES = 8
# These are ordinary, or have a line of their own.
_QUIET = {Cause.JOINING, Cause.ACTING, Cause.GAVE_UP, Cause.IDLING, Cause.PLANNING}
# That it is unheard has taken most of a lease to find out, and short waits are ordinary.
_LASTING_SECONDS = {Cause.UNHEARD: 0.0, Cause.WAITING: 10.0}


class Reporter:
    """Puts together all that a robot says of itself."""

    def __init__(self, fleet: Fleet, work: Scheduler, context: LogContext) -> None:
        self._fleet = fleet
        self._work = work
        self._log = _ReasonLog(context)
        self._state_prefix = fleet.topics.of(STATE, fleet.robot, "")
        self._census = Census(0)
        self._changes, self._fresh = -1, False
        self._task: str | None = None
        self._state_due = self._team_record_due = -math.inf

    def is_due(self, traffic: Traffic | None, now: float) -> bool:
        """A real body's state goes out on each step, while a peer may steer by it."""
        fleet, membership = self._fleet, self._fleet.membership
        changes, fresh, task = fleet.store.robot_changes, membership.fresh, membership.record.task
        if changes != self._changes or fresh != self._fresh or task != self._task:
            self._changes, self._fresh, self._task = changes, fresh, task
            self._census, self._state_due = fleet.store.census(), now
        if (traffic is not None and traffic.is_due) or (fleet.peers and fleet.peers.streaming):
            self._state_due = now
        if now >= self._state_due or now >= membership.due:
            return True
        return self._work.intent.job is not None and self._is_record_due(now)

    def publish(
        self,
        sense: Sense | None,
        traffic: Traffic | None,
        command: Command,
        reason: Reason | None,
        now: float,
        posts: list[Post],
    ) -> None:
        fleet, peers, sighting = self._fleet, self._fleet.peers, None
        state_due = now >= self._state_due
        reservation = traffic.reservation(now) if traffic and state_due else None
        if peers is not None and sense is not None:
            speed = traffic.driver.speed_bound(sense.time) if traffic else 0.0
            life = fleet.membership.record.incarnation
            sighting = peers.locate(life, sense.position, speed, reservation, now)
        if self._is_record_due(now):
            stands = reason is not None and reason.cause is Cause.PAUSED
            stands = stands or (command.velocity == (0.0, 0.0) and self._work.is_at_work)
            self._publish_record(sighting, sense.position if sense and stands else None, now, posts)
        if not state_due:
            return
        self._log.follow(reason, now)
        self._state_due = now + _STATE_SECONDS
        driving = traffic and (traffic.goal is not None or command.velocity != STOP)
        filtering = bool(traffic and driving and traffic.driver.acting)
        state = self._state(sense, command, filtering, reason, sighting, reservation)
        topic = self._state_prefix + cell_of(state.position)
        posts.append((topic, state, sighting is not None))
        if peers is not None:
            peers.note_sent(topic, posts)

    def _is_record_due(self, now: float) -> bool:
        """The members of a team keep in step by their records."""
        membership, step = self._fleet.membership, self._work.intent.job
        if step is None or step.team == 1:
            return now >= membership.due
        old = membership.record.job
        moved = step is not old and now >= self._team_record_due
        return moved or old is None or old.stage != step.stage or now >= membership.due

    def _publish_record(
        self, sighting: Sighting | None, stands_at: Point | None, now: float, posts: list[Post]
    ) -> None:
        fleet, work, self._team_record_due = self._fleet, self._work, now + _TEAM_RECORD_SECONDS
        record = replace(
            fleet.membership.record,
            sighting=sighting,
            silent=fleet.peers.repeated(now) if fleet.peers else {},
            paused=fleet.store.pauses.get(EVERYBODY, False),
            takes_jobs=work.jobs.takes_jobs,
            job=work.intent.job,
            proven=work.chooser.proven,
            floor=fleet.floors.id,
            stands_at=stands_at,
        )
        fleet.membership.publish(record, now, posts)

    def _state(
        self,
        sense: Sense | None,
        command: Command,
        filtering: bool,
        reason: Reason | None,
        sighting: Sighting | None,
        reservation: Reservation | None,
    ) -> State:
        membership, chooser, cannot = self._fleet.membership, self._work.chooser, self._work.cannot
        if cannot:
            cannot = {name: why[:MAX_REASON] for name, why in islice(cannot.items(), _SHOWN_CAUSES)}
        return State(
            position=sense.position if sense else None,
            velocity=command.velocity,
            task=membership.record.task,
            filtering=filtering,
            fresh=membership.fresh,
            census=self._census if membership.caught_up else None,
            draws=chooser.draws,
            reasons=chooser.reasons,
            reason=reason and str(reason)[:MAX_REASON],
            cause=reason and reason.cause.value,
            waits_for=reason and reason.robot,
            load=self._work.jobs.load,
            cannot=cannot,
            sighting=sighting,
            heading=sense.heading if sense else None,
            reservation=reservation,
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
        wait = _LASTING_SECONDS.get(reason.cause, _STATE_SECONDS) if reason else _STATE_SECONDS
        if reason == self._logged or now < self._since + wait:
            return
        self._logged = reason
        if reason is None and self._owes_an_end:
            self._owes_an_end = False
            structlog.get_logger().info("at work", **self._context())
        elif reason is not None and reason.cause not in _QUIET:
            self._owes_an_end = True
            throttle = self._throttles.setdefault(reason.cause, LogThrottle(30.0, self._context))
            throttle.warn(now, reason.cause.value, cause=reason.detail)
