"""The driver of a robot on a floor: it knows the ways between places, and follows a route."""

import math
from collections.abc import Generator, Sequence

import numpy as np
from numpy.typing import NDArray

from ...broker.floors.plan import Floor
from ...broker.geometry import Point
from ...broker.logs import LogContext
from ...broker.messages import Motion, RobotType, Sense
from ..routes.router import Router
from ..routes.search import gather
from ..routes.smoothing import Shape
from .driver import Driver, Peer
from .filter.situation import Situation
from .tracking import Tracker

# Of the wanted speed. A robot that the filter slows to less stops, so that it can turn back.
_STALLED = 0.1


class FloorDriver(Driver):
    """On each step, call `observe` and then `follow`.

    Attributes:
        radius: The body stays within this of its route.
        shape: That of the routes which it can follow.
        stopping_way: Its way to a halt from full speed.
        destination: The goal that the tracker's route leads to, if it leads to one.
        is_stalled: Whether a body that reserves nothing kept it from moving on the last step.
    """

    def __init__(
        self,
        motion: Motion,
        body: RobotType,
        sensor: bool,
        tie_break: float,
        context: LogContext,
        floor: Floor,
    ) -> None:
        super().__init__(motion, body, sensor, tie_break, context)
        self.floor, self.max_speed, safety = floor, body.max_speed, self.safety
        self._keep_out = safety.keep_to(floor)
        wall, size = self._keep_out.clearance, safety.separation
        self.stopping_way = way = safety.walls.stopping_way(body.max_speed)
        # More slack lets a heavy body take curves faster, and makes it wider to others.
        slack = min(max(0.12 * way, size / 20), size / 4) + 2 * motion.noise
        self.tracker = Tracker(safety, motion.dt, slack)
        self.radius = radius = size / 2 + slack + motion.noise
        self.clearance, self.arrival = 2.2 * radius, self.arrival + wall
        self.shape = Shape(
            radius=wall,
            margin=wall + slack,
            curve=3 * max(way, radius),
            bend=0.2 if body.max_acceleration else 0.5,
            piece=max(radius, body.max_speed / 4),
            digits=3 - math.floor(math.log10(radius)),
        )
        self.router = Router(floor, wall, motion.dt)
        self.destination: Point | None = None
        self.is_stalled = False
        self._gathered: tuple[tuple[Point, int, float], list[Point]] | None = None

    def record(self, time: float, situation: Situation, command: Point) -> Point:
        self.is_stalled = False
        return super().record(time, situation, command)

    def follow(self, sense: Sense, situation: Situation, end: int) -> Point:
        """A velocity that passes the filter, and after which it can stop by the point `end`."""
        safety, tracker, position = self.safety, self.tracker, sense.position
        safety.acting, place = False, tracker.locate(position, end)
        alone = not (self._places or situation.obstacles or safety.domain)
        promised = situation._replace(top_speed=self.promised_speed(sense.time))
        for command in tracker.wishes(sense, promised, place, end):
            moves = [command, *situation.velocities]
            fastest = max(situation.speed, math.hypot(*command))
            if not (alone and self._keep_out.is_clear(position, moves, fastest)):
                moves[0] = safety.steer(position, *command, self._places, False, situation)
            if self._places and math.hypot(*moves[0]) < _STALLED * math.hypot(*command):
                stop = self.record(sense.time, situation, (0.0, 0.0))
                self.is_stalled = situation.speed < _STALLED * self.max_speed / 3
                return stop
            if tracker.advance(position, place, end, moves):
                return self.record(sense.time, situation, moves[0])
        if place[0] > tracker.route.index:
            tracker.advance(position, place, end, situation.velocities)
        return self.record(sense.time, situation, (0.0, 0.0))

    def passing_distance(self, peer: Peer | None) -> float:
        """The distance at which the filter lets the robot pass a body that reserves nothing."""
        extra = self._neighbours.extra(peer) if peer and self._neighbours else 0.0
        return max(self.safety.clearance + extra + self.tracker.slack, self.clearance)

    def distance(self, start: Point, end: Point) -> float:
        return self.router.distance(start, end)

    def remaining(self, position: Point, goal: Point) -> float:
        if goal == self.destination:
            return max(self.tracker.route.remaining, math.dist(position, goal))
        return self.router.distance(position, goal)

    def why_not(self, place: Point, tolerance: float) -> str | None:
        return self.router.why_not(place, tolerance)

    def table(self, places: Sequence[Point]) -> Generator[None, None, NDArray[np.float64]]:
        """The distances between all `places`, found in several steps."""
        while self.router.roadmap is None:
            yield
        return (yield from self.router.table(places))

    def gather(self, centre: Point, count: int, gap: float) -> list[Point] | None:
        key, roadmap = (centre, count, gap), self.router.roadmap
        if roadmap is not None and (self._gathered is None or self._gathered[0] != key):
            self._gathered = key, gather(roadmap, centre, count, gap)
        return self._gathered[1] if self._gathered else []
