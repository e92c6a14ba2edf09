"""Checks that what robots report of jobs is what happened to the loads."""

from collections.abc import Container

from ...broker.geometry import Point
from ...broker.ledger import Key
from ..tasks.shipments import Shipments
from .invariants import Invariants

_LOST_SECONDS = 30.0
# A robot with a load tries for two minutes before it fails the job.
_STALLED_SECONDS = 180.0


class Deliveries:
    def __init__(self, shipments: Shipments, invariants: Invariants) -> None:
        self._shipments = shipments
        self._invariants = invariants
        self._checked: set[Key] = set()
        self._unaccounted_since: dict[Key, float] = {}
        self._moved = (0, 0)
        self._moved_at = 0.0

    def inherit(self, key: Key) -> None:
        """There was word of this job before the world began, so its truth is unknown."""
        self._checked.add(key)

    def check_reports(self, time: float) -> None:
        """These hold under any fault."""
        shipments, report = self._shipments, self._invariants.report
        while shipments.repeated:
            name = shipments.repeated.pop()
            report("job-twice", name, time, f"an action of {name} was performed twice")
        for key in shipments.truths.keys() - self._checked:
            if (word := shipments.reported(key)) is not None and word.state == "done":
                self._checked.add(key)
                if shipments.truths[key].actions and shipments.truths[key].delivered_at is None:
                    report("job-false", key[0], time, f"{key[0]} is reported done, and is not")

    def check_healed(
        self, running: dict[str, str | None], walled_off: Container[Point], calm: bool, time: float
    ) -> None:
        """`running` has the task of each robot that runs. No route reaches the `walled_off`."""
        shipments, report = self._shipments, self._invariants.report
        before, self._unaccounted_since = self._unaccounted_since, {}
        actions = sum(len(truth.visitors) for truth in shipments.truths.values())
        unended = shipments.unended()
        moved = (actions, len(unended))
        jobs = [shipments.truths[key].job for key in unended if key in shipments.truths]
        doable = any(
            job.team <= len(running)
            and job.robot in (None, *running)
            and not any((stop.x, stop.y) in walled_off for stop in job.stops)
            for job in jobs
        )
        if not calm or not doable or moved != self._moved:
            self._moved, self._moved_at = moved, time
        if time > self._moved_at + _STALLED_SECONDS:
            report(
                "job-stalled", "", time, f"{len(unended)} jobs do not end, such as {unended[0][0]}"
            )
        for key in unended if calm else ():
            truth = shipments.truths.get(key)
            if truth is not None and truth.visitors and key[0] not in running.values():
                since = self._unaccounted_since[key] = before.get(key, time)
                if time > since + _LOST_SECONDS:
                    text = f"{key[0]} was picked up; no robot is on it, and it has no result"
                    report("job-lost", key[0], time, text)
