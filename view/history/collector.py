"""From a fleet's messages to the changes of its history. It does no I/O."""

from collections.abc import Iterable
from urllib.parse import unquote

from msgspec.structs import replace

from ...broker.floors.parts import pack
from ...broker.jobs.rules import Key, key_of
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
    A job's times are those that its sender and its robots give, or else when they were heard. In a
    `simulated` run only the latter are on the world's clock.
    """

    def __init__(
        self, fleet: Onlooker, unended: Iterable[JobRecord] = (), simulated: bool = False
    ) -> None:
        self._simulated = simulated
        self._fleet = fleet
        self._changes = Changes()
        self._unended = {job.identity: job for job in unended}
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
                if (sending := self._sending(key)) is not None:
                    self._follow_job(reader, key, sending, time, witnessed)
        self._touched.clear()
        self._sent.clear()

    def _sending(self, key: Key) -> int | None:
        """The number of the job's sending that the store holds, if it holds one."""
        ledger = self._fleet.ledger
        listed, report = ledger.jobs.get(key[0]), ledger.progress(key)
        if report is not None and report.state != "waiting":
            return report.sending
        return ledger.next_sending(key) if listed is not None and listed.key == key else None

    def _follow_job(
        self, reader: JobReader, key: Key, sending: int, time: float, witnessed: bool
    ) -> None:
        ledger = self._fleet.ledger
        listed, report = ledger.jobs.get(key[0]), ledger.progress(key)
        report = report if report is not None and report.state != "waiting" else None
        asked = listed.job if listed is not None and listed.key == key else None
        stamp = (report and report.sent) or (asked and asked.sent)
        old = self._unended.get((*key, sending))
        if old is not None and stamp and stamp != old.stamp:
            self._withdraw(old, time)
            old = None
        job = (
            replace(old, changed=time) if old else JobRecord(*key, sending, stamp, "waiting", time)
        )
        if job.sent is None:
            job.sent = self._sent.get(key) if self._simulated or not stamp else stamp
        if asked is not None:
            stops = (f"{stop.x:g} {stop.y:g} {stop.action or ''}" for stop in asked.stops)
            job.stops = "; ".join(map(str.strip, stops))
        if report is None:
            job.state, job.robots, job.reason = "waiting", "", None
        else:
            status = reader.one(key)
            job.state, job.robots = status["state"], " ".join(status["robots"])
            job.reason, job.reported_by = status.get("reason"), status.get("reported_by")
            # A report on a job that it never saw unended may be an old one, put back in the store.
            is_news = witnessed and (old is not None or key in self._sent)
            self._take_times(job, report, time if is_news else None)
        self._keep(job)

    def _take_times(self, job: JobRecord, report: Progress, heard: float | None) -> None:
        started, ended = (None, None) if self._simulated else (report.started, report.ended)
        if job.started is None:
            job.started = started or (heard if report.begun and job.state == "active" else None)
        if job.state != "active":
            job.ended = ended or heard

    def _find_withdrawn(self) -> None:
        ledger = self._fleet.ledger
        if self._watch is not None and self._checked_changes != ledger.changes:
            self._checked_changes = ledger.changes
            for job in [*self._unended.values()]:
                if self._sending((job.name, job.fingerprint)) != job.sending:
                    self._withdraw(job, self._watch[1])

    def _withdraw(self, job: JobRecord, time: float) -> None:
        report = self._fleet.ledger.progress((job.name, job.fingerprint))
        reason = report.reason if report is not None and report.lost else None
        self._keep(replace(job, state="withdrawn", changed=time, reason=reason))

    def _keep(self, job: JobRecord) -> None:
        self._changes.jobs.append(job)
        if job.state in ("waiting", "active"):
            self._unended[job.identity] = job
        else:
            self._unended.pop(job.identity, None)
