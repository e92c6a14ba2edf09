"""The mixed equilibrium of the task allocation game.

With L[k] robots expected on task k, a robot of group i gets 0 from idling, and from the task

    price[k] − cost[i, k],    where price[k] = 1 − signal[k] − L[k] / γ[k].

At an equilibrium every action that a group plays is a best one for it. The loads L are unique.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .arguments import check_ranges, read_costs, read_numbers
from .water_filling import IDLING, water_fill


@dataclass(slots=True, eq=False)
class Allocation:
    """An equilibrium for g groups and M tasks."""

    probabilities: NDArray[np.float64]
    """(g, M + 1). Each row sums to 1; column 0 is idling."""
    loads: NDArray[np.float64]
    """(M,). The expected number of robots on each task, with those already assigned."""
    regret: float
    """The most that a robot of any group gains by deviating; 0 but for rounding."""


def allocate(
    signals: ArrayLike,
    gamma: ArrayLike,
    assigned: ArrayLike,
    idle: ArrayLike,
    costs: ArrayLike | None = None,
) -> Allocation:
    """Find the probabilities with which idle robots should pick their tasks.

    The answer does not depend on the order of the groups, and groups with equal costs get equal
    rows. A group with nobody idle gets a best response to the others.

    Args:
        signals: (M,). How well each task is served: 0 is urgent and 1 is satisfied.
        gamma: (M,). The number of robots that a task draws at signal 0 and no cost; above 0.
        assigned: (M,). The robots already on each task.
        idle: (g,). The idle robots in each group. Counts may be fractional.
        costs: (g, M). What each task costs each group; inf if it cannot do it. None is all zeros.

    Raises:
        InputError: An argument, which the message names, has a wrong shape or value. Gamma and
            the counts may be at most 1e300.
    """
    signals = read_numbers("signals", signals)
    tasks = len(signals)
    gamma = read_numbers("gamma", gamma, tasks)
    assigned = read_numbers("assigned", assigned, tasks)
    idle = read_numbers("idle", idle)
    rows = read_costs(costs, len(idle), tasks)
    unit = 1.0
    if check_ranges(signals, gamma, assigned, idle, rows):
        # The same game in a larger unit of utility, so that no difference overflows.
        unit = 8.0
        signals = [1.0 - (1.0 - signal) / unit for signal in signals]
        gamma = [value * unit for value in gamma]
        rows = [[cost / unit for cost in row] for row in rows]

    rows, counts, kinds = _merge_equal_groups(rows, idle)
    strategies = water_fill(_prices(signals, gamma, assigned), gamma, rows, counts)

    # Loads and regret follow from the probabilities alone, so they check the solver.
    loads = assigned
    for kind, strategy in enumerate(strategies):
        total = sum(strategy.values())
        if not total:
            strategy.clear()
        for task in strategy:
            strategy[task] /= total
            if task != IDLING:
                loads[task] += counts[kind] * strategy[task]
    prices = _prices(signals, gamma, loads)
    regret = 0.0
    for kind, strategy in enumerate(strategies):
        row = rows[kind]
        best, best_task = 0.0, IDLING
        for task, cost in enumerate(row):
            if prices[task] - cost > best:
                best, best_task = prices[task] - cost, task
        if not strategy:  # Nobody of this kind is idle.
            strategy[best_task] = 1.0
        loss = 0.0
        for task, share in strategy.items():
            loss += share * (best if task == IDLING else best - (prices[task] - row[task]))
        if loss > regret:
            regret = loss

    probabilities = np.zeros((len(idle), tasks + 1))
    for group, kind in enumerate(kinds):
        for task, share in strategies[kind].items():
            probabilities[group, task + 1] = share
    return Allocation(probabilities, np.array(loads), regret * unit)


def _prices(signals: list[float], gamma: list[float], loads: list[float]) -> list[float]:
    prices = loads[:]
    for task, signal in enumerate(signals):
        prices[task] = 1.0 - signal - loads[task] / gamma[task]
    return prices


def _merge_equal_groups(
    costs: list[list[float]], idle: list[float]
) -> tuple[list[list[float]], list[float], list[int]]:
    """The distinct cost rows in sorted order, the idle robots of each, and each group's *kind*.

    A kind is an index into those rows. The solver never sees the caller's order, not even in the
    rounding of a sum, so it breaks ties the same way on every robot.
    """
    if len(idle) == 1:
        return costs, idle, [0]
    rows: list[list[float]] = []
    counts: list[float] = []
    kinds = [0] * len(idle)
    for row, count, group in sorted(zip(costs, idle, range(len(idle)), strict=True)):
        if rows and row == rows[-1]:
            counts[-1] += count
        else:
            rows.append(row)
            counts.append(count)
        kinds[group] = len(rows) - 1
    return rows, counts, kinds
