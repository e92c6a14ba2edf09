"""One reader's view of the jobs, and of what has become of each."""

import math
import zlib
from bisect import bisect_left, insort
from collections.abc import Iterable, Iterator
from typing import TypeAlias
from urllib.parse import unquote

import msgspec

from .limits import MAX_JOBS, MAX_RESULTS, MAX_TASK_NAME
from .messages import Job, Message, Progress
from .topics import JOB, PROGRESS, Topics

PRIORITY_SECONDS = 60.0
# Jobs come and go by the thousand, so in pictures they share this name and one colour.
JOBS = "jobs"
# Finished jobs stay in the store beside open ones, until their results are cleared.
MOST_RECORDS = MAX_JOBS + MAX_RESULTS + 5000
_MOST_REFUSALS = 1000

# A job's name and the fingerprint of its stops: with other stops, it is another job.
Key: TypeAlias = tuple[str, int]


# Kept from the garbage collector, whose pause would grow with the queue.
class Listed(msgspec.Struct, gc=False):
    """Jobs are served in the order of `turn`: when each was first heard, less its priority.

    One that is not heard again by `deadline` was cleared.
    """

    job: Job
    key: Key
    heard: float
    turn: tuple[float, int, str]
    deadline: float = math.inf


class Entry(msgspec.Struct, gc=False):
    """`holders` are the robots that have a word on the job in the store.

    `speaker` published the present one. It is one of the job's own robots if any of them did.
    """

    progress: Progress
    holders: tuple[str, ...] = ()
    speaker: str | None = None


def fingerprint(job: Job) -> int:
    stops = [(float(stop.x), float(stop.y), stop.action) for stop in job.stops]
    return zlib.crc32(msgspec.json.encode(stops)) + 1


def key_of(progress: Progress) -> Key:
    return progress.job, progress.fingerprint


def is_open(progress: Progress) -> bool:
    return progress.state in ("claimed", "active")


def is_final(progress: Progress) -> bool:
    """Whether its own robots have said the last word."""
    return progress.begun and not progress.presumed and not is_open(progress)


def is_refusal(progress: Progress) -> bool:
    return progress.state == "failed" and not progress.robots


def supersedes(new: Progress, old: Progress) -> bool:
    """An owner's later word wins; between owners, the one that has gone further does."""
    same_owner = (new.robots[:1], new.incarnation) == (old.robots[:1], old.incarnation)
    if same_owner and new.robots and not (is_final(new) or is_final(old)):
        return (new.serial, new.presumed) > (old.serial, old.presumed)
    return _weight(new) > _weight(old)


def _confirms(robot: str, heard: Progress, known: Progress) -> bool:
    return robot in known.robots and (heard.state, heard.robots) == (known.state, known.robots)


def _weight(progress: Progress) -> int:
    if is_final(progress):
        return 5 if progress.state == "done" else 4
    if progress.begun:
        return 3
    return 2 if is_refusal(progress) else int(progress.state != "waiting")


class Ledger:
    """`jobs` is what senders ask for, and `entries` the furthest word on each job.

    `open` has the keys of those claimed or active. `refused` has the cause for each job that is
    malformed or over the limit. For caching, `changes` counts all changes and
    `queue_changes` those of the queue. `has_teams` is set by the first word of a team's job.
    """

    def __init__(self, topics: Topics) -> None:
        self.jobs: dict[str, Listed] = {}
        self.entries: dict[Key, Entry] = {}
        self.open: dict[Key, None] = {}
        self.refused: dict[Key, str] = {}
        self.changes = self.queue_changes = 0
        self.has_teams = False
        self.last_number = 0
        self._topics = topics
        self._queue: list[tuple[float, int, str]] = []
        self._queued: dict[str, Listed] = {}
        self._latest: dict[str, Key] = {}
        self._arrivals = 0
        self._next_expiry = math.inf

    @property
    def waiting(self) -> int:
        return len(self._queue)

    def queue(self) -> Iterator[Listed]:
        """The jobs that nobody has claimed, in turn."""
        return (self.jobs[name] for _, _, name in self._queue)

    def waiting_among(self, names: Iterable[str]) -> list[Listed]:
        """In the order of their names."""
        return [self._queued[name] for name in sorted(self._queued.keys() & names)]

    def is_waiting(self, listed: Listed) -> bool:
        progress = self.progress(listed.key)
        return progress is None or progress.state == "waiting"

    def progress(self, key: Key) -> Progress | None:
        entry = self.entries.get(key)
        return entry and entry.progress

    def latest(self, name: str) -> Entry | None:
        """The last job of that name that there was word of."""
        return self.entries[self._latest[name]] if name in self._latest else None

    def key_for(self, name: str) -> Key | None:
        listed = self.jobs.get(name)
        return listed.key if listed else self._latest.get(name)

    def named(self) -> dict[str, Key]:
        """For each name, the job in the store, or else the last that there was word of."""
        refused = {key[0]: key for key in self.refused}
        return self._latest | {name: listed.key for name, listed in self.jobs.items()} | refused

    def receive(self, topic: str, message: Message | None, retained: bool, now: float) -> None:
        channel, name = self._topics.split(topic)
        if isinstance(message, Job):
            self._take_job(unquote(name), message, retained, now)
        elif channel is JOB:
            self._cancel(unquote(name))
        elif channel is PROGRESS and isinstance(message, Progress):
            is_news = self.merge(message)
            entry = self.entries.get(key_of(message))
            if entry is not None and (is_news or _confirms(name, message, entry.progress)):
                entry.speaker = name
            if entry is not None and name not in entry.holders:
                entry.holders += (name,)
        elif channel is PROGRESS:
            self._clear_copy(name, unquote(topic.rpartition("/")[2]))

    def refuse(self, topic: str, cause: str) -> None:
        """A malformed job replaces the one of its name in the broker, so it must here too."""
        if topic.startswith(self._topics.of(JOB, "")) and (name := self._topics.split(topic)[1]):
            self._drop_job(unquote(name))
            self._refuse((unquote(name)[:MAX_TASK_NAME], 0), cause)

    def merge(self, progress: Progress) -> bool:
        """Returns whether it was news."""
        key = key_of(progress)
        entry = self.entries.get(key)
        if entry is None:
            if len(self.entries) >= 2 * MOST_RECORDS:
                return False
            self.entries[key] = Entry(progress)
        elif supersedes(progress, entry.progress):
            entry.progress = progress
        else:
            return False
        other = self.progress(self._latest.get(progress.job, key))
        if other is None or is_open(progress) or progress.number >= other.number:
            self._latest[progress.job] = key
        self.last_number = max(self.last_number, progress.number)
        self.has_teams = self.has_teams or len(progress.robots) > 1
        if is_open(progress):
            self.open[key] = None
        else:
            self.open.pop(key, None)
        self._requeue(progress.job)
        return True

    def forget(self, key: Key) -> None:
        del self.entries[key]
        self.open.pop(key, None)
        if self._latest.get(key[0]) == key:
            del self._latest[key[0]]
        self._requeue(key[0])

    def doubt(self, deadline: float) -> None:
        """The jobs were asked for again: one that does not come by `deadline` was cleared."""
        for listed in self.jobs.values():
            listed.deadline = min(listed.deadline, deadline)
        self._next_expiry = min(self._next_expiry, deadline)

    def hold(self, soonest: float) -> None:
        """While nothing gets through, or much is still arriving, silence says nothing."""
        self._next_expiry = max(self._next_expiry, soonest)

    def expire(self, now: float) -> None:
        if now >= self._next_expiry:
            for name in [name for name, listed in self.jobs.items() if listed.deadline <= now]:
                self._drop_job(name)
            self._next_expiry = min((one.deadline for one in self.jobs.values()), default=math.inf)

    def _take_job(self, name: str, job: Job, retained: bool, now: float) -> None:
        key, old = (name, fingerprint(job)), self.jobs.get(name)
        if old is not None and old.job == job:
            old.deadline = math.inf
            return
        if not 0 < len(name) <= MAX_TASK_NAME:
            cause = f"a name must have 1 to {MAX_TASK_NAME} characters"
            self._refuse((name[:MAX_TASK_NAME] or "?", 0), cause)
            return
        # Retained jobs come before their results, so only a live one can be judged new.
        full = (
            not retained and key not in self.entries and self.waiting + len(self.open) >= MAX_JOBS
        )
        if old is None and (full or len(self.jobs) >= MOST_RECORDS):
            self._refuse(key, f"the queue is at its limit of {MAX_JOBS} jobs")
            return
        self._drop_job(name)
        self._arrivals += 1
        self.has_teams = self.has_teams or job.team > 1
        heard = old.heard if old is not None and old.key == key else now
        turn = (heard - PRIORITY_SECONDS * job.priority, self._arrivals, name)
        self.jobs[name] = Listed(job, key, heard, turn)
        self.refused.pop((name, 0), None)
        self.refused.pop(key, None)
        self._requeue(name)

    def _refuse(self, key: Key, cause: str) -> None:
        if len(self.refused) >= _MOST_REFUSALS:
            del self.refused[next(iter(self.refused))]
        self.refused[key] = cause
        self.changes += 1

    def _cancel(self, name: str) -> None:
        """That also lifts a refusal, so that the job can be sent again."""
        self._drop_job(name)
        for key in [key for key in self.refused if key[0] == name]:
            del self.refused[key]
        key = self._latest.get(name)
        if key is not None and is_refusal(self.entries[key].progress):
            self.forget(key)

    def _clear_copy(self, robot: str, name: str) -> None:
        if (key := self._latest.get(name)) is not None:
            entry = self.entries[key]
            entry.holders = tuple(holder for holder in entry.holders if holder != robot)
            if not entry.holders and name not in self.jobs and key not in self.open:
                self.forget(key)

    def _drop_job(self, name: str) -> None:
        if self.jobs.pop(name, None) is not None:
            self._requeue(name)

    def _requeue(self, name: str) -> None:
        self.changes += 1
        listed = self.jobs.get(name)
        if listed is None or not self.is_waiting(listed):
            self._unqueue(name)
        elif name not in self._queued:
            self._queued[name] = listed
            insort(self._queue, listed.turn)
            self.queue_changes += 1

    def _unqueue(self, name: str) -> None:
        if (listed := self._queued.pop(name, None)) is not None:
            del self._queue[bisect_left(self._queue, listed.turn)]
            self.queue_changes += 1
