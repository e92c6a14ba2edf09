"""The safety filter: the velocity nearest to a reference that keeps speed, domain and separation.

docs/safety.md states the guarantee and its assumptions.
"""

from collections.abc import Iterable
from math import atan2, cos, dist, hypot, inf, pi, sin
from typing import Any, Literal

import structlog

from ....broker.errors import InputError
from ....broker.floors.plan import Floor
from ....broker.geometry import Domain, Point
from ....broker.logs import LogContext
from .approach import Approach, Near
from .arguments import as_domain, as_finite, as_not_negative, as_point, as_points, as_positive
from .barriers import EdgeBarrier, SeparationBarrier
from .momentum import Momentum
from .planar import HalfPlane, solve_planar
from .restraint import Restraint
from .situation import Margin, Situation
from .walls import SLACK, KeepOut, Walls

_log = structlog.get_logger()

_JUST_UNDER = 1 - 1e-12
"""Scales computed speeds, so that round-off cannot lift them over the top speed."""

_FULL_TURN = pi / 2
"""How far to the right a reference turns when it is wholly blocked."""

_STOP = (0.0, 0.0)


class SafetyFilter:
    """One robot's filter. Units are metres and seconds; `separation` is centre to centre.

    With no `latency` and no `noise`, robots must step together. Otherwise a command may be in
    force until `dt + latency` after the sensing it came from, every sensed position may be off by
    `noise`, and `peer_speed` is the fleet's top speed. `tie_break` is an angle that should differ
    between robots: nothing else can part two that have the same position and reference.

    With `max_acceleration` the body has inertia, and margins follow its speed; `math.inf` gives
    such margins to a body that stops at once. Then `apply` must be called once in each `dt`,
    `peer_separation` is that of the widest neighbour, and neighbours' positions may be `peer_age`
    older than the robot's own.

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
        max_acceleration: float | None = None,
        peer_separation: float | None = None,
        peer_age: float = 0.0,
    ) -> None:
        self.max_speed = max_speed = as_positive("max_speed", max_speed)
        self.separation = separation = as_positive("separation", separation)
        self.noise = noise = as_not_negative("noise", noise)
        dt, latency = as_positive("dt", dt), as_not_negative("latency", latency)
        peer_speed = max_speed if peer_speed is None else as_not_negative("peer_speed", peer_speed)
        self._tie_break = as_finite("tie_break", tie_break)
        self.domain = as_domain(domain)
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
        slack, stride = SLACK * separation, max_speed * horizon
        widest = separation
        if peer_separation is not None:
            widest = max(separation, as_positive("peer_separation", peer_separation))
        keep, top_speed = (separation + widest) / 2, max(max_speed, peer_speed)
        self.braking = braking = inf
        if max_acceleration is not None and max_acceleration != inf:
            self.braking = braking = as_positive("max_acceleration", max_acceleration)
        self.momentum = Momentum(max_speed, braking, horizon, noise)
        self._calls, self._dt = 0, dt

        peer_age = as_not_negative("peer_age", peer_age)
        if max_acceleration is None and (peer_age or peer_separation is not None):
            raise InputError("peer_age and peer_separation need a max_acceleration, if only inf")
        drift = 0.0 if lockstep else 2 * (top_speed * horizon + noise)
        self._apart = SeparationBarrier(separation, max_speed, gain, drift, noise, slack)
        self._edge = self.approach = None
        radius = separation / 2 + slack
        if max_acceleration is None:
            self.walls = Walls(None, radius, max_speed, braking, horizon, noise)
            if domain is not None:
                own_drift = 0.0 if lockstep else stride + noise
                self._edge = EdgeBarrier(domain, max_speed, gain, own_drift, stride, slack)
            self.clearance = self.passing_gap = self._apart.clearance
            self.reach, self.traffic_speed = self._apart.reach, max_speed
            self.edge_margin = self._edge.margin if self._edge else 0.0
        else:
            self.walls = Walls(domain, radius, max_speed, braking, horizon, noise)
            # Where sizes differ, a neighbour may be as narrow as a point.
            overlap = separation if peer_separation is None else separation / 2
            usual = Margin(keep + slack, overlap, top_speed, peer_age)
            self.approach = approach = Approach(max_speed, braking, horizon, noise, usual)
            self.clearance, self.passing_gap = approach.clearance, approach.passing_gap
            self.reach, self.traffic_speed = approach.reach, approach.traffic_speed
            self.edge_margin = self.walls.edge_margin if domain else 0.0
            if domain is not None and domain.depth(domain.centre) <= self.edge_margin:
                raise InputError(
                    f"domain is too small: it must reach {self.edge_margin:.3g} m from its centre"
                )
        self.wish = _STOP
        self.acting = False
        self.infeasible = False
        self.log_context: LogContext = dict
        self._centre = domain.centre if domain else (0.0, 0.0)
        self._speed = max_speed * _JUST_UNDER
        self._restraint = Restraint(self.approach, self.walls, self._speed, braking * dt)
        self._counts: dict[str, int] = {}

    @property
    def berth(self) -> float:
        """The released name of `passing_gap`."""
        return self.passing_gap

    def keep_to(self, floor: Floor) -> KeepOut:
        """From now on, `steer` also keeps clear of this floor's walls."""
        keep_out = KeepOut(floor, self.separation, self.noise, self.max_speed, self.walls)
        self._restraint.keep_out = keep_out
        return keep_out

    def apply(
        self,
        position: Iterable[float],
        reference_velocity: Iterable[float],
        neighbours: Iterable[Iterable[float]],
        *,
        velocity: Iterable[float] | None = None,
        obstacles: Iterable[Iterable[float]] = (),
    ) -> Point:
        """A safe velocity: the reference itself, unless something blocks it.

        `velocity` is the body's own, as sensed with `position`. `obstacles` are fixed points.
        """
        point = as_point("position", position)
        ux, uy = as_point("reference_velocity", reference_velocity)
        speed = hypot(ux, uy)
        if speed > self.max_speed:
            ux, uy = ux * (self._speed / speed), uy * (self._speed / speed)
        own = None if velocity is None else as_point("velocity", velocity)
        none = type(obstacles) is tuple and not obstacles
        fixed = () if none else as_points("obstacles", obstacles)
        if self.approach is None and not fixed:
            command = self.steer(point, ux, uy, neighbours, True)
        else:
            others = as_points("neighbours", neighbours)
            self._calls += 1
            situation = Situation(*self.momentum.bound(self._calls * self._dt, point, own), fixed)
            command = self.steer(point, ux, uy, others, True, situation)
            self.momentum.record(command)
        self.acting |= speed > self.max_speed
        return command

    def steer(
        self,
        position: Point,
        ux: float,
        uy: float,
        neighbours: Any,
        keep_right: bool,
        situation: Situation | None = None,
    ) -> Point:
        """`apply` for the navigator, whose floats are finite and within the top speed.

        Only one with no `max_acceleration`, obstacles or floor can do without the `situation`.
        """
        limits: list[HalfPlane] = []
        pushes: list[HalfPlane] = []
        near: list[Near] = []
        approach = self.approach
        try:
            if approach is None:
                coincident = self._apart.add(position, neighbours, limits, pushes)
            else:
                assert situation is not None
                if not (ux or uy) and self._may_rest(position, neighbours, situation):
                    self.acting = self.infeasible = False
                    return _STOP
                near, coincident = approach.look(position, neighbours, situation, limits, pushes)
        except (TypeError, ValueError, OverflowError):
            raise InputError("neighbours must be a list of pairs of finite numbers") from None
        if not limits:
            keep_right = False  # An edge is not something to get round.
        edge = self._edge
        if edge is not None and dist(position, self._centre) > edge.open_radius:
            edge.add(*position, limits, pushes)
        if situation is None:
            if limits or coincident:
                return self._nearest(ux, uy, limits, pushes, coincident, keep_right)
            self.acting = self.infeasible = False
            return ux, uy

        aim = ux, uy
        if near and approach is not None and keep_right:
            aim = approach.swerve(near, ux, uy)
        obstacles, speed = situation.obstacles, situation.speed
        fixed, domain = self.walls.look(position, obstacles, speed, aim, limits, pushes)
        keep_out = self._restraint.keep_out
        sides = () if keep_out is None else keep_out.look(position, speed, limits)
        if sides is None:
            self.acting, self.wish = True, _STOP
            return _STOP
        self.wish = wish = self._nearest(
            *aim, limits, pushes, coincident, keep_right and not approach
        )
        if (excess := hypot(*wish) / situation.top_speed) > 1.0:
            wish = wish[0] / excess, wish[1] / excess
        if not (near or fixed or domain or sides):
            return wish
        hazards = near, fixed, domain, sides
        self.wish, command = self._restraint.apply(position, wish, hazards, situation)
        self.acting = command != (ux, uy)
        return command

    def _may_rest(self, position: Point, neighbours: Any, situation: Situation) -> bool:
        """A quick way to see that nothing pushes the robot away."""
        if situation.obstacles or situation.margins:
            return False
        if self.domain is not None and self.domain.depth(position) < 0.0:
            return False
        return all(self.separation <= dist(position, other) < inf for other in neighbours)

    def _nearest(
        self,
        ux: float,
        uy: float,
        limits: list[HalfPlane],
        pushes: list[HalfPlane],
        coincident: bool,
        keep_right: bool,
    ) -> Point:
        """The velocity within the half-planes that is nearest to u, or to u turned right."""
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
