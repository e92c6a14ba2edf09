"""The pure equilibrium of the game with whole robots, as a matching of robots to places.

The n-th robot on task k fills a place worth w(k, n), which never rises with n, and pays its bid.
The sum of worths less bids is the game's potential, so where it is greatest no robot gains by
moving alone. Robots are added one at a time, each along the cheapest chain of moves, with a price
on each task that keeps every step of a chain non-negative.
"""

from collections.abc import Callable, Mapping, Sequence
from heapq import heappop, heappush
from math import inf

Worth = Callable[[str, int], float]
"""The worth of a task's place after so many are matched; −inf if there is no such place."""

_IDLE = ""


def match(bids: Sequence[Mapping[str, float]], worth: Worth) -> list[str | None]:
    """Each robot's task, or None. A robot can take only the tasks that it bids for."""
    market = _Market(bids, worth)
    for robot in range(len(bids)):
        market.add(robot)
    return [task or None for task in market.matched]


class _Market:
    def __init__(self, bids: Sequence[Mapping[str, float]], worth: Worth) -> None:
        self.matched = [_IDLE] * len(bids)
        self._bids = bids
        self._worth = worth
        self._vacancy = {task: worth(task, 0) for task in {task for row in bids for task in row}}
        self._prices = self._vacancy | {_IDLE: 0.0}
        self._loads = dict.fromkeys(self._vacancy, 0)
        # For each pair of tasks, the robots on the first by what a move to the second adds to
        # their bid. Arrivals are filed only when a search passes through their task.
        self._exits: dict[str, dict[str, list[tuple[float, int]]]] = {}
        self._arrivals: dict[str, list[int]] = {}

    def add(self, robot: int) -> None:
        prices, vacancy = self._prices, self._vacancy
        # Losses are counted from idling, so a gain is a negative loss.
        losses = {task: bid - prices[task] for task, bid in self._bids[robot].items()}
        queue = sorted([(loss, task) for task, loss in losses.items() if loss < 0])
        least, end = 0.0, _IDLE
        movers: dict[str, int] = {}
        passed: dict[str, float] = {}
        while queue:
            loss, task = heappop(queue)
            if loss >= least:
                break
            if task in passed:
                continue
            passed[task] = loss
            base = loss + prices[task]
            if prices[task] <= vacancy[task]:
                least, end = loss, task
                break
            if base - vacancy[task] < least:
                least, end = base - vacancy[task], task
            for other, movable in self._exits_from(task).items():
                while movable and self.matched[movable[0][1]] != task:
                    heappop(movable)
                if not movable or other in passed:
                    continue
                through = base + movable[0][0] - prices[other]
                if through < least and through < losses.get(other, inf):
                    losses[other], movers[other] = through, movable[0][1]
                    if other:
                        heappush(queue, (through, other))
                    else:
                        least, end = through, _IDLE
        for task, loss in passed.items():
            prices[task] -= least - loss
        if end:
            self._loads[end] += 1
            vacancy[end] = self._worth(end, self._loads[end])
        while end in movers:
            end = self._assign(movers[end], end)
        self._assign(robot, end)

    def _assign(self, robot: int, task: str) -> str:
        """Returns the task that the robot leaves."""
        left, self.matched[robot] = self.matched[robot], task
        self._arrivals.setdefault(task, []).append(robot)
        return left

    def _exits_from(self, task: str) -> dict[str, list[tuple[float, int]]]:
        exits = self._exits.setdefault(task, {})
        for robot in self._arrivals.pop(task, ()):
            row = self._bids[robot]
            own = row[task]
            heappush(exits.setdefault(_IDLE, []), (-own, robot))
            for other, bid in row.items():
                if other != task and self._prices[other] > bid:  # Prices only fall.
                    heappush(exits.setdefault(other, []), (bid - own, robot))
        return exits
