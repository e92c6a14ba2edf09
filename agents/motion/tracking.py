"""Driving along a route, so that the body can always stop inside the stretch that it holds."""

from collections.abc import Iterator, Sequence
from math import atan2, copysign, cos, dist, hypot, inf, pi, remainder, sin, sqrt, tau

from ...broker.geometry import Point
from ...broker.messages import Sense
from ..routes.lines import from_segment
from ..routes.route import Route
from ..routes.smoothing import turn_at
from .filter.safety import SafetyFilter
from .filter.situation import Situation

# Radians. At a sharper corner a body stops, and then turns.
_SHARP = 1.1
# A body that reverses in line with its wheels is slow to swing round.
_MOST_ASTERN = 2.3
# The share of its braking that a body plans to use.
_EASE = 0.85
# It heads for where it will be in this time. That takes it inside a curve, which leaves it more
# than its slack for braking in a straight line.
_AIM_SECONDS, _RUN_OFF = 0.5, 1.3
# The share of the slack that doubt about the body's direction may use up.
_UNSURE = 0.3


class Tracker:
    """The robot's sensed position stays within `slack` of the route.

    `needed` is how far along the route it must go on holding, for the commands so far.
    """

    def __init__(self, safety: SafetyFilter, dt: float, slack: float) -> None:
        self.slack, self.needed = slack, 0.0
        self.route = Route([(0.0, 0.0)])
        self._safety, self._dt = safety, dt
        self._top_speed = safety.max_speed * (1 - 1e-9)
        self._agility = safety.braking * dt
        self._speeds: list[float] = []
        self._next_stop: list[int] = []
        # The direction in which the body last drove, and where it began to turn back.
        self._heading: float | None = None
        self._turning_at: Point | None = None

    def follow(self, route: Route) -> None:
        """The new route begins where the robot is, with as much of the last one as is `needed`."""
        self.needed = min(max(self.needed - self.route.travelled, 0.0), route.along[-1])
        self.route, points, along, safety = route, route.points, route.along, self._safety
        self._speeds = speeds = [0.0] * len(points)
        self._next_stop = stops = [route.last] * len(points)
        coasts = safety.braking < inf or safety.horizon > self._dt
        for index in range(route.last - 1, 0, -1):
            if abs(turn_at(*points[index - 1 : index + 2])) > _SHARP:
                stops[index - 1] = index
                continue
            stops[index - 1], speed = stops[index], self._top_speed
            if safety.braking < inf:
                gained = 2 * _EASE * safety.braking * (along[index + 1] - along[index])
                speed = min(speed, sqrt(speeds[index + 1] ** 2 + gained))
            speeds[index] = min(speed, self._curve_speed(index)) if coasts else speed

    def locate(self, position: Point, end: int) -> tuple[int, float]:
        """The nearest place before the next stop, as the point before it and its distance along."""
        route, (x, y), near = self.route, position, self.slack / 2
        points, lengths, stop = route.points, route.along, min(self._next_stop[route.index], end)
        place, least = (route.index, route.travelled), dist(position, route.start)
        farthest = route.travelled + 2 * least
        for index in range(route.index, stop):
            if lengths[index] > farthest:
                break
            (ax, ay), (bx, by) = points[index], points[index + 1]
            length = lengths[index + 1] - lengths[index]
            share = min(((x - ax) * (bx - ax) + (y - ay) * (by - ay)) / length**2, 1.0)
            along = lengths[index] + max(share, 0.0) * length
            off = from_segment(position, points[index], points[index + 1])
            if off < least and along > route.travelled:
                least, place = (
                    off,
                    (index, along) if share < 0.99 else (index + 1, lengths[index + 1]),
                )
        # Noise may keep the body from ever being at a stop, so near to one is enough.
        if lengths[stop] - place[1] <= near and dist(position, points[stop]) <= 1.5 * near:
            return stop, max(lengths[stop], route.travelled)
        return place

    def wishes(
        self, sense: Sense, situation: Situation, place: tuple[int, float], end: int
    ) -> Iterator[Point]:
        """Velocities toward the point `end`, each more careful than the last."""
        route, safety, (index, along) = self.route, self._safety, place
        (x, y) = position = sense.position
        velocity = sense.velocity
        stop = min(self._next_stop[index], end)
        aim = route.point(stop)
        left = max(route.along[stop] - along, dist(position, aim))
        if left <= safety.noise + 1e-3 * self.slack:
            return
        speed = min(
            self._allowed(index, along) if stop > index + 1 else self._top_speed,
            situation.top_speed,
            left * safety.gain,
            safety.walls.stopping_speed(left + self.slack / 2),
        )
        moving = hypot(*velocity) if velocity else 0.0
        if safety.braking < inf:
            if velocity is None:
                moving, speed = situation.speed, min(speed, self._unsure_speed(situation))
            # The way to a halt is judged by the command, so it is no faster than the body can get.
            speed = min(speed, max(moving + 1.5 * self._agility, self._top_speed / 3))
        reach = max(speed * safety.horizon, moving * _AIM_SECONDS, 1.5 * self.slack)
        for share in (1.0, 0.5, 0.25):
            if share * reach < left and index < end:
                aim = route.point_at(along + share * reach, index)[0]
            course = atan2(aim[1] - y, aim[0] - x)
            if share == 1.0 and (swing := self._swing(course, position, velocity, left)):
                yield swing
            yield share * speed * cos(course), share * speed * sin(course)
            if share == 1.0 and moving > 3 * self._agility:
                for slower in (moving, moving - self._agility):
                    if slower < speed:
                        yield slower * cos(course), slower * sin(course)

    def advance(
        self, position: Point, place: tuple[int, float], end: int, velocities: Sequence[Point]
    ) -> bool:
        """Move the robot's place on the route on, if it can then still stop by the point `end`."""
        if (until := self._stopping_point(position, place, end, velocities)) is None:
            return False
        route, (index, along), self.needed = self.route, place, until
        if along > route.travelled or index > route.index:
            route.index, route.start, route.travelled = (
                index,
                route.point_at(along, index)[0],
                along,
            )
        return True

    def _stopping_point(
        self, position: Point, place: tuple[int, float], end: int, velocities: Sequence[Point]
    ) -> float | None:
        """How far along the route must be held, if that up to `end` has room for a halt.

        The body stays in the hull of its position and position + seconds · v, which lies within
        `spread` of a line. If that line's ends are near two points of the route, and the route
        between them is near the line, then each point of the line is as near to the route.
        """
        route, (index, along), (x, y) = self.route, place, position
        fastest = sum_x = sum_y = way = spread = 0.0
        tip = position
        for vx, vy in velocities:
            fastest, sum_x, sum_y = max(fastest, hypot(vx, vy)), sum_x + vx, sum_y + vy
        if fastest:
            way = self._safety.walls.stopping_way(fastest)
            scale, seconds = way / (hypot(sum_x, sum_y) + 1e-300), way / fastest
            tip = x + scale * sum_x, y + scale * sum_y
            for vx, vy in velocities:
                spread = max(
                    spread, from_segment((x + seconds * vx, y + seconds * vy), position, tip)
                )
        limit = route.along[min(self._next_stop[index], end)] if index < end else along
        until, room = max(min(along + way, limit), along), self.slack - spread
        first, (last, before) = route.point_at(along, index)[0], route.point_at(until, index)
        if dist(position, first) > room or dist(tip, last) > room:
            return None
        for corner in route.points[index + 1 : before + 1]:
            if from_segment(corner, position, tip) > room:
                return None
        return until

    def _allowed(self, index: int, along: float) -> float:
        """The speed from which the body slows to that of the next point in time."""
        speed, run = self._speeds[index + 1], self.route.along[index + 1] - along
        if run <= speed * self._dt:
            return speed
        gained = 2 * _EASE * self._safety.braking * (run - speed * self._dt)
        return min(
            sqrt(speed * speed + gained), self._top_speed, max(speed, self._speeds[index] or inf)
        )

    def _unsure_speed(self, situation: Situation) -> float:
        """A body that does not sense its velocity must halt within the slack, whichever it has."""
        courses = [atan2(vy, vx) for vx, vy in situation.velocities]
        turns = [remainder(course - courses[-1], tau) for course in courses]
        spread = min(max(turns, default=0.0) - min(turns, default=0.0), tau / 2) / 2
        return self._safety.walls.stopping_speed(_UNSURE * self.slack / max(sin(spread), 1e-9))

    def _swing(
        self, course: float, position: Point, velocity: Point | None, left: float
    ) -> Point | None:
        """A body that sets off backward begins at an angle, for wheels in line are slow to turn."""
        if velocity and hypot(*velocity) > 3 * self._agility:
            self._heading, self._turning_at = atan2(velocity[1], velocity[0]), None
        if self._agility == inf or left < 4 * self.slack:
            return None
        if self._heading is None:  # It has not driven yet, and may face any way.
            self._heading = course + pi
        if abs(turn := remainder(course - self._heading, tau)) < _MOST_ASTERN:
            return None
        self._turning_at = self._turning_at or position
        if dist(position, self._turning_at) > 0.6 * self.slack:
            return None
        speed, course = (
            self._safety.walls.stopping_speed(self.slack / 2),
            self._heading + copysign(_MOST_ASTERN, turn),
        )
        return speed * cos(course), speed * sin(course)

    def _curve_speed(self, index: int) -> float:
        """A body brakes in a straight line, which must not leave the slack."""
        points, along, walls = self.route.points, self.route.along, self._safety.walls
        (x, y), (old_x, old_y) = points[index], points[index - 1]
        scale = (along[index] - along[index - 1]) * _RUN_OFF * self.slack
        most, before = along[index] + walls.stopping_way(self._top_speed), 0.0
        for ahead in range(index + 1, self._next_stop[index] + 1):
            next_x, next_y = points[ahead]
            off = abs((next_y - y) * (x - old_x) - (next_x - x) * (y - old_y)) / scale
            if off > 1.0:
                short = (along[ahead] - along[ahead - 1]) * (off - 1.0) / (off - before)
                return walls.stopping_speed(along[ahead] - short - along[index])
            if along[ahead] > most:
                break
            before = off
        return inf
