"""Checks that what robots report of jobs is what happened to the loads."""

from collections import defaultdict

from ...broker.jobs.rules import Key
from ...broker.messages import Progress
from ..tasks.shipment import Shipment
from ..tasks.shipments import Shipments
from .invariants import Invariants


class Deliveries:
    """These hold under any fault."""

    def __init__(self, shipments: Shipments, invariants: Invariants) -> None:
        self._shipments = shipments
        self._invariants = invariants
        self._inherited: set[Key] = set()
        self._unchecked: set[Key] = set()
        self._done = defaultdict[Key, set[int]](set)

    def inherit(self, key: Key) -> None:
        """There was word of this job before the world began, so its truth is unknown."""
        self._inherited.add(key)

    def hear(self, key: Key) -> None:
        """The job, or a report on it, was published."""
        self._unchecked.add(key)

    def check_reports(self, time: float) -> None:
        shipments, report = self._shipments, self._invariants.report
        while shipments.wrongs:
            check, name, text = shipments.wrongs.pop()
            report(check, name, time, text)
        keys, self._unchecked = sorted(self._unchecked - self._inherited), set()
        for key in keys:
            word, shipment = shipments.reported(key), shipments.truths.get(key)
            if word and shipment and word.state == "done" and shipment.actions:
                self._done[key].add(word.sending)
                if untruth := _untruth(word, len(self._done[key]), shipment):
                    report("job-false", key[0], time, f"{key[0]} is reported done, {untruth}")


def _untruth(word: Progress, times: int, shipment: Shipment) -> str | None:
    deliveries, last_stop = shipment.deliveries, shipment.actions[-1]
    if len(deliveries) < times:
        return "and is not"
    if shipment.owed_since is not None and deliveries[-1].tended_at < shipment.owed_since:
        return "but not since it was sent anew"
    crews = [{body.id for body in trip.visitors[last_stop]} for trip in deliveries]
    return None if set(word.robots) in crews else f"but not by {' and '.join(word.robots)}"
