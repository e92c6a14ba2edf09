"""From a fleet's messages to the changes of its history. It does no I/O."""

from collections.abc import Iterable
from urllib.parse import unquote

from msgspec.structs import replace

from ...broker.floors.parts import pack
from ...broker.ledger import Key, key_of
from ...broker.messages import Job, Message, Progress
from ..fleet.activity import activity_of
from ..fleet.jobs import JobReader
from ..fleet.onlooker import Onlooker
from .records import CELL_METRES, PERIOD_SECONDS, Changes, JobRecord

# After a longer break between two looks, nobody knows what the robots did.
_LONGEST_STEP_SECONDS = 5.0


class Collector:
    """Call `hear` after the `fleet` has taken each message, and `look` a few times a second.

    `unended` are the jobs that the history had without a result when it was last closed.
    """

    def __init__(self, fleet: Onlooker, unended: Iterable[JobRecord] = ()) -> None:
        self._fleet = fleet
        self._changes = Changes()
        self._unended = {(job.name, job.sending): job for job in unended}
        self._touched: set[Key] = set()
        self._sent: dict[Key, float] = {}
        self._watch: tuple[float, float] | None = None
        self._checked_changes = -1
        self._floor_id: str | None = None

    def hear(self, topic: str, message: Message | None, retained: bool, time: float) -> None:
        ledger = self._fleet.ledger
        if isinstance(message, Progress):
            self._touched.add(key_of(message))
        elif isinstance(message, Job):
            key = ledger.key_for(unquote(self._fleet.topics.split(topic)[1]))
            if key is not None:
                self._touched.add(key)
                if not retained and ledger.progress(key) is None:
                    self._sent.setdefault(key, time)

    def look(self, time: float, listening: bool) -> None:
        """It is `listening` if it has all of the store, and the broker is there."""
        if not listening:
            self._watch = None
            return
        start, last = self._watch or (time, time)
        if not 0 <= time - last <= _LONGEST_STEP_SECONDS:
            start = last = time
        # What changed while nobody watched has no known time.
        self._follow_jobs(time, witnessed=start < time)
        self._watch, self._changes.watches[start] = (start, time), time
        if time > last:
            self._count_time(int(time // PERIOD_SECONDS), time - last)
        floors = self._fleet.floors
        if floors.floor is not None and floors.id != self._floor_id:
            self._floor_id, self._changes.floor = floors.id, pack(floors.floor)

    def take(self) -> Changes:
        """The changes since the last call."""
        self._find_withdrawn()
        changes, self._changes = self._changes, Changes()
        return changes

    def _count_time(self, period: int, seconds: float) -> None:
        fleet, changes = self._fleet, self._changes
        for name, state in fleet.states.items():
            activity = activity_of(state)
            changes.robot_seconds[period, name, activity] += seconds
            if activity in ("waiting", "held up") and state.position is not None:
                x, y = (int(axis // CELL_METRES) for axis in state.position)
                changes.wait_seconds[period, x, y] += seconds
        for name in fleet.silent():
            changes.robot_seconds[period, name, "silent"] += seconds

    def _follow_jobs(self, time: float, witnessed: bool) -> None:
        fleet = self._fleet
        if self._touched:
            reader = JobReader(fleet.ledger, fleet.store, fleet.states, deserted=False)
            for key in sorted(self._touched):
                if self._is_in_store(key):
                    self._keep(self._record(reader, key, time, witnessed))
        self._touched.clear()
        self._sent.clear()

    def _is_in_store(self, key: Key) -> bool:
        ledger = self._fleet.ledger
        listed, word = ledger.jobs.get(key[0]), ledger.progress(key)
        has_word = word is not None and word.state != "waiting"
        return has_word or (listed is not None and listed.key == key)

    def _record(self, reader: JobReader, key: Key, time: float, witnessed: bool) -> JobRecord:
        ledger, name, sending = self._fleet.ledger, *_identity(key)
        old, word = self._unended.get((name, sending)), ledger.progress(key)
        job = replace(old) if old else JobRecord(name, sending, "waiting", time)
        job.changed, job.sent = time, self._sent.get(key) if job.sent is None else job.sent
        if (listed := ledger.jobs.get(name)) and listed.key == key:
            stops = (f"{stop.x:g} {stop.y:g} {stop.action or ''}" for stop in listed.job.stops)
            job.stops = "; ".join(map(str.strip, stops))
        if word is None or word.state == "waiting":
            job.state, job.robots = "waiting", ""
            return job
        status = reader.one(key)
        job.state, job.robots = status["state"], " ".join(status["robots"])
        job.reason, job.reported_by = status.get("reason"), status.get("reported_by")
        # A word on a job that it never saw unended may be an old one, put back in the store.
        if witnessed and (old is not None or job.sent is not None):
            if job.state != "active":
                job.ended = time
            elif word.begun and job.started is None:
                job.started = time
        return job

    def _find_withdrawn(self) -> None:
        ledger = self._fleet.ledger
        if self._watch is None or self._checked_changes == ledger.changes:
            return
        self._checked_changes = ledger.changes
        for job in [*self._unended.values()]:
            if not self._is_in_store((job.name, int(job.sending))):
                self._keep(replace(job, state="withdrawn", changed=self._watch[1]))

    def _keep(self, job: JobRecord) -> None:
        identity = job.name, job.sending
        if job.state in ("waiting", "active"):
            self._unended[identity] = job
        elif self._unended.pop(identity, None) is None and identity in self._changes.jobs:
            earlier = self._changes.jobs[identity]
            if earlier.state == job.state:
                return
            job = replace(job, sent=earlier.sent, started=earlier.started)
        self._changes.jobs[identity] = job


def _identity(key: Key) -> tuple[str, str]:
    return key[0], str(key[1])
