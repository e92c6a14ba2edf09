"""Who goes where in one round, from the offers in the store. All robots work out the same."""

import zlib
from collections import Counter
from collections.abc import Mapping
from heapq import nlargest

from ...broker.messages import Offer, Record
from ...broker.store import Store
from .draw import has_changed
from .history import History
from .solvers.matching import match

FREE = "free"
"""Idle, or on its way and open to other work."""
FINISHING = "finishing"
"""Busy, but a place that it is matched to waits for it."""
STALLED = "stalled"
"""It has had nothing to show for its task for a while, and leaves it for much better work."""
DOZING = "dozing"
"""Idle, and out of the game until it follows the counts again."""

MARGIN = 0.5
"""By how much a place must beat a stalled robot's own."""
MOST_BIDS = 9
# With more players, it pays to drop the hopeless bids first.
_CROWD = 24
# Far below the precision of a bid. It makes the best matching unique, so that robots whose
# signals differ a little still agree on nearly every choice.
_TIE_BREAK = 1e-10


class Assignment:
    """The round as it stood when it began, so that early and late drawers see the same.

    `loads` counts the robots on each task that are not `players` of the matching.
    """

    def __init__(self, records: Mapping[str, Record], history: History, round_number: int) -> None:
        self.loads = Counter[str]()
        self.players: dict[str, Mapping[str, float]] = {}
        self._stalled: dict[str, Offer] = {}
        self._history = history
        for robot, record in records.items():
            offer, task = record.offer, record.task
            if has_changed(record, round_number):
                if task is None:
                    continue
                task = offer and offer.task
            if offer is None:
                if task is None and record.costs:  # An agent of the first release.
                    self.players[robot] = self._best_of(record.costs)
            elif offer.task == task:
                if offer.stance in (FREE, FINISHING):
                    self.players[robot] = offer.bids
                    task = None if offer.stance == FREE else task
                elif offer.stance == STALLED:
                    self._stalled[robot] = offer
            if task is not None:
                self.loads[task] += 1

    def utilities(self, bids: Mapping[str, float]) -> dict[str, float]:
        """What each task's first open place gives a robot; −inf if it has none."""
        worth, loads = self._history.worth, self.loads
        return {task: worth(task, loads.get(task, 0)) - bid for task, bid in bids.items()}

    def task_of(self, robot: str) -> str | None:
        """The task that `robot` should hold after this round."""
        if robot in self._stalled:
            return self._task_of_stalled(robot)
        utilities = self.utilities(self.players.get(robot, {}))
        best = max(utilities, key=utilities.__getitem__, default=None)
        if best is None or utilities[best] <= 0:
            return None
        if not any(best in bids for other, bids in self.players.items() if other != robot):
            return best
        contenders = self._contenders() if len(self.players) > _CROWD else self.players
        if robot not in contenders:
            return None
        return self._match(_rivals_of(robot, contenders))[robot]

    def _contenders(self) -> Mapping[str, Mapping[str, float]]:
        """The bids that can win. With n places in all, only a task's n best can."""
        bidders: dict[str, list[tuple[float, str]]] = {}
        for robot, bids in self.players.items():
            for task, bid in bids.items():
                bidders.setdefault(task, []).append((bid, robot))
        worth, loads, places = self._history.worth, self.loads, 0
        for task, offers in bidders.items():
            offers.sort()
            for joined in range(len(offers)):
                if worth(task, loads.get(task, 0) + joined) <= offers[0][0]:
                    break
                places += 1
        contenders: dict[str, dict[str, float]] = {}
        for task, offers in bidders.items():
            for bid, robot in offers[:places]:
                contenders.setdefault(robot, {})[task] = bid
        return contenders

    def _match(self, players: Mapping[str, Mapping[str, float]]) -> dict[str, str | None]:
        robots, worth, loads = sorted(players), self._history.worth, self.loads
        tasks = {task for robot in robots for task in players[robot]}
        open_ = {task: first for task in tasks if (first := worth(task, loads.get(task, 0))) > 0}
        ties = {task: _TIE_BREAK * (1 + zlib.crc32(task.encode()) / 2**32) for task in open_}
        rows = [
            {
                task: bid + rank * ties[task]
                for task, bid in players[robot].items()
                if open_.get(task, bid) > bid
            }
            for rank, robot in enumerate(robots)
        ]
        matched = match(rows, lambda task, joined: worth(task, loads.get(task, 0) + joined))
        return dict(zip(robots, matched, strict=True))

    def _task_of_stalled(self, me: str) -> str | None:
        """Stalled robots take turns at the places that the matching leaves open."""
        worth = self._history.worth
        loads = self.loads + Counter(
            choice for choice in self._match(self.players).values() if choice
        )
        choice = None
        for robot in sorted(robot for robot in self._stalled if robot <= me):
            offer = self._stalled[robot]
            own = choice = offer.task or ""
            best = max(worth(own, loads[own] - 1), 0.0) + MARGIN
            for task, bid in offer.bids.items():
                if task != own and (utility := worth(task, loads[task]) - bid) > best:
                    best, choice = utility, task
            loads[own] -= 1
            loads[choice] += 1
        return choice

    def _best_of(self, costs: dict[str, float]) -> dict[str, float]:
        if len(costs) <= MOST_BIDS:
            return costs
        utilities = self.utilities(costs)
        return {task: costs[task] for task in nlargest(MOST_BIDS, costs, utilities.__getitem__)}


def _rivals_of(
    robot: str, players: Mapping[str, Mapping[str, float]]
) -> dict[str, Mapping[str, float]]:
    """The players linked to `robot` by chains of shared tasks. No other affects its task."""
    rivals, tasks, known = {robot: players[robot]}, set(players[robot]), 0
    while known < len(rivals):
        known = len(rivals)
        for other, bids in players.items():
            if other not in rivals and not tasks.isdisjoint(bids):
                rivals[other] = bids
                tasks.update(bids)
    return rivals


def is_on_its_way(record: Record) -> bool:
    """Whether it holds a task that the matching may give to another."""
    offer = record.offer
    return offer is not None and offer.stance == FREE and offer.task == record.task is not None


def is_surplus(store: Store, robot: str, task: str, wanted: int) -> bool:
    """Whether `wanted` robots rank before this one on `task`. All rank alike, so enough stay.

    Agents of the first release, which send no uptime, never leave, so they come first.
    """

    def rank(name: str, record: Record) -> tuple[bool, int, str]:
        return record.uptime is not None, record.since, name

    own = store.robots.get(robot)
    if own is None or own.record.task != task:
        return False
    holders = [(name, one.record) for name, one in store.robots.items() if one.record.task == task]
    if len(holders) <= max(wanted, 1):
        return False
    mine = rank(robot, own.record)
    ahead = sum(rank(name, record) < mine for name, record in holders if not is_on_its_way(record))
    return ahead >= max(wanted, 1)
