"""Making sure that a job is the robot's own, before the first action."""

import math

from msgspec.structs import replace

from ....broker.jobs.ledger import Ledger
from ....broker.jobs.rules import key_of
from ....broker.messages import Progress
from .feed import JobFeed
from .reports import Reports
from .roster import SILENT_LEASES, Roster

_REPEAT_SECONDS = 0.3
# While messages are being lost, the first few repeats do not wait to see which were.
_HASTY_SECONDS, _HASTY_REPEATS = 0.09, 4


class Claim:
    """It holds once the store has echoed it, and each witness has answered that it knows no other.

    So the claim outlives this robot and the broker, and news of an earlier one comes back. The
    broker must also show the job and its reports once more, in case one of those was missed.
    """

    def __init__(
        self,
        report: Progress,
        ledger: Ledger,
        reports: Reports,
        roster: Roster,
        feed: JobFeed,
        now: float,
    ) -> None:
        self.report = report
        self._ledger = ledger
        self._reports = reports
        self._roster = roster
        self._feed = feed
        self._asking = False
        self._vouched: set[str] = set()
        self._outvoted = False
        self._opened_at = self._repeat_at = -math.inf
        self._open(now)

    def _open(self, now: float) -> None:
        self._vouched, self._opened_at, self._repeat_at = set(), now, self._next_repeat(now, now)
        self._asking = True
        self._feed.look_up(self.report.job)
        self.report = self._reports.say(self.report, now, tuple(self._roster.witnesses()))

    def hear(self, witness: str, answer: Progress) -> None:
        if key_of(answer) != key_of(self.report):
            return
        if answer.sending < self.report.sending:
            self._vouched.add(witness)  # An older agent, which takes the job for done.
        elif not self._reports.is_own(answer):
            # Of two claims that each have a witness, the lower id's stays.
            self._outvoted = self._outvoted or answer.robots[:1] < self.report.robots[:1]
        elif answer.serial == self.report.serial and answer.state == "claimed":
            self._vouched.add(witness)

    @property
    def lost(self) -> bool:
        known = self._ledger.progress(key_of(self.report))
        return self._outvoted or known is None or not self._reports.is_own(known)

    def is_unfounded(self, now: float) -> bool:
        """Whether the broker, asked again and again, does not show the job."""
        return not self._is_shown() and self._roster.lasted(self._opened_at, 1, now)

    def holds(self, now: float) -> bool:
        """Also keeps asking those who have not answered."""
        key = key_of(self.report)
        if (known := self._ledger.progress(key)) is not None and known.presumed:
            self._open(now)  # It was taken for dead.
        asked = self._roster.witnesses()
        silent = tuple(name for name in asked if name not in self._vouched)
        # A robot that is alone has only the store to go by, so it must have missed none of that.
        heard_all = not silent and (asked or self._roster.is_calm(now))
        # A witness that hears nothing can begin nothing either, so it counts as silent.
        heard_all = heard_all or self._roster.lasted(self._opened_at, SILENT_LEASES, now)
        sure = self._feed.whole and self._is_shown() and self._roster.current
        if heard_all and sure and self._reports.is_stored(key):
            return True
        if now >= self._repeat_at:
            self._repeat_at = self._next_repeat(self._opened_at, now)
            self._look_up()
            self._reports.repeat(replace(self.report, witnesses=silent))
        return False

    def _is_shown(self) -> bool:
        listed = self._ledger.jobs.get(self.report.job)
        return listed is not None and listed.seen_at >= self._opened_at

    def _look_up(self) -> None:
        """Only a new subscription gets an answer, so every other call ends the last one."""
        self._asking = not (self._asking or self._is_shown())
        self._feed.look_up(self.report.job if self._asking else None)

    def _next_repeat(self, opened_at: float, now: float) -> float:
        hasty = now < opened_at + _HASTY_REPEATS * _HASTY_SECONDS and self._roster.is_lossy(now)
        return now + (_HASTY_SECONDS if hasty else _REPEAT_SECONDS)
