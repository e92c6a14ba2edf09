"""Reports on jobs: publishing, vouching, refilling the store, failing the dead's, and clearing."""

import heapq
import math
from itertools import count

from msgspec.structs import replace

from ....broker.jobs.ledger import Entry, Listed
from ....broker.jobs.rules import Key, is_open, is_refusal, is_result, key_of, supersedes
from ....broker.limits import MAX_REASON, MAX_RESULTS
from ....broker.messages import Progress
from ....broker.node import Post
from ....broker.store import Lease
from ....broker.topics import VOUCH
from ...fleet.view import Fleet
from .roster import SILENT_LEASES, Roster

_MOST_POSTS = 100
# Results are cleared in batches of this many.
_SPARE = 100
# Robots take their turn at a chore this share of a lease apart.
_TURN = 0.25


class Reports:
    """Every robot remembers every result, so any of them can put one back."""

    def __init__(self, fleet: Fleet, roster: Roster) -> None:
        self._topics, self._store, self._ledger = fleet.topics, fleet.store, fleet.ledger
        self._host = fleet.host
        self._roster = roster
        self._serials = count(1)
        self._posts: list[Post] = []
        # When to publish each entry that the store is not known to hold.
        self._unstored: dict[Key, float] = {}
        self._absent_since: dict[Key, float] = {}
        # Those of open jobs' owners. A lease keeps its last record after it has ended.
        self._leases: dict[Key, Lease] = {}
        self._pruned_at = self._roll_call_due = -math.inf
        self._roll_changes = -1

    def is_stored(self, key: Key) -> bool:
        return key not in self._unstored

    def is_own(self, progress: Progress) -> bool:
        """Whether this very process owns the job."""
        owner = progress.robots[:1], progress.incarnation
        return owner == ((self._roster.robot,), self._roster.incarnation)

    def token(self) -> str:
        """A name that no other try at a job has."""
        return f"{self._roster.incarnation}-{next(self._serials)}"

    def withdraw_stray_claim(self, heard: Progress, now: float) -> None:
        """For a job that the robot is not on: a claim that it gave up may live on somewhere."""
        known = self._ledger.progress(key_of(heard))
        if known and self.is_own(known) and not known.begun and known.state != "waiting":
            self.say(replace(known, state="waiting", reason=None), now)

    def say(self, progress: Progress, now: float, witnesses: tuple[str, ...] = ()) -> Progress:
        """The robot's own report. It goes out at once, and again until it is heard back."""
        serial = (
            next(self._serials) if progress.robots[0] == self._roster.robot else progress.serial
        )
        progress = replace(progress, serial=serial, presumed=False, witnesses=witnesses)
        if not is_open(progress):
            reason = progress.reason and progress.reason[:MAX_REASON]
            progress = replace(progress, number=self._ledger.last_number + 1, reason=reason)
        self._ledger.merge(progress)
        self.keep(progress.job)
        self._unstored[key_of(progress)] = now + self._store.config.rules.heartbeat / 2
        self.repeat(progress)
        return progress

    def repeat(self, progress: Progress) -> None:
        self._posts.append(
            (self._topics.progress(self._roster.robot, progress.job), progress, True)
        )

    def pass_on(self, answer: Progress, now: float) -> None:
        """A witness knew more than this robot, and so perhaps more than the store."""
        self._unstored.setdefault(key_of(answer), now + self._store.config.rules.heartbeat)

    def keep(self, name: str) -> None:
        """Put the job while it waits, and then its report, where a power cut spares them."""
        if self._host.storage is None:
            return
        listed, entry = self._ledger.jobs.get(name), self._ledger.latest(name)
        waits = listed is not None and self._ledger.is_waiting(listed)
        self._host.keep(self._topics.job(name), listed.job if listed and waits else None)
        if entry is None or entry.progress.begun:
            self._host.keep(
                self._topics.progress(self._roster.robot, name), entry and entry.progress
            )

    def clear(self, name: str, now: float) -> None:
        """The job was taken back. A refusal goes with it, and a result is marked."""
        ledger, robot = self._ledger, self._roster.robot
        if (entry := ledger.latest(name)) and (is_refusal(entry.progress) or entry.progress.lost):
            holds_only_that = robot in entry.holders and not self._would_overwrite(entry)
            self._posts += [(self._topics.progress(robot, name), None, True)] * holds_only_that
        was_marked = entry is not None and entry.progress.cleared
        ledger.clear(name)
        if not was_marked and (entry := ledger.latest(name)) and entry.progress.cleared:
            self._unstored[key_of(entry.progress)] = self._my_turn(now)
        self.keep(name)

    def lose(self, listed: Listed, tell: bool, now: float) -> None:
        """The broker no longer has the job, and its sender may not know; with `tell`, say so."""
        report = self._ledger.loss_of(listed, self._roster.robot)
        self._ledger.drop(listed.key[0])
        self.keep(listed.key[0])
        if tell and report is not None:
            self._declare(report, now)

    def doubt(self) -> None:
        """A new connection: whatever does not come back, the broker has lost."""
        for key, entry in self._ledger.entries.items():
            entry.holders = ()
            if entry.progress.state != "waiting" or entry.progress.lost:
                self._unstored[key] = math.inf

    def refill(self, now: float) -> None:
        """After a whole fetch: put back what was doubted and has not come, its own first."""
        later, entries = (
            self._my_turn(now + self._store.config.rules.lease / 6),
            self._ledger.entries,
        )
        for key, due in self._unstored.items():
            if due == math.inf:
                own = key in entries and self._roster.robot in entries[key].progress.robots
                self._unstored[key] = now if own else later

    def hear(self, holder: str, heard: Progress, retained: bool, now: float) -> None:
        """After the ledger has taken it."""
        key, robot = key_of(heard), self._roster.robot
        if (entry := self._ledger.entries.get(key)) is None:
            return
        known = entry.progress
        # An older agent knows of no sendings, and would answer each correction with its own.
        outdated = retained or heard.sending < known.sending
        if not supersedes(known, heard):
            if known.serial == heard.serial and known.robots[:1] == heard.robots[:1]:
                self._unstored.pop(key, None)
        elif holder == robot or (not outdated and heard.state != "claimed"):
            # The store may now hold the older report alone.
            self._unstored.setdefault(key, now if holder == robot else self._my_turn(now))
        rival = is_open(known) and not known.begun and known.robots[:1] != heard.robots[:1]
        if rival and heard.state == "claimed" and not retained:
            # The claim in its way may be one that was withdrawn; if so, its owner will say so.
            self._unstored.setdefault(key, self._my_turn(now))
        if robot in heard.witnesses and not retained and self._roster.fresh:
            other = self._ledger.rival(key)
            answer = other if other is not None and other.begun else known
            self._posts.append((self._topics.of(VOUCH, robot, holder), answer, False))

    def review(self, now: float) -> None:
        """A few times a second, while the store is fresh."""
        ledger = self._ledger
        for key, cause in list(ledger.refused.items()):
            if key not in ledger.entries:
                reason = f"refused: {cause}"[:MAX_REASON]
                self._declare(
                    Progress(job=key[0], fingerprint=key[1], state="failed", reason=reason), now
                )
            del ledger.refused[key]
        roll = self._store.roll_changes
        if self._roster.current and (
            self._absent_since or roll != self._roll_changes or now >= self._roll_call_due
        ):
            self._roll_changes, self._roll_call_due = roll, now + self._store.config.rules.lease
            self._presume(now)
        if len(ledger.entries) > MAX_RESULTS + len(ledger.open) + _SPARE:
            self._prune(now)

    def flush(self, now: float, posts: list[Post]) -> None:
        if self._unstored:
            due = [key for key, time in self._unstored.items() if time <= now]
            for key in due[:_MOST_POSTS]:
                if (entry := self._ledger.entries.get(key)) is None or self._would_overwrite(entry):
                    del self._unstored[key]
                else:
                    self._unstored[key] = now + self._store.config.rules.lease
                    self.repeat(replace(entry.progress, witnesses=()))
        posts += self._posts
        self._posts = []

    def _would_overwrite(self, entry: Entry) -> bool:
        """A robot has one topic for each name, and the last job that was taken has first call."""
        other = self._ledger.other_version(key_of(entry.progress))
        if other is None or entry.progress.state == "waiting":
            return False
        holders = (*other.robots, *self._ledger.entries[key_of(other)].holders)
        return is_result(entry.progress) or self._roster.robot in holders

    def _my_turn(self, now: float) -> float:
        return now + _TURN * self._store.config.rules.lease * self._roster.rank

    def _declare(self, progress: Progress, now: float) -> None:
        """What every robot can see for itself, and so only one need publish."""
        self._ledger.merge(replace(progress, number=self._ledger.last_number + 1))
        self._unstored[key_of(progress)] = self._my_turn(now)

    def _presume(self, now: float) -> None:
        ledger, roster = self._ledger, self._roster
        self._absent_since = {k: t for k, t in self._absent_since.items() if k in ledger.open}
        self._leases = {key: lease for key, lease in self._leases.items() if key in ledger.open}
        for key in list(ledger.open):
            progress = ledger.entries[key].progress
            owner = progress.robots[0] if progress.robots else ""
            lease = self._store.robots.get(owner)
            last = lease or roster.known.get(owner)
            if last is not None and last.record.incarnation == progress.incarnation:
                self._leases[key] = last
            if lease is not None and lease.record.incarnation == progress.incarnation:
                self._absent_since.pop(key, None)
            elif roster.lasted(self._absent_since.setdefault(key, now), SILENT_LEASES, now):
                step = self._leases[key].record.job if key in self._leases else None
                place = roster.place_of(owner) or (step.position if step else progress.position)
                what = "fell silent" if lease is None else "restarted"
                when = "during the job" if progress.begun else "as it was about to begin"
                where = f", and was last at ({place[0]:.2f}, {place[1]:.2f})" if place else ""
                reason = f"{owner} {what} {when}{where}"
                failure = replace(progress, state="failed", presumed=True, witnesses=())
                self._declare(replace(failure, reason=reason, position=place), now)

    def _prune(self, now: float) -> None:
        """A job's record goes before its result, or a newcomer would do it again."""
        ledger, first = self._ledger, self._roster.rank == 0
        if now < self._pruned_at + self._store.config.rules.heartbeat:
            return
        self._pruned_at = now
        ended = (key for key in ledger.entries if key not in ledger.open)
        excess = len(ledger.entries) - len(ledger.open) - MAX_RESULTS
        oldest = heapq.nsmallest(excess, ended, lambda key: ledger.entries[key].progress.number)
        cleared = 0
        for key in oldest:
            entry, listed = ledger.entries[key], ledger.jobs.get(key[0])
            if listed is not None and listed.key == key and not ledger.is_waiting(listed):
                if first and (cleared := cleared + 1) <= 5 * _SPARE:
                    self._posts.append((self._topics.job(key[0]), None, True))
                continue
            if listed is not None and listed.key == key:
                continue  # It numbers the sending that waits.
            ledger.forget(key)
            self.keep(key[0])
            # With other stops under the same name, the topics may hold that job's report.
            if listed is None and ledger.latest(key[0]) is None:
                holders = (h for h in entry.holders if first or h == self._roster.robot)
                self._posts += [(self._topics.progress(h, key[0]), None, True) for h in holders]
