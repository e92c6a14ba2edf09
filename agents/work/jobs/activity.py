"""A job's life cycle in one robot: from the game's choice, through the claim, to the result."""

import math

from msgspec.structs import replace

from ....broker.causes import Cause
from ....broker.geometry import Point
from ....broker.ledger import is_final, is_open, key_of
from ....broker.messages import Progress, Record, Sense
from ...fleet.view import Fleet
from ...progress.monitor import NO_NEARER, Stall
from ...progress.reason import Reason
from ..activity import Activity, Ended, Intent
from .claim import Claim
from .formation import ARRIVED, COMMITTED, place_at, user_of
from .offers import Offers, cost_of
from .reports import Reports
from .roster import SILENT_LEASES, Roster
from .stops import StopSequence

_REPEAT_SECONDS = 1.0
_GATHERING_LEASES = 5
# In clearances: within this of its stop, a robot is in the queue for it.
_QUEUE = 8


class JobActivity(Activity):
    """Until it is `committed` at the first stop, the robot may leave the job to another."""

    def __init__(
        self, name: str, fleet: Fleet, offers: Offers, reports: Reports, roster: Roster, now: float
    ) -> None:
        self.name = name
        self._fleet, self._ledger = fleet, fleet.ledger
        self._offers, self._reports, self._roster = offers, reports, roster
        listed = offers.listed(name)
        assert listed is not None
        self._key, self._job = listed.key, listed.job
        # None while its team has not gathered.
        self._stops: StopSequence | None = None
        self._claim: Claim | None = None
        self._report: Progress | None = None
        self._cancelled = self._stop_was_served = False
        self._queues_behind: str | None = None
        self._whole_at, self._repeat_at = now, -math.inf

    @property
    def committed(self) -> bool:
        return self._stops is not None and self._stops.stage >= COMMITTED

    def is_committed(self, sense: Sense) -> bool:
        return self.committed

    def is_wanted(self, sense: Sense) -> bool:
        listed = self._offers.listed(self.name)
        return self.committed or (listed is not None and listed.key == self._key)

    def cancel(self) -> None:
        self._cancelled = True

    def suspend(self, intent: Intent) -> Intent:
        if self.committed:
            return Intent(holds_position=intent.holds_position, job=intent.job)
        self._stops, self.is_binding = None, False
        return Intent()

    def ending(self) -> tuple[Point, float] | None:
        stops = self._stops
        if stops is None or stops.step is None or self._job.team > 1 or not stops.is_on_last_leg:
            return None
        return stops.step.stop, cost_of(stops.step.remaining / self._offers.speed)

    def hear(self, report: Progress, witness: str | None, now: float) -> bool:
        """A report that the ledger has taken. Returns whether the robot stands by a claim to it."""
        stops, known = self._stops, self._ledger.progress(key_of(report))
        if stops is None or known is None:
            return False
        if key_of(report) != self._key:
            if report.position and (report.state == "done" or report.state == "claimed"):
                gap = math.dist(report.position, (stops.stop.x, stops.stop.y))
                self._stop_was_served |= gap < self._offers.navigation.clearance
            return False
        if witness is not None and self._claim is not None:
            self._claim.hear(witness, report)
        if stops.stage == ARRIVED and (known.state, known.robots) == ("claimed", stops.members):
            if stops.members[0] != stops.robot:
                self._report, self._whole_at = known, now
                stops.commit()
        elif stops.begun and known.presumed and self._reports.is_own(known):
            self._say("active", now)  # It was taken for dead.
        return self.committed

    def step(self, sense: Sense, now: float) -> Intent | Ended:
        if not self.committed and (instead := self._gather(now)) is not None:
            return instead
        stops = self._stops
        assert stops is not None
        # Others' records matter only to a team, and to those that wait for one.
        records = self._roster.live() if self._ledger.has_teams else {}
        if stops.stage == ARRIVED and stops.members[0] == stops.robot:
            self._open_claim(stops, sense, records, now)
        if self.committed and not stops.begun and not self._await_start(stops, records, now):
            return Ended()
        goal = stops.advance(sense, records, self._offers.navigation, self._offers.speed)
        if stops.begun and self._conclude(stops, sense.position, records, now):
            return Ended()
        reason = stops.reason
        if self.committed and not stops.begun:
            reason = Reason(Cause.ACTING, "it is making sure that the job is its own")
        elif reason is None and (other := self._queues_behind) is not None:
            reason = Reason(Cause.WAITING, f"{other} is using its stop", other)
        return Intent(goal, None, stops.order, stops.is_at_work, reason, stops.step)

    def is_productive(self, sense: Sense) -> bool:
        """It is at its stop, or in a queue for a stop that others are seen to use."""
        step, self._queues_behind = self._stops and self._stops.step, None
        served, self._stop_was_served = self._stop_was_served, False
        if step is None or not step.remaining:
            return True
        clearance = self._offers.navigation.clearance
        if step.remaining > _QUEUE * clearance:
            return False
        self._queues_behind = user_of(step.stop, 2 * clearance, self._key[0], self._roster.live())
        return served or self._queues_behind is not None

    def stalled(self, stall: Stall, sense: Sense, now: float) -> Ended | None:
        stops, rules = self._stops, self._fleet.store.config.rules
        if stops is None or stops.step is None:
            return None
        blocker = self._blocker(stops, sense)
        if self.committed:
            if stall.seconds < rules.job_timeout or stops.order is not None:
                return None
            vague = blocker or "it found no way to its next stop"
            self._abandon(vague if stall.reason is NO_NEARER else stall.reason.detail, sense, now)
            return Ended()
        if stall.jammed or blocker is None:
            return super().stalled(stall, sense, now)
        if stall.seconds >= rules.first_stop_timeout:
            self._condemn(blocker, sense, now)
        return None

    def _blocker(self, stops: StopSequence, sense: Sense) -> str | None:
        """What stands on the robot's stop, if it is near enough to tell."""
        navigation = self._offers.navigation
        place = place_at(stops.stop, stops.robot, stops.members, navigation)
        for x, y in navigation.occupants(place):
            which = "next" if stops.begun else "first"
            return f"a body at ({x:.2f}, {y:.2f}) keeps robots from its {which} stop"
        return None

    def _gather(self, now: float) -> Intent | Ended | None:
        """The team is the first robots to have taken the job. None if it is whole."""
        robot, team = self._roster.robot, self._job.team
        members = (robot,)
        if team > 1:
            records = self._roster.live() | {robot: self._fleet.membership.record}
            ranked = sorted((one.since, n) for n, one in records.items() if one.task == self.name)
            members = tuple(sorted(name for _, name in ranked[:team]))
        if robot not in members:
            return Ended()
        if len(members) < team:
            self._stops, self.is_binding = None, False  # At the stop it would be in others' way.
            late = self._roster.lasted(self._whole_at, _GATHERING_LEASES, now)
            return Ended("its team did not gather") if late else Intent()
        self._whole_at = now
        if self._stops is None or self._stops.members != members:
            self._stops = StopSequence(self._key, self._job, robot, members, self._reports.token())
            self.is_binding = team > 1
        return None

    def _abandon(self, cause: str, sense: Sense, now: float) -> None:
        """Before the first action the job waits again; after it, it has failed."""
        if self._stops is not None and self._stops.begun:
            self._fail(cause, sense.position, now)
        elif self._claim is not None:
            self._say("waiting", now)

    def _fail(self, cause: str, position: Point, now: float) -> None:
        where = f"{self._roster.robot} was at ({position[0]:.2f}, {position[1]:.2f})"
        self._say("failed", now, f"{cause[:200]}; {where}", position)

    def _condemn(self, cause: str, sense: Sense, now: float) -> None:
        """Fail a job that has not begun. That takes a claim, since another robot may be at it."""
        robot, job = self._roster.robot, replace(self._job, team=1)
        alone = StopSequence(self._key, job, robot, (robot,), "", ARRIVED, error=cause)
        self._open_claim(alone, sense, self._roster.live(), now)
        if alone.stage == COMMITTED:
            self._stops = alone

    def _say(
        self, state: str, now: float, reason: str | None = None, position: Point | None = None
    ) -> None:
        assert self._report is not None
        report = replace(self._report, state=state, begun=state != "waiting", reason=reason)
        self._report = self._reports.say(replace(report, position=position or report.position), now)

    def _open_claim(
        self, stops: StopSequence, sense: Sense, records: dict[str, Record], now: float
    ) -> None:
        listed = self._ledger.jobs.get(stops.name)
        if listed is None or not self._ledger.is_waiting(listed):
            return
        if self._roster.current and stops.all_reached(ARRIVED, records):
            self._report = Progress(
                job=stops.name,
                fingerprint=stops.key[1],
                state="claimed",
                robots=stops.members,
                incarnation=self._roster.incarnation,
                position=sense.position,
            )
            self._claim = Claim(self._report, self._ledger, self._reports, self._roster, now)
            self._whole_at, self.is_binding = now, True
            stops.commit()

    def _await_start(self, stops: StopSequence, records: dict[str, Record], now: float) -> bool:
        """Returns False if the job turns out not to be the robot's."""
        claim, known = self._claim, self._ledger.progress(self._key)
        if claim is None:
            # A mate goes by what the store says of its leader's claim.
            if known is None or not is_open(known) or known.robots != stops.members:
                return False
            if known.state == "active":
                self._report = known
                stops.begin()
            return stops.begun or not self._lost_a_mate(stops, records, now)
        ready = stops.all_reached(COMMITTED, records)
        late = not ready and self._roster.lasted(self._whole_at, SILENT_LEASES, now)
        if claim.lost or self._cancelled or late:
            self._say("waiting", now)
            return False
        if claim.holds(now) and ready:
            self._claim = None
            stops.begin()
            self._say("active", now)
        elif not ready and now >= self._repeat_at:
            self._repeat_at = now + _REPEAT_SECONDS
            self._reports.repeat(replace(claim.report, witnesses=()))
        return True

    def _conclude(
        self, stops: StopSequence, position: Point, records: dict[str, Record], now: float
    ) -> bool:
        """Returns whether the job has ended."""
        known = self._ledger.progress(self._key)
        if stops.order is not None:
            self._whole_at = now  # An action is never cut short.
            return False
        if known is not None and is_final(known):
            return True
        if stops.is_complete(records):
            self._say("done", now, position=position)
        elif stops.error is not None or self._cancelled:
            self._fail(stops.error or "cancelled after it had begun", position, now)
        elif self._lost_a_mate(stops, records, now):
            self._fail("a member of its team fell silent or left", position, now)
        else:
            if known is not None and len(stops.members) > 1 and now >= self._repeat_at:
                self._repeat_at = now + _REPEAT_SECONDS
                if not stops.all_reached(COMMITTED + 1, records):
                    self._reports.repeat(known)  # A mate may have missed the start.
            return False
        return True

    def _lost_a_mate(self, stops: StopSequence, records: dict[str, Record], now: float) -> bool:
        if stops.all_reached(COMMITTED, records):
            self._whole_at = now
            return False
        return self._roster.lasted(self._whole_at, SILENT_LEASES, now)
