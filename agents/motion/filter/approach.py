"""The rule of approach, which keeps robots apart that cannot stop at once.

No robot closes on another faster than √(pace · gap), where its pace is its top speed divided by
`HEADWAY`. A command is allowed only if the robot would keep that rule all the way to a halt,
whatever a neighbour does within the rule. docs/safety.md has the proof.
"""

from collections.abc import Iterable, Sequence
from itertools import repeat
from math import atan2, cos, hypot, inf, sin, sqrt
from typing import NamedTuple

from ....broker.geometry import Point
from ....broker.stopping import HEADWAY, gap_factor, slowing
from .planar import HalfPlane, wedge
from .situation import Margin, Situation

_STANDOFF = 0.16
"""The gap at which robots settle, as a share of the separation, unless delay needs more."""

_PUSH = 0.25
"""How fast overlapping robots part, as a share of the top speed."""

_SWERVE = 4.0
"""The pull, in units of the reference, of a neighbour that brings the robot to a standstill."""

_WIDEST_TURN = 2.2
"""Radians, at a standstill. A robot that loses only a share of its speed turns by that share."""

_TRAFFIC = 0.4
"""The share of the top speed at which robots pass each other, where there is room."""

_JUST_UNDER = 1 - 1e-12


class Near(NamedTuple):
    """A neighbour at the offset (dx, dy). Up to the speed `limit` it is far enough. Above, it must
    be behind: by `blur`, and by what it gains at `speed` while the robot stops.
    """

    dx: float
    dy: float
    limit: float
    blur: float
    speed: float


class Approach:
    """One robot's side of the rule. `usual` describes a neighbour of which nothing else is known.

    Attributes:
        clearance: The centre distance at which robots settle.
        passing_gap: The distance at which traffic passes, at `traffic_speed`.
        reach: Usual neighbours farther than this do not matter.
    """

    def __init__(
        self, max_speed: float, braking: float, horizon: float, noise: float, usual: Margin
    ) -> None:
        self._max_speed, self._braking, self._horizon = max_speed, braking, horizon
        self._blur = 2 * noise
        self.usual = usual
        self._slope = slowing(max_speed, braking)
        self._root = root = sqrt(gap_factor(max_speed, braking, usual.speed))
        self._crawl = 0.1 * self._slope * horizon
        contact, late = usual.keep + self._blur, sqrt(usual.speed / HEADWAY) * usual.age / 2
        least = (horizon * root + late) ** 2
        self._standoff = max(_STANDOFF * usual.keep, least)
        if 1.1 * (usual.speed * (horizon + usual.age) + self._blur) > usual.keep + self._standoff:
            # No neighbour at such a distance is ever behind, so a robot leaves only by its gap.
            self._standoff = max(self._standoff, 1.5 * least) + self._blur
        self.clearance = contact + self._standoff
        stop = max_speed / self._slope
        self.passing_gap = max(
            self.clearance, contact + (root * (horizon + _TRAFFIC * stop) + late) ** 2
        )
        self.traffic_speed = _TRAFFIC * max_speed
        self.reach = contact + (root * (horizon + stop)) ** 2 + usual.speed * usual.age

    def look(
        self,
        position: Point,
        neighbours: Iterable[Point],
        situation: Situation,
        limits: list[HalfPlane],
        pushes: list[HalfPlane],
    ) -> tuple[list[Near], bool]:
        """The neighbours that limit the speed, and whether one is on this very point.

        Adds the half-planes to steer by. They are advice: the
        guarantee rests on `allows` alone.
        """
        (x, y), horizon, slope, blur = position, self._horizon, self._slope, self._blur
        usual, enough = self.usual, 1.25 * max(self._max_speed, situation.speed)
        near: list[Near] = []
        coincident = False
        margins = situation.margins or repeat(usual)
        for (other_x, other_y), margin in zip(neighbours, margins, strict=False):
            keep, overlap, speed, age, yields = margin
            dx, dy = float(other_x - x), float(other_y - y)
            distance = hypot(dx, dy)
            if not distance < inf:
                raise ValueError("not finite")
            if distance < 1e-12:
                coincident = True
                continue
            nx, ny = -dx / distance, -dy / distance
            travel = 0.0
            if age:
                known = min(age, situation.recent)
                travel = situation.recent_speed * known + self._max_speed * (age - known)
            if distance + blur + travel < overlap:
                # This pair has no guarantee left to get stuck over.
                limits.append((nx, ny, 0.0))
                pushes.append((nx, ny, _PUSH * self._max_speed))
                continue

            gap = distance - blur - keep
            root = self._root
            if speed != usual.speed:
                root = sqrt(gap_factor(self._max_speed, self._braking, speed))
            if not yields:
                # The greatest time T for which gap − speed · (age + T) ≥ (root · T)².
                left = max(gap - speed * age, 0.0)
                seconds = 2 * left / (speed + sqrt(speed * speed + 4 * root * root * left))
            elif age:
                seconds = sqrt(_aged(gap, speed, age, travel)) / root
            else:
                seconds = sqrt(gap) / root if gap > 0.0 else 0.0
            limit = slope * (seconds - horizon) if seconds > horizon else 0.0
            if limit >= enough:
                continue
            behind = blur + speed * (horizon + age)
            near.append(Near(dx, dy, limit, behind, speed))

            spare = gap - self._standoff
            closing = min(limit, 0.5 * spare / horizon) if spare > 0.0 else 0.0
            limits.append((nx, ny, -closing))
            if limit < self._crawl and behind < distance:
                # The only way on is with this neighbour behind.
                sine = (behind / distance + 1) / 2
                limits += wedge(nx, ny, sqrt(1 - sine * sine), sine, 0.0)
        return near, coincident

    def swerve(self, near: Iterable[Near], ux: float, uy: float) -> Point:
        """The reference, turned away from those that slow it down, and to the right of them.

        A near neighbour costs speed on whichever side it is, so to pass widely is the faster way.
        A slow reference hardly swerves, which lets a robot dock and queue.
        """
        speed = hypot(ux, uy)
        haste = min(2 * speed / self._max_speed, 1.0) ** 2
        forward, left, worst = 1.0, 0.0, 0.0
        for dx, dy, limit, _, _ in near:
            if limit < speed:
                scale, loss = 1 / (speed * hypot(dx, dy)), 1 - limit / speed
                ahead, aside = (dx * ux + dy * uy) * scale, (dy * ux - dx * uy) * scale
                # One that is well to the right already is passed on its left.
                swirl = max(ahead, 0.0) * min(1 + aside, 1.0)
                forward += _SWERVE * haste * loss * (swirl * aside - ahead)
                left -= _SWERVE * haste * loss * (swirl * ahead + aside)
                worst = max(worst, loss)
        if not worst:
            return ux, uy
        turn = min(max(atan2(left, forward), -_WIDEST_TURN * worst), _WIDEST_TURN * worst)
        c, s = _JUST_UNDER * cos(turn), _JUST_UNDER * sin(turn)
        return c * ux - s * uy, c * uy + s * ux

    def top_speed(self, near: Iterable[Near], ex: float, ey: float) -> float:
        """The greatest speed that `allows` would allow along the unit vector e."""
        top, braking = inf, self._braking
        for dx, dy, limit, blur, speed in near:
            if limit < top:
                room = -(dx * ex + dy * ey) - blur
                if room > 0.0:
                    seconds = self._horizon + speed / braking
                    square = seconds * seconds - 2 * room / braking
                    limit = max(limit, 2 * room / (seconds + sqrt(square))) if square > 0 else inf
                top = min(top, limit)
        return top

    def allows(self, near: Iterable[Near], velocities: Sequence[Point], fastest: float) -> bool:
        """Whether each neighbour is far enough, or stays behind until the robot has stopped."""
        stop = fastest / self._braking
        for dx, dy, limit, blur, speed in near:
            if fastest > limit:
                gain = blur + fastest * self._horizon + (max(speed, fastest) - fastest / 2) * stop
                for vx, vy in velocities:
                    if vx * dx + vy * dy + gain * hypot(vx, vy) > 0.0:
                        return False
        return True


def _aged(gap: float, speed: float, age: float, travel: float) -> float:
    """The least that a gap can be, if the neighbour has had `age` seconds to close it.

    The robot itself has moved by up to `travel` meanwhile.
    """
    root = sqrt(max(gap - travel, 0.0)) - sqrt(speed / HEADWAY) * age / 2
    return max(root * root - travel if root > 0.0 else 0.0, gap - speed * age, 0.0)
