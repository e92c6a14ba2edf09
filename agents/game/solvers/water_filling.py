"""The exact solver: add the groups to the tasks one at a time, staying at an equilibrium.

A group's *value* is its best utility, and it uses only tasks with price − cost = value. Groups
and the tasks that they use form a forest. Robots added to a group lower every price and value
in its tree by the same amount, the *drop*, and each task there takes γ · drop of them. That goes
on until one of four things happens:

- the group has no robots left;
- a group of the tree finds an outside task as good as its own, and two trees join;
- a group is pushed off a task altogether, and the tree splits;
- a group's value reaches 0, and from then on it idles as many robots as are added.
"""

from math import inf
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

IDLING = -1
"""Idling, where a task's index is expected."""

Flow = dict[int, float]
"""How many of a group's robots go to each task that it uses, and to `IDLING`."""

_Option = tuple[float, int, float]
"""A task worth more than idling: its utility when the group was added, its index, its cost."""


_MANY_GROUPS, _GROUPS_FOR_EACH_TASK = 60, 8
_FIRST_ADDED = 16
# Of the soft maximum, on the signal's scale. There is one Newton step at each.
_SOFTNESS = (0.3, 0.3, 0.2, 0.1, 0.05, 0.025, 0.012, 0.006, 0.003, 0.003)


def water_fill(
    prices: list[float], gamma: list[float], costs: list[list[float]], idle: list[float]
) -> list[Flow]:
    """Each group's flow at the equilibrium. `prices` are those before the round; they change."""
    if len(idle) == 1:
        return [_fill_one_group(_options(prices, costs[0]), gamma, idle[0])]
    if len(idle) >= max(_MANY_GROUPS, _GROUPS_FOR_EACH_TASK * len(prices)) and prices:
        with np.errstate(all="ignore"):
            if (flows := _add_the_undecided(prices, gamma, costs, idle)) is not None:
                return flows
    forest = _Forest(prices, gamma, step_limit=100 * (len(prices) + len(idle)))
    groups = list(map(forest.add, costs, idle))
    for group in groups:
        if group.idling:
            group.flow[IDLING] = group.idling
    return [group.flow for group in groups]


def _add_the_undecided(
    prices: list[float], gamma: list[float], costs: list[list[float]], idle: list[float]
) -> list[Flow] | None:
    """With many groups on few tasks, most have one clearly best action, and are added at once.

    Those nearest to indifference at rough prices are added, on top of the rest. That is the
    equilibrium if the rest are still at their best; if not, more are added. None if that comes to
    over half of them.
    """
    # Idling is the last column, which is where its index points.
    table = np.column_stack([np.array(costs), np.zeros(len(idle))])
    counts, rows = np.array(idle), np.arange(len(idle))
    rough = _rough_prices(np.array(prices), np.array(gamma), table, counts) - table
    best, ranked = rough.argmax(axis=1), np.sort(rough, axis=1)
    order = (ranked[:, -1] - ranked[:, -2]).argsort(kind="stable")
    actions: list[int] = np.where(best == len(prices), IDLING, best).tolist()
    undecided = _FIRST_ADDED
    while 2 * undecided <= len(idle):
        added: list[int] = np.sort(order[:undecided]).tolist()
        settled = order[undecided:]
        loads = np.bincount(best[settled], counts[settled], len(prices) + 1)[:-1]
        start: list[float] = (np.array(prices) - loads / gamma).tolist()
        if not np.isfinite(start).all():
            return None
        rest = water_fill(start[:], gamma, [costs[g] for g in added], [idle[g] for g in added])
        for flow in rest:
            for task in flow.keys() - {IDLING}:
                start[task] -= flow[task] / gamma[task]
        exact = np.array([*start, 0.0]) - table
        if (exact[rows, best] >= exact.max(axis=1))[settled].all():
            flows = [{action: count} for action, count in zip(actions, idle, strict=True)]
            for group, flow in zip(added, rest, strict=True):
                flows[group] = flow
            return flows
        undecided = 2 * undecided
    return None


def _rough_prices(
    first: NDArray[np.float64],
    gamma: NDArray[np.float64],
    costs: NDArray[np.float64],
    counts: NDArray[np.float64],
) -> NDArray[np.float64]:
    """Prices at which groups that choose by a soft maximum fill the tasks, and 0 for idling."""
    prices = np.append(np.minimum(first, np.median(first)), 0.0)
    for softness in _SOFTNESS:
        utilities = (prices - costs) / softness
        weights = np.exp(utilities - utilities.max(axis=1, keepdims=True))
        shares = (weights / weights.sum(axis=1, keepdims=True))[:, :-1]
        loads = counts @ shares
        slope = np.diag(gamma + loads / softness) - (shares.T * counts) @ shares / softness
        try:
            step = cast(Any, np.linalg).solve(slope, gamma * (first - prices[:-1]) - loads)
        except np.linalg.LinAlgError:
            break
        prices[:-1] += np.clip(step, -3 * softness, 3 * softness)
    return prices


def _options(prices: list[float], costs: list[float]) -> list[_Option]:
    """The tasks that beat idling, best first."""
    options: list[_Option] = []
    for task, cost in enumerate(costs):
        if prices[task] > cost:
            options.append((prices[task] - cost, task, cost))
    options.sort()
    options.reverse()
    return options


def _fill_one_group(options: list[_Option], gamma: list[float], robots: float) -> Flow:
    """A lone group: its value falls past one task after another until its robots run out."""
    flow: Flow = {}
    value = intake = 0.0
    used = 0
    for utility, task, _ in options:
        needed = (value - utility) * intake
        if needed >= robots:
            break
        robots -= needed
        value = utility
        intake += gamma[task]
        used += 1
    else:
        if robots > value * intake:
            flow[IDLING] = robots - value * intake
            robots = value * intake
    for utility, task, _ in options[:used]:
        flow[task] = gamma[task] * (utility - value) + robots * (gamma[task] / intake)
    return flow


class _Group:
    __slots__ = ("flow", "idling", "intake", "options", "parent", "value", "via")

    def __init__(self, options: list[_Option]) -> None:
        self.options = options
        self.value = options[0][0] if options else 0.0
        self.flow: Flow = {}
        self.idling = 0.0
        # Its place in the tree being added to: it shares the task `via` with its parent, and
        # the tasks beyond it take `intake` robots for each unit of drop.
        self.parent: _Group | None = None
        self.via = IDLING
        self.intake = 0.0


class _Forest:
    """The equilibrium of the groups added so far."""

    def __init__(self, prices: list[float], gamma: list[float], step_limit: int) -> None:
        self.prices = prices
        self.gamma = gamma
        self.step_limit = step_limit
        self.users: dict[int, list[_Group]] = {}

    def add(self, costs: list[float], robots: float) -> _Group:
        """Add a group."""
        root = _Group(_options(self.prices, costs))
        if root.options and robots:
            self._link(root, root.options[0][1])
            # Exact arithmetic cannot cycle: a step that adds nothing adds a task to the tree, or
            # trims what the last such step added. Should rounding ever cause a cycle, the limit
            # ends it, and the robots left over show as regret.
            for _ in range(self.step_limit):
                robots -= self._step(root, robots)
                if robots <= 0.0:
                    return root
        root.idling += robots
        return root

    def _step(self, root: _Group, robots: float) -> float:
        """Add robots until the tree changes or the robots run out, and return how many went in."""
        gamma, users = self.gamma, self.users
        tree = [root]
        intakes: dict[int, float] = {}  # For each task of the tree, its γ and that of all beyond.
        for group in tree:
            if group.value <= 0.0:
                return self._spill(group, robots)
            via = group.via
            for task in group.flow:
                if task != via:
                    intakes[task] = gamma[task]
                    for other in users[task]:
                        if other is not group:
                            other.parent = group
                            other.via = task
                            tree.append(other)

        # The least drop at which a group is pushed off a task.
        drop, mover, target = inf, root, IDLING
        for group in reversed(tree):
            via = group.via
            intake = 0.0
            for task in group.flow:
                if task != via:
                    intake += intakes[task]
            group.intake = intake
            if intake and group is not root:
                intakes[via] += intake
                if group.flow[via] / intake < drop:
                    drop, mover, target = group.flow[via] / intake, group, via
        full_drop = robots / root.intake
        if full_drop <= drop:
            drop, target = full_drop, IDLING

        # Or a lesser one at which a group finds idling, or an outside task, as good as its own.
        prices = self.prices
        for group in tree:
            if not drop:
                break
            value = group.value
            if value < drop:
                drop, target = value, IDLING
            floor = value - drop
            for bound, task, cost in group.options:
                if bound <= floor:  # Prices only fall, so no later option is any better.
                    break
                if task not in intakes and prices[task] - cost > floor:
                    floor = prices[task] - cost
                    drop, mover, target = value - floor if value > floor else 0.0, group, task

        if drop < full_drop:
            robots = drop * root.intake
        if drop or robots:
            self._advance(tree, intakes, drop, robots)
        if target in intakes:
            self._cut(mover, target)
        elif target != IDLING:
            self._link(mover, target)
        return robots

    def _advance(
        self, tree: list[_Group], intakes: dict[int, float], drop: float, robots: float
    ) -> None:
        """Lower the tree's prices. Flows move by shares of `robots`, as `drop` can underflow."""
        prices, total = self.prices, tree[0].intake
        for group in tree:
            group.value -= drop
            flow, via = group.flow, group.via
            for task in flow:
                if task != via:
                    flow[task] += robots * (intakes[task] / total)
                    prices[task] -= drop
                else:
                    left = flow[task] - robots * (group.intake / total)
                    flow[task] = left if left > 0.0 else 0.0

    def _spill(self, last: _Group, robots: float) -> float:
        """Push robots along the path to a group of value 0, which idles them; no price moves."""
        group = last
        while group.parent:
            robots = min(robots, group.flow[group.via])
            group = group.parent
        last.idling += robots
        group = last
        while group.parent:
            group.parent.flow[group.via] += robots
            group.flow[group.via] -= robots
            if not group.flow[group.via]:
                self._cut(group, group.via)
            group = group.parent
        return robots

    def _link(self, group: _Group, task: int) -> None:
        group.flow[task] = 0.0
        self.users.setdefault(task, []).append(group)

    def _cut(self, group: _Group, task: int) -> None:
        del group.flow[task]
        self.users[task].remove(group)
