"""Who is in the fleet, judged more slowly than a lease: a job must not fail on a hiccup."""

import math

from ....broker.geometry import Point
from ....broker.messages import Record
from ....broker.store import Lease
from ...fleet.view import Fleet

# After so many leases of silence, a robot counts as gone.
SILENT_LEASES = 2
_WITNESSES = 8
# While messages are being lost, silence must last this many leases to mean anything.
_LOSSY_LEASES = 10


class Roster:
    """`known` holds the other robots that know of jobs. It stands still unless `current`."""

    def __init__(self, fleet: Fleet) -> None:
        self.robot = fleet.robot
        self.known: dict[str, Lease] = {}
        self.current = False
        self.updated_at = -math.inf
        self._fleet, self._store, self._membership = fleet, fleet.store, fleet.membership
        self._losses = 0
        self._roll_changes, self._absent = -1, list[str]()
        self._hearing_since = self._calm_since = self._lossy_since = -math.inf

    @property
    def incarnation(self) -> int:
        return self._membership.record.incarnation

    @property
    def rank(self) -> int:
        """Its place by id. Chores fall to the first, and to the next if that one fails to."""
        return sum(name < self.robot and not old.cleared for name, old in self.known.items())

    @property
    def fresh(self) -> bool:
        return self._membership.fresh

    def place_of(self, robot: str) -> Point | None:
        """Where a real body last was, which is more exact than its record."""
        return self._fleet.peers and self._fleet.peers.place_of(robot)

    def listen(self, now: float) -> None:
        if self._losses != self._fleet.losses:
            if now > self._calm_since + self._store.config.rules.lease:
                self._lossy_since = now
            self._losses, self._calm_since = self._fleet.losses, now
        self.current = self._membership.knows_counts(now)
        if not self.current:
            self._hearing_since = now

    def update(self, now: float) -> None:
        if not self.current:
            return
        self.updated_at, store, known = now, self._store, self.known
        if self._roll_changes != store.roll_changes:
            self._roll_changes = store.roll_changes
            for name, lease in store.robots.items():
                if name != self.robot and lease.record.uptime is not None:
                    known[name] = lease
            self._absent = [name for name in known if name not in store.robots]
        for name in [name for name in self._absent if self.lasted(known[name].heard, 1, now)]:
            self._absent.remove(name)
            del known[name]

    def is_lossy(self, now: float) -> bool:
        return now < self._calm_since + _LOSSY_LEASES * self._store.config.rules.lease

    def is_calm(self, now: float) -> bool:
        """Whether no message has been lost for a lease, or waiting longer is no use."""
        lease = self._store.config.rules.lease
        return now > self._calm_since + lease or now > self._lossy_since + _LOSSY_LEASES * lease

    def lasted(self, since: float, leases: int, now: float) -> bool:
        """Whether the robot has listened for that long since then, and can trust the silence."""
        lease, since = self._store.config.rules.lease, max(since, self._hearing_since)
        calm = now > max(since, self._calm_since) + leases * lease
        return self.current and (calm or now > since + _LOSSY_LEASES * lease)

    def witnesses(self) -> list[str]:
        """Every robot picks the lowest ids, so rival claims have witnesses in common."""
        return sorted(name for name, lease in self.known.items() if not lease.cleared)[:_WITNESSES]

    def live(self) -> dict[str, Record]:
        """The other robots whose leases hold."""
        robots = self._store.robots
        return {name: lease.record for name, lease in robots.items() if name != self.robot}
