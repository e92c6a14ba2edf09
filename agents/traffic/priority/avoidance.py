"""What a route pays for going where others are, or soon will be."""

import math
from collections.abc import Sequence

import numpy as np

from ....broker.geometry import Point
from ...routes.prices import Prices
from ..space.reservations import Rank
from .conflicts import BEHIND_SECONDS
from .others import RESTING, Other

ROOM = 1.03
"""Routes are planned with this much more room than they need, since nodes only sample them."""

# In the distances that robots keep, for each node.
_HEAD_ON, _CROSSING, _PUSHING = 2.0, 0.4, 1.5
_EARLY_SECONDS = 1.5


def lasting_prices(start: Point, others: Sequence[Other], goal: Point, room: float) -> Prices:
    """Of what will not make way. What stands on the goal cannot be gone round."""
    prices, end = Prices(start), complex(*goal)
    for other in others:
        if other.obstructs is not None and np.abs(other.points - end).min() >= other.apart:
            prices.add(other.points, room * other.apart, other.price, solid=True)
    return prices


def passing_prices(
    start: Point,
    others: Sequence[Other],
    goal: Point,
    order: tuple[Rank, str],
    seconds: float,
    max_speed: float,
) -> Prices:
    """Of the places where robots will be when this one could, if it is at `start` in `seconds`."""
    prices, here, end = Prices(start), complex(*start), complex(*goal)
    for other in others:
        points, apart = other.points, other.apart
        if other.obstructs is not None:
            continue
        if len(points) == 1 or other.rank[0] == RESTING:
            if abs(points[-1] - end) >= apart:
                prices.add(points[-1:], ROOM * apart, _PUSHING * apart, solid=True)
            continue
        offsets, steps = points[1:] - here, points[1:] - points[:-1]
        away = np.abs(offsets)
        lags = seconds + away / max_speed - np.abs(steps).cumsum() / other.max_speed
        towards = -(offsets * steps.conj()).real / (away * np.abs(steps) + 1e-300)
        price = np.where(towards > 0.5, _HEAD_ON, _CROSSING) * apart
        if outranks := other.order < order:
            if away.min() < 2 * apart:
                prices.add(points[: other.held], ROOM * apart, _HEAD_ON * apart, solid=True)
            if other.times[-1] < BEHIND_SECONDS and abs(points[-1] - end) >= apart:
                prices.add(points[-1:], ROOM * apart, _PUSHING * apart, solid=True)
        hot = (lags > -_EARLY_SECONDS) & (lags < BEHIND_SECONDS) & (towards > -0.5)
        if hot.any():
            prices.add(points[1:][hot], ROOM * apart, price[hot] / (1 if outranks else 2), False)
    return prices


def making_way_prices(start: Point, others: Sequence[Other], barring: Sequence[Other]) -> Prices:
    """Things and the `barring` robots cannot be passed. Others will make way in their turn."""
    prices = Prices(start)
    for other in others:
        barred = other.obstructs is not None or any(other is one for one in barring)
        price = math.inf if barred else _PUSHING * other.apart
        prices.add(other.points[: other.held], ROOM * other.apart, price, solid=True)
    return prices
