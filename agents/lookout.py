"""In a large fleet, only the robots that may be wanted soon follow everybody's records."""

import math
import zlib
from collections.abc import Mapping

from ..broker.store import Store
from .game.history import places

LARGE_FLEET = 64
_LOOKOUTS = 8
# A dozing robot looks again after this many leases for each set of lookouts that ranks before it.
_DOZE_LEASES, _LONGEST_DOZE_LEASES = 3, 20


class Lookout:
    """`fleet` is the number of robots at the last count."""

    def __init__(self, robot: str, store: Store) -> None:
        self.fleet = 0
        self.dozing = False
        self._robot = robot
        self._store = store
        self._wakes_at = self._quiet_at = -math.inf
        self._wakes_for: dict[str, int] = {}
        self._task_changes = 0

    def consider_dozing(self, bids: Mapping[str, float], now: float) -> None:
        """After a draw that left it idle: doze if enough idle robots rank before it everywhere."""
        if self.fleet <= LARGE_FLEET or not bids or now < self._quiet_at:
            return
        store, ranks = self._store, dict.fromkeys(bids, 0)
        for robot, lease in store.robots.items():
            offer = lease.record.offer
            if offer is not None and lease.record.task is None:
                for task, bid in offer.bids.items():
                    if task in ranks and (bid, robot) < (bids[task], self._robot):
                        ranks[task] += 1
        # Those that take a task in this round are still among the idle.
        loads, wanted = store.census().assigned, {task: self._wanted(task) for task in bids}
        spare = {task: ranks[task] - max(wanted[task] - loads.get(task, 0), 0) for task in bids}
        if (rank := min(spare.values())) < _LOOKOUTS:
            return
        leases = min(_DOZE_LEASES * rank / _LOOKOUTS, _LONGEST_DOZE_LEASES * (1 + self._ticket(0)))
        self.dozing, self._wakes_at = True, now + leases * store.config.rules.lease
        self._wakes_for = {task: wanted[task] + spare[task] - _LOOKOUTS // 2 for task in bids}
        self._task_changes = store.task_changes

    def check(self, now: float) -> None:
        """Wake when the time is up, the tasks change, or one wants nearly all that rank before."""
        store = self._store
        if self._wakes_for and self._task_changes != store.task_changes:
            # While tasks keep coming, to doze and wake for each would cost more than to follow.
            self._task_changes, self.dozing = store.task_changes, False
            self._quiet_at = now + _DOZE_LEASES * store.config.rules.lease
        self.dozing = (
            self.dozing
            and now < self._wakes_at
            and all(self._wanted(task) < limit for task, limit in self._wakes_for.items())
        )

    def has_turn(self, tasks: Mapping[str, float], now: float) -> bool:
        """Whether a busy robot may look at the counts for `tasks`. Such robots take turns."""
        if self.fleet <= LARGE_FLEET:
            return True
        turn = int(now / (_DOZE_LEASES * self._store.config.rules.lease))
        return self._ticket(turn) * self.fleet < sum(map(self._wanted, tasks))

    def _ticket(self, turn: int) -> float:
        return zlib.crc32(f"{turn}/{self._robot}".encode()) * 0x9E3779B1 % 2**32 / 2**32

    def _wanted(self, name: str) -> int:
        if (task := self._store.tasks.get(name)) is None:
            return 0
        return places(task, task.urgent_signal(self._store.config.rules.urgency))
