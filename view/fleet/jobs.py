"""The state of each job, as its sender would put it."""

from collections import defaultdict
from typing import Literal, NotRequired, TypedDict

from ...broker.ledger import Key, Ledger, is_open
from ...broker.messages import Job, Progress, State
from ...broker.store import Store


class JobStatus(TypedDict):
    """`reported_by` is the robot whose word this is, if that is none of the job's own `robots`."""

    state: Literal["waiting", "active", "done", "failed"]
    robots: list[str]
    reason: NotRequired[str]
    reported_by: NotRequired[str]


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
        self._states = [states[name] for name in self._able if name in states]
        for name, lease in sorted(store.robots.items()):
            if lease.record.task is not None and not store.has_task(lease.record.task):
                self.holders[lease.record.task].append(name)

    def all(self) -> dict[str, JobStatus]:
        return {
            name: self.one(key) for name, key in self._ledger.named().items() if self.shows(key)
        }

    def shows(self, key: Key) -> bool:
        """False for one that was cancelled before it began."""
        word = self._ledger.progress(key)
        wanted = key[0] in self._ledger.jobs or key in self._ledger.refused
        return wanted or (word is not None and word.state != "waiting")

    def one(self, key: Key) -> JobStatus:
        word, listed = self._ledger.progress(key), self._ledger.jobs.get(key[0])
        if word is not None and word.state != "waiting":
            status, speaker = self._reported(word), self._ledger.entries[key].speaker
            if word.robots and speaker and speaker not in word.robots:
                status["reported_by"] = speaker
            return status
        if listed is None:
            return {
                "state": "failed",
                "robots": [],
                "reason": f"refused: {self._ledger.refused[key]}",
            }
        if robots := self.holders.get(key[0]):
            return {"state": "active", "robots": robots}
        if reason := self._obstacle(key[0], listed.job):
            return {"state": "waiting", "robots": [], "reason": reason}
        return {"state": "waiting", "robots": []}

    def _reported(self, word: Progress) -> JobStatus:
        robots = list(word.robots)
        if word.state == "done":
            return {"state": "done", "robots": robots}
        if not is_open(word):
            return {"state": "failed", "robots": robots, "reason": word.reason or "no reason given"}
        silent = [robot for robot in robots if robot not in self._store.robots]
        if not silent:
            return {"state": "active", "robots": robots}
        reason = f"{silent[0]} is silent"
        if word.position is not None:
            reason += f"; it took the job at ({word.position[0]:.2f}, {word.position[1]:.2f})"
        return {
            "state": "failed" if self._deserted else "active",
            "robots": robots,
            "reason": reason,
        }

    def _obstacle(self, name: str, job: Job) -> str | None:
        if self._store.has_task(name):
            return "a task has the same name"
        if job.robot is not None and job.robot not in self._able:
            return f"it is for {job.robot}, which is not in the fleet or takes no jobs"
        if job.team > len(self._able):
            needs = "a robot" if job.team == 1 else f"{job.team} robots"
            return f"it needs {needs}, and the fleet has {len(self._able)} that take jobs"
        if self._states and all(name in state.cannot for state in self._states):
            return f"no robot can do it: {self._states[0].cannot[name]}"
        return None
