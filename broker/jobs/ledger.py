"""One reader's view of the jobs, and of what has become of each."""

import math
from bisect import bisect_left, insort
from collections.abc import Callable, Iterable, Iterator
from urllib.parse import unquote

import msgspec
from msgspec.structs import replace

from ..limits import MAX_JOBS, MAX_RESULTS, MAX_TASK_NAME
from ..messages import Job, Message, Progress
from ..topics import JOB, PROGRESS, Topics
from .rules import (
    Key,
    fingerprint,
    is_final,
    is_open,
    is_refusal,
    is_result,
    key_of,
    supersedes,
)

PRIORITY_SECONDS = 60.0
# Jobs come and go by the thousand, so in pictures they share this name and one colour.
JOBS = "jobs"
CHANGE_REFUSED = "refused: a change came after the job had begun, so it stays as first sent"
# Finished jobs stay in the store beside open ones, until their results are cleared.
MOST_RECORDS = MAX_JOBS + MAX_RESULTS + 5000
_MOST_REFUSALS = 1000


# Kept from the garbage collector, whose pause would grow with the queue.
class Listed(msgspec.Struct, gc=False):
    """Jobs are served in the order of `turn`: when each was first heard, less its priority.

    `seen_at` is when the broker last showed it, on `topic`.
    """

    job: Job
    key: Key
    heard: float
    turn: tuple[float, int, str]
    seen_at: float
    topic: str

    @property
    def is_stored_copy(self) -> bool:
        """Whether it is known only from before the reader's start."""
        return self.seen_at == -math.inf


class Entry(msgspec.Struct, gc=False):
    """`holders` are the robots that have a report on the job in the store.

    `speaker` published the present one. It is one of the job's own robots if any of them did.
    `cleared` is the last sending that was cleared after a robot had taken it.
    """

    progress: Progress
    holders: tuple[str, ...] = ()
    speaker: str | None = None
    cleared: int = -1


def _recency(progress: Progress) -> tuple[bool, int]:
    return is_open(progress), progress.number


def _confirms(robot: str, heard: Progress, known: Progress) -> bool:
    return robot in known.robots and (heard.state, heard.robots) == (known.state, known.robots)


class Ledger:
    """`jobs` is what senders ask for, and `entries` the furthest report on each job.

    `open` has the keys of those claimed or active. `refused` has the cause for each job that is
    malformed or over the limit. For caching, `changes` counts all changes and
    `queue_changes` those of the queue. `has_teams` is set by the first news of a team's job.
    `on_change` is told the name of each job that is sent, dropped or reported on.
    """

    def __init__(self, topics: Topics) -> None:
        self.jobs: dict[str, Listed] = {}
        self.entries: dict[Key, Entry] = {}
        self.open: dict[Key, None] = {}
        self.refused: dict[Key, str] = {}
        self.changes = self.queue_changes = 0
        self.has_teams = False
        self.last_number = 0
        self.on_change: Callable[[str], None] = lambda _: None
        self._topics = topics
        self._queue: list[tuple[float, int, str]] = []
        self._queued: dict[str, Listed] = {}
        self._keys: dict[str, tuple[Key, ...]] = {}
        self._arrivals = 0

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
        """None also if the job has been sent anew since its last result."""
        entry, listed = self.entries.get(key), self.jobs.get(key[0])
        if listed is None or listed.key != key:
            return entry and entry.progress
        other = self.other_version(key)
        current = entry and not self._is_over(entry.progress, listed.job) and entry.progress
        if other is None or self._is_cleared(other) or (current and is_result(current)):
            return current or None
        if other.refuses == key[1] or (other.presumed and other.begun):
            return Progress(job=key[0], fingerprint=key[1], state="failed", reason=CHANGE_REFUSED)
        return current or None

    def next_sending(self, key: Key) -> int:
        """The number that the job has if it is sent, or claimed, now."""
        entry, listed = self.entries.get(key), self.jobs.get(key[0])
        job = listed.job if listed and listed.key == key else None
        asked = job.sending if job else 0
        if entry is None:
            return asked
        over = self._is_over(entry.progress, job) or (
            job is None and self._is_cleared(entry.progress)
        )
        return max(asked, min(entry.progress.sending + over, 2**53))

    def other_version(self, key: Key) -> Progress | None:
        """The last job of this name that robots took, if its stops are not those of `key`."""
        if (keys := self._keys.get(key[0], (key,))) == (key,):
            return None
        reports = (self.entries[one].progress for one in reversed(keys))
        taken = (one for one in reports if is_open(one) or is_result(one))
        last = max(taken, key=_recency, default=None)
        return last if last is not None and last.fingerprint != key[1] else None

    def rival(self, key: Key) -> Progress | None:
        """Another version of the job that a robot may still be at. This one waits for its end."""
        other = self.other_version(key)
        if other is None or is_open(other):
            return other
        return other if other.presumed and other.begun and not other.cleared else None

    def latest(self, name: str) -> Entry | None:
        """The last job of that name that there was a report on."""
        entries = (self.entries[key] for key in reversed(self._keys.get(name, ())))
        return max(entries, key=lambda entry: _recency(entry.progress), default=None)

    def versions(self, name: str) -> tuple[Key, ...]:
        """The jobs of that name that there are reports on."""
        return self._keys.get(name, ())

    def key_for(self, name: str) -> Key | None:
        if (listed := self.jobs.get(name)) is not None:
            return listed.key
        return (entry := self.latest(name)) and key_of(entry.progress)

    def named(self) -> dict[str, Key]:
        """For each name, the job in the store, or else the last that there was a report on."""
        keys = {name: key for name in self._keys | self.jobs if (key := self.key_for(name))}
        return keys | {key[0]: key for key in self.refused}

    def unheard(self, since: float) -> list[Listed]:
        """The jobs that the broker has not shown since then."""
        return [listed for listed in self.jobs.values() if listed.seen_at < since]

    def loss_of(self, listed: Listed, reader: str) -> Progress | None:
        """The report on a job that `reader` has found gone from the broker, if it was waiting."""
        if not self.is_waiting(listed):
            return None
        return Progress(
            job=listed.key[0],
            fingerprint=listed.key[1],
            state="waiting",
            reason=f"lost: it was gone when {reader} connected again, so the broker has restarted "
            "without it, or it was cancelled meanwhile; send it again if it is wanted",
            number=self.last_number + 1,
            sending=self.next_sending(listed.key),
            lost=True,
            sent=listed.job.sent,
        )

    def receive(self, topic: str, message: Message | None, retained: bool, now: float) -> None:
        channel, name = self._topics.split(topic)
        if isinstance(message, Job):
            self._take_job(topic, unquote(name), message, retained, now)
        elif channel is JOB:
            self.clear(unquote(name))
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
            self.drop(unquote(name))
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
            is_marked = entry.cleared == progress.sending and is_result(progress)
            entry.progress = replace(progress, cleared=True) if is_marked else progress
        else:
            return False
        self._keys[key[0]] = (*self._keys_but(key), key)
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
        if keys := self._keys_but(key):
            self._keys[key[0]] = keys
        else:
            del self._keys[key[0]]
        self._requeue(key[0])

    def drop(self, name: str) -> None:
        """The broker no longer has the job, for whatever cause."""
        if self.jobs.pop(name, None) is not None:
            self._requeue(name)

    def clear(self, name: str) -> None:
        """Its sender has taken the job back. If it is sent again, it is a new one."""
        self.drop(name)
        for key in [key for key in self.refused if key[0] == name]:
            del self.refused[key]
        for key in self._keys.get(name, ()):
            entry = self.entries[key]
            if is_refusal(entry.progress) or entry.progress.lost:
                self.forget(key)
            elif entry.progress.begun or is_result(entry.progress):
                entry.cleared = entry.progress.sending
                entry.progress = replace(entry.progress, cleared=is_result(entry.progress))

    def _keys_but(self, key: Key) -> tuple[Key, ...]:
        return tuple(other for other in self._keys.get(key[0], ()) if other != key)

    def _is_cleared(self, progress: Progress) -> bool:
        return progress.cleared or self.entries[key_of(progress)].cleared == progress.sending

    def _is_over(self, progress: Progress, job: Job | None) -> bool:
        """Whether it is a result that says nothing of the job that is in the store now."""
        if not is_result(progress):
            return False
        if job is not None and job.sending > progress.sending:
            return True
        if job is not None and job.sent is not None and job.sent == progress.sent:
            return False  # The very same, as from a broker that has restored an older store.
        other = self.other_version(key_of(progress))
        return progress.cleared or (other is not None and is_final(other))

    def _take_job(self, topic: str, name: str, job: Job, retained: bool, now: float) -> None:
        key, old = (name, fingerprint(job)), self.jobs.get(name)
        if old is not None and old.job == job and not old.is_stored_copy:
            old.seen_at, old.topic = now, topic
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
        self.drop(name)
        self._arrivals += 1
        self.has_teams = self.has_teams or job.team > 1
        heard = old.heard if old and old.key == key and not old.is_stored_copy else now
        turn = (heard - PRIORITY_SECONDS * job.priority, self._arrivals, name)
        self.jobs[name] = Listed(job, key, heard, turn, now, topic)
        self.refused.pop((name, 0), None)
        self.refused.pop(key, None)
        self._requeue(name)

    def _refuse(self, key: Key, cause: str) -> None:
        if len(self.refused) >= _MOST_REFUSALS:
            del self.refused[next(iter(self.refused))]
        self.refused[key] = cause
        self.changes += 1

    def _clear_copy(self, robot: str, name: str) -> None:
        for key in self._keys.get(name, ()):
            entry = self.entries[key]
            entry.holders = tuple(holder for holder in entry.holders if holder != robot)
            if not entry.holders and name not in self.jobs and key not in self.open:
                self.forget(key)

    def _requeue(self, name: str) -> None:
        self.changes += 1
        self.on_change(name)
        listed = self.jobs.get(name)
        if (
            listed is None
            or listed.is_stored_copy
            or not self.is_waiting(listed)
            or self.rival(listed.key)
        ):
            self._unqueue(name)
        elif name not in self._queued:
            self._queued[name] = listed
            insort(self._queue, listed.turn)
            self.queue_changes += 1

    def _unqueue(self, name: str) -> None:
        if (listed := self._queued.pop(name, None)) is not None:
            del self._queue[bisect_left(self._queue, listed.turn)]
            self.queue_changes += 1
