"""The state of each job, as its sender would put it."""

from collections import defaultdict
from datetime import UTC, datetime
from typing import Literal, NotRequired, TypedDict

from ...broker.causes import Cause
from ...broker.jobs.ledger import Ledger
from ...broker.jobs.rules import Key, is_open
from ...broker.messages import Job, Progress, State
from ...broker.store import Store


class StopStatus(TypedDict):
    x: float
    y: float
    action: str | None


class JobStatus(TypedDict):
    """`reported_by` is the robot that says so, if that is none of the job's own `robots`.

    Times are in ISO 8601. A job that has left the store has no `stops`.
    """

    state: Literal["waiting", "active", "done", "failed"]
    robots: list[str]
    reason: NotRequired[str]
    reported_by: NotRequired[str]
    stops: NotRequired[list[StopStatus]]
    sent: NotRequired[str | None]
    started: NotRequired[str | None]
    ended: NotRequired[str | None]


class JobReader:
    """For one moment. A job is active from when a robot sets out for it.

    Robots declare the failure of a silent one. If the fleet is `deserted`, nobody is left to.
    """

    def __init__(
        self, ledger: Ledger, store: Store, states: dict[str, State], deserted: bool
    ) -> None:
        self.holders = defaultdict[str, list[str]](list)
        self._ledger = ledger
        self._store = store
        self._deserted = deserted
        self._able = [name for name, lease in store.robots.items() if lease.record.takes_jobs]
        self._states = {name: states[name] for name in store.robots if name in states}
        self._laden = sorted(name for name, state in self._states.items() if state.load)
        for name, lease in sorted(store.robots.items()):
            if lease.record.task is not None and not store.has_task(lease.record.task):
                self.holders[lease.record.task].append(name)

    def all(self) -> dict[str, JobStatus]:
        return {
            name: self.one(key) for name, key in self._ledger.named().items() if self.shows(key)
        }

    def shows(self, key: Key) -> bool:
        """False for one that was cancelled before it began."""
        report = self._ledger.progress(key)
        wanted = key[0] in self._ledger.jobs or key in self._ledger.refused
        return wanted or (report is not None and (report.state != "waiting" or report.lost))

    def one(self, key: Key) -> JobStatus:
        report, listed = self._ledger.progress(key), self._ledger.jobs.get(key[0])
        job = listed.job if listed is not None and listed.key == key else None
        status = self._state(key, report, listed and listed.job)
        if status["state"] == "active" and "reason" not in status:
            states = (self._states.get(robot) for robot in status["robots"])
            held_up = (one for one in states if one and one.cause in (Cause.BLOCKED, Cause.WAITING))
            if reason := next((state.reason for state in held_up), None):
                status["reason"] = reason
        status["stops"] = (
            [{"x": s.x, "y": s.y, "action": s.action} for s in job.stops] if job else []
        )
        status["sent"] = _iso((job and job.sent) or (report and report.sent))
        status["started"], status["ended"] = (
            _iso(report and report.started),
            _iso(report and report.ended),
        )
        return status

    def _state(self, key: Key, report: Progress | None, job: Job | None) -> JobStatus:
        if report is not None and report.state != "waiting":
            status, speaker = (
                self._reported(report),
                (entry := self._ledger.entries.get(key)) and entry.speaker,
            )
            if report.robots and speaker and speaker not in report.robots:
                status["reported_by"] = speaker
            return status
        if job is None and report is not None and report.lost:
            return {"state": "failed", "robots": [], "reason": report.reason or "lost"}
        if job is None:
            return {
                "state": "failed",
                "robots": [],
                "reason": f"refused: {self._ledger.refused[key]}",
            }
        if robots := self.holders.get(key[0]):
            return {"state": "active", "robots": robots}
        if reason := self._obstacle(key, job) or (report and not report.lost and report.reason):
            return {"state": "waiting", "robots": [], "reason": reason}
        return {"state": "waiting", "robots": []}

    def _reported(self, report: Progress) -> JobStatus:
        robots = list(report.robots)
        if report.state == "done":
            return _with_reason({"state": "done", "robots": robots}, report.reason)
        if not is_open(report):
            return {
                "state": "failed",
                "robots": robots,
                "reason": report.reason or "no reason given",
            }
        silent = [robot for robot in robots if robot not in self._store.robots]
        if not silent:
            return _with_reason({"state": "active", "robots": robots}, report.reason)
        reason = f"{silent[0]} is silent"
        if report.position is not None:
            reason += f"; it took the job at ({report.position[0]:.2f}, {report.position[1]:.2f})"
        return {
            "state": "failed" if self._deserted else "active",
            "robots": robots,
            "reason": reason,
        }

    def _obstacle(self, key: Key, job: Job) -> str | None:
        name = key[0]
        if self._store.has_task(name):
            return "a task has the same name"
        if (rival := self._ledger.rival(key)) is not None:
            return f"{', '.join(rival.robots)} is still at it, with other stops"
        willing = [*self._able, *self._laden]
        if job.robot is not None and job.robot not in willing:
            return f"it is for {job.robot}, which is not in the fleet or takes no jobs"
        states = [self._states.get(robot) for robot in ([job.robot] if job.robot else willing)]
        causes = [state.cannot.get(name) for state in states if state is not None]
        if causes and all(causes):
            return f"{job.robot + ' cannot' if job.robot else 'no robot can'} do it: {causes[0]}"
        if job.robot in self._laden:
            return f"it is for {job.robot}, which has a load"
        if job.team > len(self._able):
            needs = "a robot" if job.team == 1 else f"{job.team} robots"
            laden = f"; {len(self._laden)} more must be unloaded first" if self._laden else ""
            return f"it needs {needs}, and the fleet has {len(self._able)} that take jobs{laden}"
        return None


def _with_reason(status: JobStatus, reason: str | None) -> JobStatus:
    if reason:
        status["reason"] = reason
    return status


def _iso(time: float | None) -> str | None:
    return datetime.fromtimestamp(time, UTC).isoformat(timespec="milliseconds") if time else None
