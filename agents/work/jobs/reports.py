"""Reports on jobs: publishing, vouching, refilling the store, failing the dead's, and clearing."""

import heapq
import math
from itertools import count

from msgspec.structs import replace

from ....broker.ledger import Key, Ledger, is_open, is_refusal, key_of, supersedes
from ....broker.limits import MAX_REASON, MAX_RESULTS
from ....broker.messages import Progress
from ....broker.node import Post
from ....broker.store import Lease, Store
from ....broker.topics import VOUCH, Topics
from .roster import SILENT_LEASES, Roster

_MOST_POSTS = 100
# Results are cleared in batches of this many.
_SPARE = 100
# Robots take their turn at a chore this share of a lease apart.
_TURN = 0.25


class Reports:
    """Every robot remembers every result, so any of them can put one back."""

    def __init__(self, topics: Topics, store: Store, ledger: Ledger, roster: Roster) -> None:
        self._topics = topics
        self._store = store
        self._ledger = ledger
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

    def lift_refusal(self, name: str) -> None:
        """The job was cancelled, so it may be sent again."""
        entry = self._ledger.latest(name)
        if entry and is_refusal(entry.progress) and self._roster.robot in entry.holders:
            self._posts.append((self._topics.progress(self._roster.robot, name), None, True))

    def doubt(self, now: float) -> None:
        """A new connection: whatever does not come back, the broker has lost."""
        due = self._my_turn(now + self._store.config.rules.lease / 3)
        for key, entry in self._ledger.entries.items():
            own = self._roster.robot in entry.progress.robots
            entry.holders = ()
            if entry.progress.state != "waiting":
                self._unstored[key] = now + self._store.config.rules.lease / 6 if own else due

    def hear(self, holder: str, heard: Progress, retained: bool, now: float) -> None:
        """After the ledger has taken it."""
        key, robot = key_of(heard), self._roster.robot
        if (entry := self._ledger.entries.get(key)) is None:
            return
        known = entry.progress
        if not supersedes(known, heard):
            if known.serial == heard.serial and known.robots[:1] == heard.robots[:1]:
                self._unstored.pop(key, None)
        elif holder == robot or (not retained and heard.state != "claimed"):
            # The store may now hold the older report alone.
            self._unstored.setdefault(key, now if holder == robot else self._my_turn(now))
        rival = is_open(known) and not known.begun and known.robots[:1] != heard.robots[:1]
        if rival and heard.state == "claimed" and not retained:
            # The claim in its way may be one that was withdrawn; if so, its owner will say so.
            self._unstored.setdefault(key, self._my_turn(now))
        if robot in heard.witnesses and not retained and self._roster.fresh:
            self._posts.append((self._topics.of(VOUCH, robot, holder), known, False))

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
                if (progress := self._ledger.progress(key)) is None:
                    del self._unstored[key]
                else:
                    self._unstored[key] = now + self._store.config.rules.lease
                    self.repeat(replace(progress, witnesses=()))
        posts += self._posts
        self._posts = []

    def hold(self, now: float) -> None:
        """Retained reports are still arriving, so those not yet heard may come too."""
        soonest = now + self._store.config.rules.lease / 6
        if (first := min(self._unstored.values(), default=math.inf)) < soonest:
            self._unstored = {key: due + soonest - first for key, due in self._unstored.items()}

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
            if listed is not None and listed.key == key and entry.progress.state != "waiting":
                if first and (cleared := cleared + 1) <= 5 * _SPARE:
                    self._posts.append((self._topics.job(key[0]), None, True))
                continue
            ledger.forget(key)
            # With other stops under the same name, the topics may hold that job's report.
            if listed is None and ledger.latest(key[0]) is None:
                holders = (h for h in entry.holders if first or h == self._roster.robot)
                self._posts += [(self._topics.progress(h, key[0]), None, True) for h in holders]
