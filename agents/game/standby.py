"""In a large fleet, only the robots that may be wanted soon follow everybody's records."""

import math
import zlib
from collections.abc import Mapping

from ...broker.store import Store
from .history import places

LARGE_FLEET = 64
_WATCHERS = 8
# A dozing robot looks again after this many leases for each set of watchers that ranks before it.
_DOZE_LEASES, _LONGEST_DOZE_LEASES = 3, 20


class Standby:
    """`fleet` is the number of robots at the last count."""

    def __init__(self, robot: str, store: Store) -> None:
        self.fleet = 0
        self.dozing = False
        self._robot = robot
        self._store = store
        self._wakes_at = self._quiet_at = -math.inf
        self._wanted_then: dict[str, int] = {}
        self._wakes_for = 0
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
        # Those that take a task in this round are still among the idle. So are those that will
        # take the tasks for which there was no room among the bids.
        loads, wanted = store.tally.loads, {task: self._wanted(task) for task in store.tasks}
        vacant = {task: max(count - loads.get(task, 0), 0) for task, count in wanted.items()}
        elsewhere = sum(count for task, count in vacant.items() if task not in bids)
        rank = min(ranks[task] - vacant.get(task, 0) for task in bids) - elsewhere
        if rank < _WATCHERS:
            return
        leases = min(_DOZE_LEASES * rank / _WATCHERS, _LONGEST_DOZE_LEASES * (1 + self._ticket(0)))
        self.dozing, self._wakes_at = True, now + leases * store.config.rules.lease
        self._wanted_then, self._wakes_for = wanted, rank - _WATCHERS // 2
        self._task_changes = store.task_changes

    def check(self, now: float) -> None:
        """Wake when the time is up, the tasks change, or they want nearly all that rank before."""
        store = self._store
        if self._wanted_then and self._task_changes != store.task_changes:
            # While tasks keep coming, to doze and wake for each would cost more than to follow.
            self._task_changes, self.dozing = store.task_changes, False
            self._quiet_at = now + _DOZE_LEASES * store.config.rules.lease
        if self.dozing:
            rises = (self._wanted(task) - then for task, then in self._wanted_then.items())
            more = sum(rise for rise in rises if rise > 0)
            self.dozing = now < self._wakes_at and more < self._wakes_for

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
