"""How much room robots with inertia need. Agents keep it; a world sizes its sensors by it."""

from math import sqrt

HEADWAY = 1.0
"""Seconds. A robot may close on another at top speed while the gap is this long at that speed."""


def slowing(max_speed: float, braking: float) -> float:
    """The deceleration that a robot counts on near another. Stronger brakes gain it nothing."""
    return min(braking, max_speed / HEADWAY)


def gap_factor(max_speed: float, braking: float, peer_speed: float) -> float:
    """k in m/s²: a robot that needs T seconds to come to rest needs a gap of k · T²."""
    pace = max(max_speed, peer_speed) / HEADWAY
    return (sqrt(pace) + sqrt(pace + 8 * slowing(max_speed, braking))) ** 2 / 16


def needed_gap(
    speed: float,
    max_speed: float,
    braking: float,
    peer_speed: float,
    horizon: float,
    *,
    yields: bool = True,
) -> float:
    """The gap beyond which a neighbour does not slow down a robot that moves at `speed`."""
    seconds = horizon + speed / slowing(max_speed, braking)
    gap = gap_factor(max_speed, braking, peer_speed) * seconds**2
    return gap if yields else gap + peer_speed * seconds
