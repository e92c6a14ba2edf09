"""The safety filter: the velocity nearest to a reference that keeps speed, domain and separation.

docs/safety.md states the guarantee and its assumptions.
"""

from collections.abc import Iterable
from math import atan2, cos, dist, hypot, inf, pi, sin
from numbers import Real
from typing import Any, Literal

import structlog

from ...broker.errors import InputError
from ...broker.geometry import Box, Disc, Domain, Point
from ...broker.logs import LogContext
from .barriers import EdgeBarrier, SeparationBarrier
from .planar import HalfPlane, solve_planar

_log = structlog.get_logger()

_SLACK = 1e-5
"""The share of the separation that is added to each margin, to absorb round-off."""

_JUST_UNDER = 1 - 1e-12
"""Scales computed speeds, so that round-off cannot lift them over the top speed."""

_FULL_TURN = pi / 2
"""How far to the right a reference turns when it is wholly blocked."""


class SafetyFilter:
    """One robot's filter. Units are metres and seconds; `separation` is centre to centre.

    With no `latency` and no `noise`, robots must step together. Otherwise a command may be in
    force until `dt + latency` after the sensing it came from, every sensed position may be off by
    `noise`, and `peer_speed` is the fleet's top speed. `tie_break` is an angle that should differ
    between robots: nothing else can part two that have the same position and reference.

    Attributes:
        clearance: The centre distance at which robots settle.
        reach: Neighbours farther than this do not matter.
        acting: Whether the last call changed the reference.
        infeasible: Whether the last call took the fallback.
    """

    def __init__(
        self,
        max_speed: float,
        separation: float,
        dt: float,
        *,
        domain: Domain | None = None,
        latency: float = 0.0,
        noise: float = 0.0,
        peer_speed: float | None = None,
        solver: Literal["planar", "osqp"] = "planar",
        tie_break: float = 0.0,
    ) -> None:
        self.max_speed = max_speed = _positive("max_speed", max_speed)
        self.separation = separation = _positive("separation", separation)
        self.noise = noise = _not_negative("noise", noise)
        dt, latency = _positive("dt", dt), _not_negative("latency", latency)
        peer_speed = max_speed if peer_speed is None else _not_negative("peer_speed", peer_speed)
        self._tie_break = _finite("tie_break", tie_break)
        self.domain = _domain(domain)
        if solver == "planar":
            self._solve = solve_planar
        elif solver == "osqp":
            from .qp import solve_osqp  # numpy and scipy would double an agent's memory.

            self._solve = solve_osqp
        else:
            raise InputError(f"solver must be 'planar' or 'osqp', not {solver!r}")

        self.horizon = horizon = dt + latency
        # The fastest rate, in 1/s, at which a gap can close under this delay without overshoot.
        self.gain = gain = (latency / horizon) ** (latency / dt) / horizon
        lockstep = not (latency or noise)
        slack, stride = _SLACK * separation, max_speed * horizon
        drift = 0.0 if lockstep else 2 * (max(max_speed, peer_speed) * horizon + noise)
        self._apart = SeparationBarrier(separation, max_speed, gain, drift, noise, slack)
        self._edge = None
        if domain is not None:
            own_drift = 0.0 if lockstep else stride + noise
            self._edge = EdgeBarrier(domain, max_speed, gain, own_drift, stride, slack)
        self.clearance = self._apart.clearance
        self.reach = self._apart.reach
        self.edge_margin = self._edge.margin if self._edge else 0.0
        self.acting = False
        self.infeasible = False
        self.log_context: LogContext = dict
        self._centre = domain.centre if domain else (0.0, 0.0)
        self._speed = max_speed * _JUST_UNDER
        self._counts: dict[str, int] = {}

    def apply(
        self,
        position: Iterable[float],
        reference_velocity: Iterable[float],
        neighbours: Iterable[Iterable[float]],
    ) -> Point:
        """A safe velocity: the reference itself, unless something blocks it."""
        point = as_point("position", position)
        ux, uy = as_point("reference_velocity", reference_velocity)
        speed = hypot(ux, uy)
        if speed <= self.max_speed:
            return self.steer(point, ux, uy, neighbours, True)
        scale = self._speed / speed
        velocity = self.steer(point, ux * scale, uy * scale, neighbours, True)
        self.acting = True
        return velocity

    def steer(
        self, position: Point, ux: float, uy: float, neighbours: Any, keep_right: bool
    ) -> Point:
        """`apply` for the navigator, whose floats are finite and within the top speed."""
        limits: list[HalfPlane] = []
        pushes: list[HalfPlane] = []
        try:
            coincident = self._apart.add(position, neighbours, limits, pushes)
        except (TypeError, ValueError, OverflowError):
            raise InputError("neighbours must be a list of pairs of finite numbers") from None
        if not limits:
            keep_right = False  # An edge is not something to get round.
        edge = self._edge
        if edge is not None and dist(position, self._centre) > edge.open_radius:
            edge.add(*position, limits, pushes)
        if pushes or coincident:
            return self._recover(ux, uy, limits, pushes, coincident)

        self.infeasible = False
        for nx, ny, bound in limits:
            if nx * ux + ny * uy < bound:
                break
        else:
            self.acting = False
            return ux, uy

        self.acting = True
        velocity = self._solve(limits, ux, uy, self._speed)
        if keep_right and velocity is not None:
            vx, vy = velocity
            # The small term keeps a reference whose square underflows from dividing by zero.
            blockage = 1.0 - (vx * ux + vy * uy) / (ux * ux + uy * uy + 1e-300)
            turn = _FULL_TURN * blockage
            c, s = _JUST_UNDER * cos(turn), _JUST_UNDER * sin(turn)
            velocity = self._solve(limits, c * ux + s * uy, c * uy - s * ux, self._speed)
        return velocity or self._fall_back(None)

    def _recover(
        self,
        ux: float,
        uy: float,
        limits: list[HalfPlane],
        pushes: list[HalfPlane],
        coincident: bool,
    ) -> Point:
        """Move apart, or back into the domain, without giving up any limit."""
        if coincident:
            angle = atan2(uy, ux) + self._tie_break
            pushes.append((cos(angle), sin(angle), self.max_speed / 2))
        self._report("too close to a neighbour or outside the domain; moving clear")
        self.infeasible = False
        velocity = self._solve(limits + pushes, ux, uy, self._speed)
        if velocity is None:
            away_x = sum(nx * push for nx, _, push in pushes)
            away_y = sum(ny * push for _, ny, push in pushes)
            if hypot(away_x, away_y) < 1e-9 * self._speed:  # Squeezed evenly: step out sideways.
                nx, ny, push = max(pushes, key=lambda plane: plane[2])
                away_x, away_y = ny * push, -nx * push
            scale = self._speed / max(self.max_speed, hypot(away_x, away_y))
            velocity = self._fall_back(
                self._solve(limits, away_x * scale, away_y * scale, self._speed)
            )
        self.acting = velocity != (ux, uy)
        return velocity

    def _fall_back(self, velocity: Point | None) -> Point:
        self.infeasible = True
        self._report("no velocity meets every constraint; falling back")
        return velocity or (0.0, 0.0)

    def _report(self, event: str) -> None:
        """Log an event's 1st, 100th, 10,000th... step."""
        steps = self._counts[event] = self._counts.get(event, 0) + 1
        if steps in (1, 100, 10**4, 10**6, 10**8):
            _log.warning(event, **self.log_context(), steps=steps)


def as_point(name: str, value: Any) -> Point:
    """`value` as two finite Python floats, or an error that names the argument."""
    try:
        x, y = value
        if hypot(x, y) < inf:
            return float(x), float(y)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} must be a pair of finite numbers")


def _finite(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not abs(float(value)) < inf:
        raise InputError(f"{name} must be a finite number, not {value!r}")
    return float(value)


def _positive(name: str, value: object) -> float:
    if (number := _finite(name, value)) <= 0:
        raise InputError(f"{name} must be positive, not {value!r}")
    return number


def _not_negative(name: str, value: object) -> float:
    if (number := _finite(name, value)) < 0:
        raise InputError(f"{name} must not be negative, not {value!r}")
    return number


def _domain(value: object) -> Domain | None:
    if value is None:
        return None
    if not isinstance(value, Disc | Box):
        raise InputError(f"domain must be a Disc, a Box or None, not {value!r}")
    as_point("domain's centre", value.centre)
    return value
