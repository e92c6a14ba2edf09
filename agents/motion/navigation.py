"""Driving to a goal through the safety filter: straight, round obstacles, or waiting in turn."""

from collections.abc import Sequence
from itertools import repeat
from math import dist, hypot, inf

from ...broker.errors import InputError
from ...broker.geometry import Point
from .detour import HEADWAY, Blocker, Detour, free_run
from .filter.arguments import as_point
from .filter.safety import SafetyFilter
from .filter.situation import Situation

_STALLED = 0.2
"""Progress below this share of the wanted speed is a stall."""

_ELBOW_ROOM = 1.2
"""In clearances: what a waiting robot leaves to those who are nearer to its goal."""

_DEFERENCE = 0.7
"""More room, divided by the number of waits so far, so that newcomers queue farther back."""

_CIRCLING_PERIODS = 3
"""In units of patience: how long a robot may go round and round, where margins follow speed."""

_CROWD = 3
"""Where margins follow speed, robots queue closely unless this many are near."""

GOAL_EASE = 0.9
"""A body with inertia plans to stop within this share of the way to its goal."""

_LONGEST_WAIT = 4
"""In units of patience. Waits for an occupied goal grow up to this."""


class Navigator:
    """One robot's way to its goal. It uses no clock and no chance, and its memory is constant.

    A robot drives straight, and the filter's keep-right rule deals with traffic. After a stall it
    takes a detour. If the goal is occupied or cut off, it waits, gives way, and tries again.
    """

    def __init__(self, safety: SafetyFilter) -> None:
        self.safety = safety
        self._speed = safety.max_speed * (1 - 1e-9)
        self._arrived = safety.noise + 1e-9
        self._patience = max(2 * safety.passing_gap / safety.max_speed, 5 * safety.horizon)
        self._patience += safety.max_speed / safety.braking
        self._clear_of_trouble = 2 * max(2 * safety.clearance, 5 * safety.horizon * self._speed)
        self._situation: Situation | None = None
        self._goal: Point | None = None
        self._target = self._troubled_target = (0.0, 0.0)
        self._watch = (0.0, 0.0), -inf
        self._watched: list[Point] = []
        self._forget()

    def _forget(self) -> None:
        self._troubled = False
        self._detour: Detour | None = None
        self._failed_detours = 0
        self._rest_owed = 0.0
        self._waits = self._idle_periods = 0
        self._wait_until = -inf
        self._stall_distance = inf
        self._blocked_at = -inf

    def velocity(
        self,
        position: Point,
        goal: Point | None,
        neighbours: Sequence[Point],
        now: float,
        situation: Situation | None = None,
    ) -> Point:
        """The safe velocity for this tick. `now` is in seconds; no goal means standing still."""
        safety, self._situation = self.safety, situation
        x, y = position
        if not -inf < x + y + now < inf:
            raise InputError("position and now must be finite")
        if goal is None:
            if self._troubled:
                self._forget()
            return safety.steer(position, 0.0, 0.0, neighbours, False, situation)
        if goal is not self._goal:
            self._aim(goal, position)

        target_x, target_y = self._target
        dx, dy = target_x - x, target_y - y
        distance = hypot(dx, dy)
        if distance <= self._arrived:
            if self._troubled:
                self._forget()
            return safety.steer(position, 0.0, 0.0, neighbours, False, situation)
        speed = (distance - safety.noise) * safety.gain
        if situation is not None:
            speed = min(speed, safety.walls.stopping_speed(GOAL_EASE * (distance - safety.noise)))
        scale = (speed if speed < self._speed else self._speed) / distance
        ux, uy = dx * scale, dy * scale

        if self._troubled:
            if now >= self._blocked_at:
                self._blocked_at = now
                points = [as_point("each of neighbours", other) for other in neighbours]
                return self._persist(position, ux, uy, points, now)
            self._forget()  # The clock was set back, so no timer means anything.
        # To swerve round somebody who stands at the goal would be to circle it.
        swerves = safety.approach is None or (
            min(map(dist, neighbours, repeat(self._target)), default=inf) > safety.passing_gap
        )
        velocity = safety.steer(position, ux, uy, neighbours, swerves, situation)
        if (
            safety.acting
            and (len(neighbours) or (situation and situation.obstacles))
            and self._has_stalled(position, distance, neighbours, now)
        ):
            self._troubled, self._troubled_target = True, self._target
            self._stall_distance = distance
        return velocity

    def _aim(self, goal: Point, position: Point) -> None:
        safety = self.safety
        target = as_point("goal", goal)
        # Only a tuple is sure to be unchanged when the same object comes again.
        self._goal = goal if type(goal) is tuple else None
        if safety.domain is not None:
            target = safety.domain.clamp(target, safety.edge_margin)
        self._target = target
        if self._troubled:
            # A goal that only drifts lies behind the same obstacle.
            old = self._troubled_target
            if dist(target, old) > max(safety.clearance, dist(position, old)) / 2:
                self._forget()

    def _has_stalled(
        self, position: Point, distance: float, neighbours: Sequence[Point], now: float
    ) -> bool:
        """Called on blocked ticks: has a whole period of them brought the goal hardly nearer?"""
        fresh = not 0.0 <= now - self._blocked_at <= self._patience
        self._blocked_at = now
        place, since = self._watch
        if not fresh and now - since < self._patience:
            return False
        self._watch = position, now
        progress = dist(place, self._target) - distance
        least = _STALLED * self.safety.traffic_speed * (now - since)
        self._idle_periods = 0 if fresh or progress >= least else self._idle_periods + 1
        safety = self.safety
        if safety.approach is None:
            return self._idle_periods > 0
        # A roundabout is wide and takes a while to lead anywhere, but all in it keep moving.
        before, self._watched = self._watched, list(neighbours)
        nearest = min(neighbours, key=lambda other: dist(other, position), default=position)
        moved = min((dist(nearest, other) for other in before), default=0.0) - 2 * safety.noise
        circling = min(dist(place, position), 4 * moved) > 2 * least
        return self._idle_periods >= (_CIRCLING_PERIODS if circling else 1)

    def _persist(
        self, position: Point, ux: float, uy: float, neighbours: Sequence[Point], now: float
    ) -> Point:
        """A tick after a stall: go round, wait, or slide nearer until the next stall."""
        safety, target, situation = self.safety, self._target, self._situation
        blockers = self.blockers(neighbours)
        if detour := self._detour:
            if reference := detour.reference(position, target, blockers, now):
                return safety.steer(position, *reference, neighbours, False, situation)
            self._detour = None
            if detour.hopeless:
                # Once both sides have failed, a robot spends ever more of its time at rest.
                rest = (now - detour.began) * min(2 * self._failed_detours, 8)
                self._rest_owed = max(rest, self._patience)
                self._failed_detours += 1
        robots = blockers[: len(neighbours)]
        if now < self._wait_until and (reference := self._give_way(position, robots)):
            return safety.steer(position, *reference, neighbours, False, situation)

        # Without the keep-right rule the goal never gets farther, so a detour's gain is kept.
        vx, vy = velocity = safety.steer(position, ux, uy, neighbours, False, situation)
        distance, least = dist(position, target), _STALLED**2
        if situation is not None:
            vx, vy = safety.wish  # A step of braking is no stall.
            if safety.approach is not None and self._nearest(blockers) <= 0.0:
                least = _STALLED  # Sliding round a neighbour would be a crawl.
        if vx * ux + vy * uy < least * (ux * ux + uy * uy) and blockers:
            if now >= self._wait_until:
                self._stall_distance = min(self._stall_distance, distance)
                self._respond(position, blockers, now)
        elif distance < self._stall_distance - self._clear_of_trouble:
            self._forget()
        return velocity

    def blockers(
        self, neighbours: Sequence[Point], situation: Situation | None = None
    ) -> list[Blocker]:
        """The neighbours, and after them the obstacles; by default, of the last step."""
        safety, situation = self.safety, situation or self._situation
        clearance, passing_gap = safety.clearance, safety.passing_gap
        if situation and situation.margins and safety.approach:
            extras = (margin.keep - safety.approach.usual.keep for margin in situation.margins)
            pairs = zip(neighbours, extras, strict=True)
            blockers = [
                Blocker(other, clearance + extra, passing_gap + extra) for other, extra in pairs
            ]
        else:
            blockers = [Blocker(other, clearance, passing_gap) for other in neighbours]
        if situation:
            clearance = safety.walls.clearance
            passing_gap = _ELBOW_ROOM * clearance
            blockers += [Blocker(point, clearance, passing_gap) for point in situation.obstacles]
        return blockers

    def _nearest(self, blockers: Sequence[Blocker]) -> float:
        """No robot can get nearer to the goal than this."""
        overlaps = (each.clearance - dist(each.place, self._target) for each in blockers)
        return max(overlaps, default=-inf)

    def _respond(self, position: Point, blockers: Sequence[Blocker], now: float) -> None:
        """Choose between a detour and a wait."""
        safety, target, (x, y) = self.safety, self._target, position
        clearance, nearest = safety.clearance, self._nearest(blockers)
        occupied = nearest > 0.0
        at_best = dist(position, target) < nearest + 2 * (HEADWAY * clearance + safety.noise)
        if self._rest_owed or (occupied and (at_best or self._waits % 3 != 2)):
            # The position serves as dice, so that robots that stalled together retry apart.
            dice = (x * 37.1 + y * 91.7) / clearance % 1.0
            wait = min(1 + self._waits, _LONGEST_WAIT) * (1.0 + dice)
            self._wait_until = now + max(wait * self._patience, self._rest_owed)
            self._waits += 1
            self._rest_owed = 0.0
            return
        # The obstacle is the nearest one that lies ahead.
        dx, dy = target[0] - x, target[1] - y
        ahead = [it for it in blockers if (it.place[0] - x) * dx + (it.place[1] - y) * dy > 0]
        pivot = min(ahead or blockers, key=lambda it: dist(it.place, position) - it.clearance).place
        self._detour = Detour(safety, position, pivot, self._failed_detours, now)

    def _give_way(self, position: Point, robots: Sequence[Blocker]) -> Point | None:
        """Back away from those nearer to the goal, who may want out. None if there are none."""
        safety, target, (x, y) = self.safety, self._target, position
        rank = dist(position, target), position
        more = (_ELBOW_ROOM - 1 + _DEFERENCE / self._waits) * safety.clearance
        rooms = [(robot.place, robot.passing_gap + more) for robot in robots]
        if safety.approach and sum(dist(position, at) < 2 * room for at, room in rooms) < _CROWD:
            # It may queue closely, but not while it keeps another from the goal. It cannot know
            # how near that one must get, so only the noise is allowed for.
            late = [robot for robot in robots if dist(robot.place, target) > 2 * self._arrived]
            if len(late) < len(robots) or all(rank[0] > robot.passing_gap for robot in late):
                return None
        ux = uy = 0.0
        first = True
        for other, room in rooms:
            other_x, other_y = other
            if (dist(other, target), (other_x, other_y)) < rank:
                first = False
                distance = dist(position, other)
                if 0.0 < distance < room:
                    scale = (room - distance) * safety.gain / distance
                    ux, uy = ux + (x - other_x) * scale, uy + (y - other_y) * scale
        if first:
            return None
        step_up = min(rank[0], 0.3 * safety.clearance + 2 * safety.noise)
        if not (ux or uy) and free_run(position, target, rooms) >= step_up:
            return None
        scale = self._speed / max(self._speed, hypot(ux, uy))
        return ux * scale, uy * scale
