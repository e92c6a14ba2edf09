"""The driver of a robot that has a floor plan."""

import math
from collections.abc import Generator, Sequence
from itertools import repeat

import numpy as np
from numpy.typing import NDArray

from ...broker.causes import Cause
from ...broker.floors.plan import Floor
from ...broker.geometry import Point
from ...broker.logs import LogContext
from ...broker.messages import Motion, Passage, RobotType, Sense
from ..motion.detour import Blocker
from ..motion.driver import Driver
from ..motion.navigation import GOAL_EASE
from ..motion.situation import Situation
from ..progress.reason import Reason
from ..routes.router import Router
from ..routes.search import gather
from ..routes.survey import COMFORT
from .course import Course
from .dodging import Mover, dodge, is_single_lane, velocities
from .fixtures import Fixtures
from .holdups import Holdups
from .itinerary import IN_A_WALL, Itinerary
from .refuges import Surroundings
from .right_of_way import RightOfWay, Standpoint
from .traction import JAMMED, Traction

# Below this share of the wanted speed, for this long, a robot is hindered, and then stuck.
_SLOWED, _SLOWED_SECONDS, _STUCK_SECONDS = 0.3, 0.15, 0.5
_LEAST_PATIENCE_SECONDS = 2.5
_BERTH = 1.06
# In clearances. A body with inertia that inches through a crowd moves more than this.
_PLAY = 0.01
# In radii: how near a robot with no inertia cuts a corner.
_CORNER = 1.12


class FloorDriver(Driver):
    """Call `prepare` on each step, before all else."""

    def __init__(
        self,
        motion: Motion,
        body: RobotType,
        sensor: bool,
        tie_break: float,
        context: LogContext,
        floor: Floor,
        robot: str,
    ) -> None:
        super().__init__(motion, body, sensor, tie_break, context)
        safety = self._safety
        self.floor, self._keep_out = floor, safety.keep_to(floor)
        radius = self._keep_out.clearance
        self.arrival += radius
        self._router = Router(floor, radius, motion.dt)
        self._blur = 2 * motion.noise + 0.05 * safety.clearance
        self._fixtures = Fixtures(self._blur)
        margin = radius * (_CORNER if safety.braking == math.inf else COMFORT)
        self._itinerary = Itinerary(self._router, self._fixtures, margin)
        self._robot = robot
        self._patience = max(_LEAST_PATIENCE_SECONDS, 4 * safety.clearance / safety.max_speed)
        self._patience += safety.max_speed / safety.braking
        self._stride = safety.max_speed * motion.dt + 2 * motion.noise
        self._speed = safety.max_speed * (1 - 1e-9)
        self._gathered: tuple[tuple[Point, int, float], list[Point]] | None = None
        self._situation: Situation | None = None
        self._firm = False
        self._fleet_time = 0.0
        self._restart(0.0)

    def _restart(self, time: float) -> None:
        safety = self._safety
        self._traffic = RightOfWay(
            self._robot,
            safety.clearance,
            self._itinerary.make_course,
            self._is_single_lane,
        )
        self._now = Standpoint(time, (0.0, 0.0), None, None, False, False, ())
        self._time, self._free_at, self._hindered = time, time, False
        self._parked = False
        self._holdups = Holdups(
            self._itinerary, self._fixtures, self._traffic, self._patience, 2 * self.motion.spacing
        )
        self._seen: tuple[float, Sequence[Point]] = -math.inf, ()
        self._fixtures.age(-math.inf)
        self._traction = Traction(2 * safety.noise + _PLAY * safety.clearance, safety.clearance)

    def prepare(self, sense: Sense, fleet_time: float, firm: bool) -> Reason | None:
        """Do this step's planning. A `firm` robot makes way for none. Returns why it must wait."""
        if sense.time < self._time:
            self._restart(sense.time)
        self._time, self._fleet_time, self._firm = sense.time, fleet_time, firm
        if self._router.work(sense.position, self._itinerary.is_planning):
            self.region = self._router.regions
            return None
        roadmap = self._router.roadmap
        if roadmap is not None and roadmap.entry(sense.position) is None:
            return IN_A_WALL
        return Reason(Cause.PLANNING, "it is reading the floor plan")

    def hear(self, robot: str, passage: Passage, position: Point) -> None:
        self._traffic.hear(robot, passage, position, self._time)

    def passage(self) -> Passage | None:
        """What to publish after a `velocity`, if anything."""
        if self._traction.jammed:
            return self._traffic.fall_silent()
        if self._traffic.is_quiet and not self._now.hindered:
            return None
        return self._traffic.passage(self._now, self._fleet_time)

    def distance(self, start: Point, end: Point) -> float:
        return self._router.distance(start, end)

    def remaining(self, position: Point, goal: Point) -> float:
        course = self._itinerary.course if goal == self._itinerary.goal else None
        return math.dist(position, goal) if course is None else course.remaining(position)

    def why_not(self, place: Point, tolerance: float) -> str | None:
        return self._router.why_not(place, tolerance)

    def table(self, places: Sequence[Point]) -> Generator[None, None, NDArray[np.float64]]:
        """The distances between all `places`, found in several steps."""
        while self._router.roadmap is None:
            yield
        return (yield from self._router.table(places))

    def gather(self, centre: Point, count: int, gap: float) -> list[Point] | None:
        key, roadmap = (centre, count, gap), self._router.roadmap
        if roadmap is not None and (self._gathered is None or self._gathered[0] != key):
            self._gathered = key, gather(roadmap, centre, count, gap)
        return self._gathered[1] if self._gathered else []

    def _navigate(
        self, position: Point, goal: Point | None, time: float, situation: Situation
    ) -> Point:
        itinerary, traffic, places = self._itinerary, self._traffic, self._places
        self._situation, self._parked = situation, False
        if goal != (old := itinerary.goal):
            if goal is None or old is None or math.dist(goal, old) > self._safety.clearance:
                traffic.start_afresh()
                self._fixtures.age(time)
            itinerary.head_for(goal, time)
        own = None
        if goal is not None and not self._is_at(position, goal):
            own = itinerary.follow(position, self._room(position), self._stride, time)
        elif goal is not None and not traffic.yielding:
            traffic.start_afresh()
        jammed = self._traction.jammed
        if not jammed and (self._hindered or not traffic.is_quiet or self._now.hindered):
            stuck = self._hindered and time > self._free_at + _STUCK_SECONDS
            self._now = Standpoint(time, position, goal, own, self._hindered, stuck, places)
            traffic.decide(self._now, self._fleet_time, self._firm, self._surroundings)
        course = own
        if traffic.yielding:
            course = self._manoeuvre(position, time)
        held_up = self._holdups.spells
        self.detouring = itinerary.detouring and not held_up
        self.in_traffic = traffic.yielding or not (own is None or itinerary.barred or held_up)
        if course is None:
            self._hindered, self._free_at = False, time
            self._holdups.excuse()
            self.reason = (
                Reason(Cause.WAITING, "it lets another robot pass") if traffic.yielding else None
            )
            self.reason = self.reason or itinerary.trouble
            command = self._rest(position, situation)
        else:
            self.reason = (
                Reason(Cause.BLOCKED, "something stands on every route")
                if itinerary.barred
                else None
            )
            self._holdups.watch(position, time, jammed, self._blockers)
            command = self._steer(position, course, time, situation)
        if jammed:
            self.reason = Reason(Cause.BLOCKED, JAMMED)
        if jammed or course is not None:
            self._traction.look(position, command, self.motion.dt, time)
        return command

    def _rest(self, position: Point, situation: Situation) -> Point:
        """To stand still needs no look at the walls, unless a neighbour overlaps."""
        safety = self._safety
        if situation.obstacles or self._overlaps(position):
            return safety.steer(position, 0.0, 0.0, self._places, False, situation)
        safety.acting, self._keep_out.room = False, 0.0
        self._parked = self._itinerary.goal is None and not (self.reason or self._now.hindered)
        return 0.0, 0.0

    def _stays_at_rest(self, position: Point) -> bool:
        if not (self._parked and self._traffic.is_quiet) or self._overlaps(position):
            return False
        self._free_at = self._time
        return True

    def _overlaps(self, position: Point) -> bool:
        places, separation = self._places, self._safety.separation
        return bool(places) and min(map(math.dist, places, repeat(position))) < separation

    def _room(self, position: Point) -> float:
        return self._keep_out.room or self._router.floor.clearance(position, self._router.radius)

    def _is_at(self, position: Point, goal: Point) -> bool:
        """A goal by a wall counts as reached from as near as the robot can get."""
        distance, radius = math.dist(position, goal), self._router.radius
        if distance > self._blur + 1.5 * radius:
            return False
        short = 1.5 * (radius - self._router.floor.clearance(goal, radius))
        vx, vy = self._safety.wish
        held = vx**2 + vy**2 <= 1e-4 and self.acting
        return distance <= self.motion.noise + 1e-3 + (short if held else 0.0)

    def _manoeuvre(self, position: Point, time: float) -> Course | None:
        if (course := self._traffic.manoeuvre) is None:
            return None
        in_sight = course.follow(position, self._room(position), self._stride)
        if not in_sight or course.remaining(position) < self._blur:
            self._traffic.arrive(time)
            return None
        return course

    def _surroundings(self) -> Surroundings:
        roadmap, safety = self._router.roadmap, self._safety
        assert roadmap is not None
        place = Surroundings(
            roadmap, self._now.position, safety.clearance, safety.berth, self._places
        )
        return place.barring(*self._fixtures.discs)

    def _steer(self, position: Point, course: Course, time: float, situation: Situation) -> Point:
        safety, places, aim = self._safety, self._places, course.aim
        distance, left = math.dist(position, aim), course.remaining(position) - safety.noise
        speed = min(self._speed, left * safety.gain, safety.walls.stopping_speed(GOAL_EASE * left))
        if distance < 1e-9 or speed <= 0:
            return safety.steer(position, 0.0, 0.0, places, False, situation)
        ex, ey = (aim[0] - position[0]) / distance, (aim[1] - position[1]) / distance
        ux, uy, turn = speed * ex, speed * ey, 0.0
        if places or situation.obstacles:
            turn = self._dodge(position, course, speed, time)
            if turn:
                cos, sin = math.cos(turn), math.sin(turn)
                ux, uy = ux * cos - uy * sin, uy * cos + ux * sin
        command = safety.steer(position, ux, uy, places, False, situation)
        vx, vy = safety.wish
        if vx * ex + vy * ey >= _SLOWED * speed or not places:
            self._free_at = time
        self._hindered = bool(places) and (turn is None or time > self._free_at + _SLOWED_SECONDS)
        return command

    def _dodge(self, position: Point, course: Course, speed: float, time: float) -> float | None:
        """At a comfortable berth if there is room for one, and else as close as it may."""
        blockers, motion = self._blockers(), self.motion
        (then, before), self._seen = self._seen, (time, self._places)
        end, aim = course.points[-1], course.aim
        if course.on_last_leg and any(math.dist(at, end) < size for at, size, _ in blockers):
            return None
        moves: list[Point] = []
        if time - then < 2 * motion.horizon and 8 * motion.noise < motion.top_speed * (time - then):
            moves = velocities(before, self._places, time - then, motion.top_speed)
        moves += [(0.0, 0.0)] * (len(blockers) - len(moves))
        radius = 0.98 * min(self._router.radius, self._room(position))
        for wide in (True, False) if self._safety.berth > self._safety.clearance else (True,):
            movers = [
                Mover(at, min(_BERTH * (berth if wide else size), math.dist(at, end)), move)
                for (at, size, berth), move in zip(blockers, moves, strict=True)
            ]
            if (
                turn := dodge(self._router.floor, radius, position, aim, speed, movers)
            ) is not None:
                return turn
        return None

    def _is_single_lane(self, point: Point, ahead: Point) -> bool:
        radius = 0.9 * self._router.radius
        return is_single_lane(self._router.floor, radius, self._safety.clearance, point, ahead)

    def _blockers(self) -> list[Blocker]:
        return self._navigator.blockers(self._places, self._situation)
