"""The mixed equilibrium of the task allocation game.

With L[k] robots expected on task k, a robot of group i gets 0 from idling, and from the task

    price[k] − cost[i, k],    where price[k] = 1 − signal[k] − L[k] / γ[k].

At an equilibrium every action that a group plays is a best one for it. The loads L are unique.
"""

from dataclasses import dataclass
from math import fsum
from operator import sub

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .allocation_input import check_ranges, read_costs, read_numbers
from .pouring import IDLING, Flow, pour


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
        InputError: An argument, which the message names, has a wrong shape or value.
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

    rows, idle, places = _merge_equal_groups(rows, idle)
    flows = pour(_prices(signals, gamma, assigned), gamma, rows, idle)

    loads = assigned
    for flow in flows:
        for task, robots in flow.items():
            if task != IDLING:
                loads[task] += robots
    prices = _prices(signals, gamma, loads)

    probabilities = np.zeros((sum(map(len, places)), tasks + 1))
    regret = 0.0
    for row, flow, groups in zip(rows, flows, places, strict=True):
        best = max(0.0, 0.0, *map(sub, prices, row))
        total = sum(flow.values())
        if not total:
            flow, total = _best_response(prices, row, best), 1.0
        loss = 0.0
        for task, robots in flow.items():
            if robots:
                share = robots / total
                loss += share * (best if task == IDLING else best - (prices[task] - row[task]))
                for group in groups:
                    probabilities[group, task + 1] = share
        if loss > regret:
            regret = loss
    return Allocation(probabilities, np.array(loads), regret * unit)


def _prices(signals: list[float], gamma: list[float], loads: list[float]) -> list[float]:
    return [1.0 - signal - loads[task] / gamma[task] for task, signal in enumerate(signals)]


def _merge_equal_groups(
    costs: list[list[float]], idle: list[float]
) -> tuple[list[list[float]], list[float], list[list[int]]]:
    """The distinct cost rows, sorted, with their idle robots and the groups that share each.

    The solver never sees the caller's order, so it breaks ties the same way on every robot.
    """
    if len(idle) == 1:
        return costs, idle, [[0]]
    rows: list[list[float]] = []
    counts: list[float] = []
    places: list[list[int]] = []
    for group in sorted(range(len(idle)), key=costs.__getitem__):
        if rows and costs[group] == rows[-1]:
            places[-1].append(group)
        else:
            rows.append(costs[group])
            counts.append(idle[group])
            places.append([group])
    if len(rows) < len(idle):
        counts = [fsum([idle[group] for group in groups]) for groups in places]
    return rows, counts, places


def _best_response(prices: list[float], costs: list[float], best: float) -> Flow:
    return {list(map(sub, prices, costs)).index(best) if best else IDLING: 1.0}
