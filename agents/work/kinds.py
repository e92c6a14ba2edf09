"""How a robot does each built-in kind of task."""

import math
import random

from msgspec import Struct

from ...broker.errors import InputError
from ...broker.geometry import Point
from ...broker.messages import Config, NonNegative, Positive, Real, Sense, Task, Vector
from .behaviour import STAND, Behaviour, Move

_FARTHEST_COST, _HALF_COST_METRES = 0.05, 50.0
_NAMES_OF_PLACES = {
    *("x", "y", "xy", "lat", "lon", "lng", "long", "latitude", "longitude"),
    *("pos", "position", "place", "point", "goal", "location", "coordinates"),
}


class Visit(Behaviour):
    """Go to (x, y), if the task has a place, and stay until its signal is 1.

    The cost is the distance over `span`, which by default is the diameter of the domain. With
    neither, it rises with distance but stays small: the nearest robot goes, however far that is.
    """

    kind = "visit"
    _works_from_afar = False

    class Place(Struct):
        x: Real | None = None
        y: Real | None = None
        span: Positive | None = None

    Params = Place

    def __init__(self, task: Task, config: Config, rng: random.Random) -> None:
        super().__init__(task, config, rng)
        x, y, domain = self.params.x, self.params.y, config.motion.domain
        self.place = None if x is None or y is None else (x, y)
        self._span: float | None = self.params.span or (domain.diameter if domain else None)
        if self.place is None:
            given = [key for key, value in task.params.items() if value is not None]
            if hints := [key for key in given if key.strip().lower() in _NAMES_OF_PLACES]:
                raise InputError(f"a place needs both 'x' and 'y', in metres; it has {hints}")
        elif domain and not self._works_from_afar and domain.depth(self.place) < -1e-9:
            raise InputError(f"its place ({x:g}, {y:g}) lies outside the domain")

    def cost(self, position: Point) -> float:
        if self.place is None:
            return 0.0
        distance = self._route_length(position, self.place)
        if self._span is None and distance < math.inf:
            return _FARTHEST_COST * distance / (distance + _HALF_COST_METRES)
        return distance / (self._span or 1.0)

    def step(self, task: Task, sense: Sense) -> Move | None:
        return None if task.signal >= 1 else Move(self.place)


class Monitor(Visit):
    """Stay at a site until the body reads no backlog, which needs no store."""

    kind = "site"
    _works_from_afar = True

    def step(self, task: Task, sense: Sense) -> Move | None:
        if "backlog" not in sense.reading:
            return super().step(task, sense)
        return Move(self.place) if sense.reading["backlog"] > 0 else None


class _Fetch(Behaviour):
    """Fetch one load and bring it to the colony, which is the fleet's idle place."""

    def __init__(self, task: Task, config: Config, rng: random.Random) -> None:
        super().__init__(task, config, rng)
        self._colony: Point = config.idle.centre if config.idle else (0.0, 0.0)
        self._delivery = Move(self._colony, "deliver")
        self._laden = False

    def start(self, sense: Sense) -> None:
        self._laden = False

    def step(self, task: Task, sense: Sense) -> Move | None:
        if sense.carrying:
            self._laden, self.searching = True, False
            return self._delivery
        return None if self._laden else self.fetch(sense)

    def fetch(self, sense: Sense) -> Move | None:
        return None


class Harvest(_Fetch):
    """Walk at random until a source is in sight, starting from a noisy memory of the last one."""

    kind = "harvest"

    class Search(Struct):
        sight: Positive = 5.0
        memory_noise: NonNegative = 0.35

    Params = Search

    def __init__(self, task: Task, config: Config, rng: random.Random) -> None:
        super().__init__(task, config, rng)
        self._memory: Point | None = None
        self._leg = STAND
        self._give_up_at = 0.0
        self._spacing = config.motion.spacing

    def start(self, sense: Sense) -> None:
        super().start(sense)
        self._leg = STAND
        self.retry(sense)

    def retry(self, sense: Sense) -> None:
        if self._memory is not None:
            sigma = self.params.memory_noise * math.dist(self._memory, self._colony)
            x, y = (self.random.gauss(axis, sigma) for axis in self._memory)
            self._head_for((x, y), sense)

    def fetch(self, sense: Sense) -> Move:
        self.searching = not sense.reading
        if not self.searching:
            self._memory = (sense.reading.get("x", 0.0), sense.reading.get("y", 0.0))
            return Move(self._memory, "pick")
        if (
            (waypoint := self._leg.goal) is None
            or math.dist(sense.position, waypoint) < self._spacing
            or sense.time > self._give_up_at
        ):
            (x, y), heading = sense.position, self.random.uniform(0, math.tau)
            leg = self.params.sight
            self._head_for((x + leg * math.cos(heading), y + leg * math.sin(heading)), sense)
        return self._leg

    def _head_for(self, point: Point, sense: Sense) -> None:
        motion = self.config.motion
        waypoint = motion.domain.clamp(point, motion.spacing) if motion.domain else point
        self._leg = Move(waypoint)
        # Another body may stand on the waypoint, so a leg has a time limit.
        body = self.config.types.get(sense.type)
        speed = body.max_speed if body else motion.top_speed
        metres = self._route_length(sense.position, waypoint)
        self._give_up_at = sense.time + 2 * metres / speed + 2 if metres < math.inf else -math.inf


class Carry(_Fetch):
    """Bring one unit from the depot. A robot that finds the depot empty is done."""

    kind = "cargo"

    class Depot(Struct):
        depot: Vector

    Params = Depot

    def fetch(self, sense: Sense) -> Move | None:
        self.searching = True
        return None if sense.reading.get("stock") == 0 else Move(self.params.depot, "pick")


class Cross(Behaviour):
    """Head for the goal that the body reads, and hold it."""

    kind = "swap"

    def step(self, task: Task, sense: Sense) -> Move:
        goal = sense.reading
        return Move((goal["x"], goal["y"]) if "x" in goal and "y" in goal else None)
