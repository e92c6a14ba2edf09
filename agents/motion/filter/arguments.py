"""Checks on what callers give the safety filter. Each error names the argument."""

from math import hypot, inf
from numbers import Real
from typing import Any

from ....broker.errors import InputError
from ....broker.geometry import Box, Disc, Domain, Point


def as_point(name: str, value: Any) -> Point:
    """`value` as two finite Python floats, or an error that names the argument."""
    try:
        x, y = value
        if hypot(x, y) < inf:
            return float(x), float(y)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} must be a pair of finite numbers")


def as_points(name: str, value: Any) -> list[Point]:
    try:
        return [as_point(name, point) for point in value]
    except (TypeError, InputError):
        raise InputError(f"{name} must be a list of pairs of finite numbers") from None


def as_finite(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not abs(float(value)) < inf:
        raise InputError(f"{name} must be a finite number, not {value!r}")
    return float(value)


def as_positive(name: str, value: object) -> float:
    if (number := as_finite(name, value)) <= 0:
        raise InputError(f"{name} must be positive, not {value!r}")
    return number


def as_not_negative(name: str, value: object) -> float:
    if (number := as_finite(name, value)) < 0:
        raise InputError(f"{name} must not be negative, not {value!r}")
    return number


def as_domain(value: object) -> Domain | None:
    if value is None:
        return None
    if not isinstance(value, Disc | Box):
        raise InputError(f"domain must be a Disc, a Box or None, not {value!r}")
    as_point("domain's centre", value.centre)
    return value
