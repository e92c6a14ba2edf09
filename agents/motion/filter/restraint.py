"""The check on which the guarantee rests: a command is taken only if the robot can then stop."""

from collections.abc import Iterator, Sequence
from math import hypot, inf
from typing import TypeAlias

from ....broker.floors.plan import Side
from ....broker.geometry import Domain, Point
from .approach import Approach, Near
from .situation import Situation
from .walls import KeepOut, Walls

Hazards: TypeAlias = tuple[list[Near], list[Point], Domain | None, Sequence[Side]]
"""What is within reach: neighbours, obstacles, the domain's edge and a floor's walls."""

_EASE = 0.95
"""Steering leaves the rest of the allowed speed in hand, since at the limit it can only brake."""

_STOP = (0.0, 0.0)


class Restraint:
    """`agility` is the most that the body's velocity can change in one step."""

    def __init__(
        self, approach: Approach | None, walls: Walls, max_speed: float, agility: float
    ) -> None:
        self.keep_out: KeepOut | None = None
        self._approach, self._walls = approach, walls
        self._max_speed, self._agility = max_speed, agility

    def apply(
        self, position: Point, wish: Point, hazards: Hazards, situation: Situation
    ) -> tuple[Point, Point]:
        """The `wish`, slowed down; and a velocity like it that is safe, or else the order to stop.

        Stopping is always safe, because the last command that was allowed provided for it.
        """
        approach, walls, (vx, vy) = self._approach, self._walls, wish
        near, fixed, domain, sides = hazards
        speed = hypot(vx, vy)
        if speed < 1e-9 * self._max_speed:
            return wish, _STOP
        ex, ey, top = vx / speed, vy / speed, inf
        if approach is not None:
            top = approach.top_speed(near, ex, ey)
            if situation.recent:  # The faster it goes, the less it trusts old positions.
                top = min(top, (top + situation.recent_speed) / 2)
        if fixed or domain:
            top = min(top, walls.top_speed(position, fixed, domain, ex, ey))
        keep_out = self.keep_out if sides else None
        if keep_out is not None:
            top = min(top, keep_out.top_speed(sides, ex, ey))
        if _EASE * top < speed:
            wish, speed = (_EASE * top * ex, _EASE * top * ey), _EASE * top

        for command in self._tries(wish, (ex, ey), speed, near, situation):
            velocities = [command, *situation.velocities]
            fastest = max(situation.speed, hypot(*command))
            if (
                (approach is None or approach.allows(near, velocities, fastest))
                and (keep_out is None or keep_out.allows(sides, velocities, fastest))
                and (
                    not (fixed or domain)
                    or walls.allows(position, fixed, domain, velocities, fastest)
                )
            ):
                return wish, command
        return wish, _STOP

    def _tries(
        self, wish: Point, direction: Point, speed: float, near: list[Near], situation: Situation
    ) -> Iterator[Point]:
        """The `wish`, which is `speed` along the unit `direction`; and then humbler velocities."""
        yield wish
        if self._approach is not None and situation.speed:
            # The whole turn may be too much, when a part of it is not.
            (vx, vy), (old_x, old_y) = wish, situation.velocities[0]
            scale = min(situation.speed, self._max_speed) / (hypot(old_x, old_y) + 1e-300)
            old_x, old_y = old_x * min(scale, 1.0), old_y * min(scale, 1.0)
            change = hypot(vx - old_x, vy - old_y) + 1e-300
            share = min(self._agility / change, 0.5)
            yield old_x + share * (vx - old_x), old_y + share * (vy - old_y)
            # A robot that has not quite stopped may have a neighbour that is not quite behind.
            crawl = min(speed, _EASE * min((each.limit for each in near), default=0.0))
            yield crawl * direction[0], crawl * direction[1]
