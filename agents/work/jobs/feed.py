"""Keeping the robot's view of the jobs whole, and finding the jobs that went without notice."""

import math
from typing import NamedTuple

from ....broker.jobs.ledger import Listed
from ....broker.transport.fetch import JobFetch
from ...fleet.view import Fleet
from .roster import SILENT_LEASES

# A message may be lost by chance, so it takes this many fetches in a row to show anything.
_CHANCES = 5
_MESSAGES_PER_LEASE = 1000


class Audit(NamedTuple):
    """What a whole fetch showed. A job that is `lost` may have gone with a broker's restart.

    One that is `outdated` came from the robot's storage, and others have been there since.
    """

    cleared: list[Listed]
    lost: list[Listed]
    outdated: list[Listed]


class JobFeed:
    """The jobs are fetched on each connection, and again after a sign of lost messages.

    The view is `whole` once a fetch on this connection has been, and `cut` while none can be.
    `step` has nothing to do unless something is `pending`.
    """

    def __init__(self, fleet: Fleet) -> None:
        self.whole = self.cut = False
        self.pending = True
        self._fleet = fleet
        self._fetch = JobFetch(fleet.topics)
        # The echo of any record after this one shows that the fetch is over.
        self._fence: int | None = None
        self._dropped = self._is_first = False
        self._asked_at = self._connected_at = self._lost_at = -math.inf
        self._due = self._away_since = self._stored_due = math.inf
        # The jobs on which the broker still had the robot's own report when it connected.
        self._reported: set[str] = set()
        # For each job that fetches lack: how many in a row, and whether a restart may be why.
        self._missing: dict[str, tuple[int, bool]] = {}

    def connect(self, now: float) -> None:
        if (heard := self._fleet.membership.echoed_at) > -math.inf:
            self._away_since = min(self._away_since, heard)
        self.whole, self._is_first, self._connected_at = False, True, now
        self._reported.clear()
        self._ask(now)

    def hear(self, topic: str, own_report: str | None) -> None:
        """A retained message; with `own_report`, one of the robot's own on that job."""
        self._fetch.hear(topic)
        if own_report is not None and self._is_first:
            self._reported.add(own_report)

    def look_up(self, name: str | None) -> None:
        """Have the broker send one job and its reports again; with None, be ready to ask anew."""
        listed = self._fleet.ledger.jobs.get(name) if name else None
        filters = [self._fleet.topics.progress("+", listed.key[0]), listed.topic] if listed else ()
        self._fleet.subscriptions.set("job", filters)

    def note_loss(self, now: float) -> None:
        self._lost_at = now
        self.doubt(now)

    def doubt(self, now: float) -> None:
        self.pending = True
        self._due = min(self._due, max(now, self._asked_at + self._pace()))

    def step(self, now: float) -> Audit | None:
        fleet = self._fleet
        if self._dropped:
            self._ask(now)
        elif self._fence is not None:
            if fleet.membership.echoed_seq > self._fence:
                return self._conclude(now)
        elif now >= self._stored_due and self.whole:
            return self._audit_stored()
        elif now >= self._due and fleet.membership.fresh:
            # A broker sends its retained messages only to a new subscription.
            self._dropped = True
            fleet.subscriptions.set("jobs", ())
        else:
            self.pending = min(self._due, self._stored_due) < math.inf
        return None

    def _pace(self) -> float:
        return self._fleet.store.config.rules.lease * (1 + self._fetch.size / _MESSAGES_PER_LEASE)

    def _ask(self, now: float) -> None:
        membership, filters = self._fleet.membership, self._fetch.begin()
        self._fleet.subscriptions.set("jobs", filters)
        self._fence, self._asked_at = membership.record.seq, now
        self._dropped, self._due, self.pending = False, math.inf, True
        if filters != self._fetch.filters:
            membership.hurry()

    def _conclude(self, now: float) -> Audit | None:
        fetch = self._fetch
        if self._is_first and not fetch.size:
            self._due = now  # Tasks and records came first, and may have filled the queue.
        self._fence, self._is_first = None, False
        self._fleet.subscriptions.set("jobs", fetch.filters)
        if not fetch.end():
            if fetch.failures >= (2 * _CHANCES if self.whole else _CHANCES // 2):
                self.whole, self.cut = False, True
            self._due = now + (self._pace() if self.cut else 0.0)
            return None
        self.whole, self.cut = True, False
        return self._audit(now)

    def _audit(self, now: float) -> Audit:
        ledger, lease = self._fleet.ledger, self._fleet.store.config.rules.lease
        calm = self._asked_at > self._lost_at + SILENT_LEASES * lease
        audit, before, self._missing = Audit([], [], []), self._missing, {}
        for listed in ledger.unheard(self._asked_at):
            if listed.is_stored_copy:
                self._stored_due = min(self._stored_due, now + lease / 2)  # To hear the others.
                continue
            name = listed.key[0]
            count, unsure = before.get(name, (0, False))
            # A report is stored after its job, so a broker that kept the one had the other.
            reported = name in self._reported and not ledger.is_waiting(listed)
            unsure = unsure or (listed.seen_at < self._connected_at and not reported)
            if calm and count + 1 >= _CHANCES:
                lost = unsure and not self._was_up_at(self._away_since)
                (audit.lost if lost else audit.cleared).append(listed)
            else:
                self._missing[name] = (count + 1 if calm else 0, unsure)
        if self._missing:
            self._due = min(self._due, now + self._pace() / (2 * _CHANCES if calm else 1))
        else:
            self._away_since = math.inf
        return audit

    def _audit_stored(self) -> Audit:
        """The jobs that the robot knew before it was started, and that the broker lacks."""
        self._stored_due, lease = math.inf, self._fleet.store.config.rules.lease
        gone = [listed for listed in self._fleet.ledger.jobs.values() if listed.is_stored_copy]
        outdated = self._was_up_at(self._connected_at - lease)
        return Audit([], [], gone) if outdated else Audit([], gone, [])

    def _was_up_at(self, time: float) -> bool:
        """Whether some robot's connection has lasted since then, and so the broker too."""
        return any(
            lease.heard > self._connected_at and lease.heard - age < time < math.inf
            for lease in self._fleet.store.robots.values()
            if (age := lease.record.connected) is not None
        )
