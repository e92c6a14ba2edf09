"""Turns the arguments of `allocate` into plain floats, or says what is wrong with them."""

from array import array
from math import hypot, inf, isfinite
from typing import Any

import numpy as np

from ....broker.errors import InputError

LARGE = 1e300
"""The limit on gamma and on counts: below it, their sums cannot overflow."""

_PLAIN: tuple[type, ...] = (list, tuple)


def read_numbers(name: str, values: Any, length: int | None = None) -> list[float]:
    """A flat sequence of numbers, as floats. `length` is the number of tasks, if it is known."""
    try:
        # array() refuses text and None, which float() and numpy would convert.
        numbers = array("d", values if type(values) in _PLAIN else _as_list(values)).tolist()
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a flat list of numbers") from None
    if length is not None and len(numbers) != length:
        raise InputError(
            f"{name} must have one entry for each of {length} tasks, not {len(numbers)}"
        )
    return numbers


def read_costs(costs: Any, groups: int, tasks: int) -> list[list[float]]:
    """One row of floats for each group."""
    if costs is None:
        return [[0.0] * tasks] * groups
    try:
        rows = costs if type(costs) in _PLAIN else _as_list(costs)
    except (TypeError, ValueError):
        raise InputError("costs must be a list of rows, one for each group") from None
    if len(rows) != groups:
        raise InputError(
            f"costs must have one row for each of {groups} idle groups, not {len(rows)}"
        )
    return [read_numbers("each row of costs", row, tasks) for row in rows]


def check_ranges(
    signals: list[float],
    gamma: list[float],
    assigned: list[float],
    idle: list[float],
    costs: list[list[float]],
) -> bool:
    """Refuse values out of range. True if some signal or cost is large enough to overflow."""
    for value in gamma:
        if not 0.0 < value <= LARGE:
            raise InputError(f"gamma must be above 0 and at most {LARGE}, not {value}")
    for value in assigned:
        if not 0.0 <= value <= LARGE:
            raise InputError(f"assigned must be between 0 and {LARGE}, not {value}")
    for value in idle:
        if not 0.0 <= value <= LARGE:
            raise InputError(f"idle must be between 0 and {LARGE}, not {value}")
    large = False
    for value in signals:
        if not -LARGE < value < LARGE:
            if not isfinite(value):
                raise InputError(f"signals must be finite, not {value}")
            large = True
    for row in costs:
        if hypot(*row) < LARGE:  # One pass in C clears a row with no inf, NaN or large entry.
            continue
        for value in row:
            if not value > -LARGE:
                if not value > -inf:
                    raise InputError(f"costs must be finite, or inf for 'cannot do', not {value}")
                large = True
    return large


def _as_list(values: Any) -> list[Any]:
    items = np.asarray(values)
    if not items.ndim:
        raise TypeError("not a sequence")
    return items.tolist()
