"""Checks that what robots report of jobs is what happened to the loads."""

from ...broker.ledger import Key
from ..tasks.shipments import Shipments
from .invariants import Invariants


class Deliveries:
    def __init__(self, shipments: Shipments, invariants: Invariants) -> None:
        self._shipments = shipments
        self._invariants = invariants
        self._checked: set[Key] = set()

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
