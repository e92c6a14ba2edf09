"""A job's life cycle in one robot: from the game's choice, through the claim, to the result."""

import math
from typing import NamedTuple

from msgspec.structs import replace

from ....broker.causes import Cause
from ....broker.geometry import Point
from ....broker.jobs.ledger import Listed
from ....broker.jobs.rules import is_final, is_open, is_same_work, key_of
from ....broker.messages import Progress, Record, Sense
from ...fleet.view import Fleet
from ...progress.monitor import NO_NEARER, Stall
from ...progress.reason import Reason
from ..activity import Activity, Ended, Intent
from .claim import Claim
from .feed import JobFeed
from .formation import ARRIVED, COMMITTED, place_at, user_of
from .hindrances import as_text, in_the_way, on_the_place
from .load import LoadTracker, changes_of_load
from .offers import Offers, cost_of
from .own_report import OwnReport
from .reports import Reports
from .roster import SILENT_LEASES, Roster
from .stops import StopSequence

_REPEAT_SECONDS = 1.0
_GATHERING_LEASES = 5
# In clearances: within this of its stop, a robot is in the queue for it.
_QUEUE = 8


class Services(NamedTuple):
    """What all of a robot's jobs share."""

    fleet: Fleet
    offers: Offers
    reports: Reports
    roster: Roster
    feed: JobFeed
    load: LoadTracker


class JobActivity(Activity):
    """Until it is `committed` at the first stop, the robot may leave the job to another."""

    def __init__(self, name: str, services: Services, now: float) -> None:
        self.name = name
        self._fleet, self._offers, self._reports, self._roster, self._feed, self._load = services
        self._ledger = self._fleet.ledger
        listed = self._offers.listed(name)
        assert listed is not None
        self._key, self._job = listed.key, listed.job
        self._ends_empty = changes_of_load(listed.job.stops)[-1:] == [False]
        # None while its team has not gathered.
        self._stops: StopSequence | None = None
        self._claim: Claim | None = None
        self._report = OwnReport(listed, self._fleet, self._reports, self._load)
        self._stop_was_served = False
        self._waits_for: str | None = None
        self._whole_at, self._repeat_at = now, -math.inf

    @property
    def committed(self) -> bool:
        return self._stops is not None and self._stops.stage >= COMMITTED

    @property
    def will_unload(self) -> bool:
        """Whether the robot is sure to be empty at the end."""
        return self.committed and self._ends_empty

    def is_committed(self, sense: Sense) -> bool:
        return self.committed

    def is_wanted(self, sense: Sense) -> bool:
        listed = self._offers.listed(self.name)
        return self.committed or (listed is not None and not self._is_changed(listed))

    def cancel(self) -> None:
        self._report.cancelled = True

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
                self._report.last, self._whole_at = known, now
                stops.commit()
        elif stops.begun and known.presumed and self._reports.is_own(known):
            self._report.say("active", now)  # It was taken for dead.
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
        if self.committed and not stops.begun and (ended := self._await_start(stops, records, now)):
            return ended
        index = stops.performed
        goal = stops.advance(sense, records, self._offers.navigation, self._offers.speed)
        if stops.performed > index:
            self._load.perform(stops.name, self._job, index, self._report.token)
        if stops.begun:
            self._report.follow_the_sender(stops.members[0] == stops.robot, now)
            if self._conclude(stops, sense.position, records, now):
                return Ended()
        reason = stops.reason
        if self.committed and not stops.begun:
            reason = Reason(Cause.ACTING, "it is making sure that the job is its own")
        elif reason is None and (other := self._waits_for) is not None:
            reason = Reason(Cause.WAITING, f"{other} is paused or at work in its way", other)
        return Intent(goal, None, stops.order, stops.is_at_work, reason, stops.step)

    def is_productive(self, sense: Sense) -> bool:
        """It is at its stop, or waits for a live robot, or others are seen to use that stop."""
        step, waited = self._stops and self._stops.step, self._waits_for is not None
        served, self._stop_was_served, self._waits_for = self._stop_was_served, False, None
        if step is None or not step.remaining:
            return True
        queues = step.remaining < _QUEUE * self._offers.navigation.clearance
        self._waits_for = self._live_robot_at(step.stop) if queues else None
        if waited and self._waits_for is None:
            self._waits_for = self._live_robot_at(sense.position)
        return (queues and served) or self._waits_for is not None

    def stalled(self, stall: Stall, sense: Sense, now: float) -> Ended | None:
        """Before the start it leaves the job to others, unless the stop itself is blocked."""
        stops, rules = self._stops, self._fleet.store.config.rules
        if stops is None or stops.order is not None:
            return None
        unnamed = stall.reason.cause is Cause.BLOCKED and not (stall.reason.robot or stall.jammed)
        if unnamed and (other := self._live_robot_at(sense.position)):
            self._waits_for = other
            return None
        blocker = None if stall.jammed else self._on_the_stop(stops, sense, stall)
        vague = stall.reason is NO_NEARER
        cause = blocker or (
            in_the_way(sense, self._offers.navigation) if vague else stall.reason.detail
        )
        if self.committed:
            if stall.seconds < rules.job_timeout:
                return None
            self._abandon(cause, sense, now)
            return Ended()
        if blocker is not None:
            if stall.seconds >= rules.first_stop_timeout:
                self._condemn(blocker, sense, now)
            return None
        if (ended := super().stalled(stall, sense, now)) is not None:
            reason = f"{stops.robot} gave up at {as_text(sense.position)}: {cause}"
            self._reports.say(
                replace(self._report.new("waiting", sense.position), reason=reason), now
            )
        return ended and Ended(cause, ended.shuns)

    def _live_robot_at(self, place: Point) -> str | None:
        near = 2 * self._offers.navigation.clearance
        return user_of(place, near, self._key[0], self._roster.live())

    def _on_the_stop(self, stops: StopSequence, sense: Sense, stall: Stall) -> str | None:
        """What stands on the robot's stop, if it is near enough to tell."""
        navigation = self._offers.navigation
        place = place_at(stops.stop, stops.robot, stops.members, navigation)
        if math.dist(sense.position, place) > _QUEUE * navigation.clearance:
            return None
        which = "next" if stops.begun else "first"
        at_work = [one.job.position for one in self._roster.live().values() if one.job]
        if what := on_the_place(place, sense, navigation, at_work):
            return f"{what} keeps robots from its {which} stop"
        is_named = stall.reason.cause is Cause.BLOCKED and stall.reason is not NO_NEARER
        return f"{stall.reason.detail}, by its {which} stop" if is_named else None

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
            self._report.fail(cause, sense.position, now)
        elif self._claim is not None:
            self._report.say("waiting", now)

    def _condemn(self, cause: str, sense: Sense, now: float) -> None:
        """Fail a job that has not begun. That takes a claim, since another robot may be at it."""
        robot, job = self._roster.robot, replace(self._job, team=1)
        alone = StopSequence(self._key, job, robot, (robot,), "", ARRIVED, error=cause)
        self._open_claim(alone, sense, self._roster.live(), now)
        if alone.stage == COMMITTED:
            self._stops = alone

    def _is_changed(self, listed: Listed) -> bool:
        return not is_same_work(listed.job, self._job)

    def _open_claim(
        self, stops: StopSequence, sense: Sense, records: dict[str, Record], now: float
    ) -> None:
        listed = self._ledger.jobs.get(stops.name)
        if listed is None or not self._ledger.is_waiting(listed) or not self._feed.whole:
            return
        if self._roster.current and stops.all_reached(ARRIVED, records):
            claim = replace(self._report.new("claimed", sense.position), robots=stops.members)
            self._report.last = claim
            self._claim = Claim(claim, self._ledger, self._reports, self._roster, self._feed, now)
            self._whole_at, self.is_binding = now, True
            stops.commit()

    def _await_start(
        self, stops: StopSequence, records: dict[str, Record], now: float
    ) -> Ended | None:
        """It ends if the job turns out not to be the robot's."""
        claim, known = self._claim, self._ledger.progress(self._key)
        if claim is None:
            # A mate goes by what the store says of its leader's claim.
            if known is None or not is_open(known) or known.robots != stops.members:
                return Ended()
            if known.state == "active":
                self._report.last = known
                stops.begin()
                self._fleet.host.sync()
            return Ended() if not stops.begun and self._lost_a_mate(stops, records, now) else None
        ready = stops.all_reached(COMMITTED, records)
        late = not ready and self._roster.lasted(self._whole_at, SILENT_LEASES, now)
        listed = self._ledger.jobs.get(stops.name)
        changed = listed is None or self._is_changed(listed) or self._ledger.rival(self._key)
        if claim.lost or self._report.cancelled or late or changed:
            self._report.say("waiting", now)
            return Ended()
        if claim.is_unfounded(now):
            self._report.say("waiting", now)
            self._feed.doubt(now)
            return Ended("the broker no longer has the job")
        if claim.holds(now) and ready:
            self._claim = None
            self._feed.look_up(None)
            stops.begin()
            self._report.say("active", now)
            self._fleet.host.sync()
        elif not ready and now >= self._repeat_at:
            self._repeat_at = now + _REPEAT_SECONDS
            self._reports.repeat(replace(claim.report, witnesses=()))
        return None

    def _conclude(
        self, stops: StopSequence, position: Point, records: dict[str, Record], now: float
    ) -> bool:
        """Returns whether the job has ended."""
        known = self._ledger.progress(self._key)
        if stops.order is not None:
            self._whole_at = now  # An action is never cut short.
            return False
        if known is not None and is_final(known):
            if known.state == "done":
                self._load.finish(stops.name)
            return True
        if stops.is_complete(records):
            self._load.finish(stops.name)
            self._report.say("done", now, position=position)
        elif stops.error is not None or self._report.cancelled:
            self._report.fail(stops.error or "cancelled after it had begun", position, now)
        elif self._lost_a_mate(stops, records, now):
            self._report.fail("a member of its team fell silent or left", position, now)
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
