"""What in the world can explain that a robot, a task or a job does not get on."""

import math
from collections import Counter
from collections.abc import Collection, Iterable
from itertools import pairwise

from ...broker.geometry import Point
from ...broker.topics import EVERYBODY
from ..physics.body import SimulatedBody
from .free_space import FreeSpace
from .truth import Truth

# A planner may keep this share of a body's radius more from walls.
_WALL_MARGIN = 0.25


class Hindrances:
    """After `update`, each body is either one of the `able` or one of the `obstacles`.

    An obstacle is dead or jammed, a fault acts on its robot, or it is only `paused`. It keeps
    others `keep_out` from itself. The fleet `is_settled` if no fault acts on more than bodies, and
    neither the obstacles nor the faults have changed for two leases.

    Where a method takes `patient`, it leaves out the paused, since to wait for those is no failure.
    """

    def __init__(self, world: Truth, keep_out: float) -> None:
        self.able: dict[str, SimulatedBody] = {}
        self.obstacles: dict[str, SimulatedBody] = {}
        self.paused: set[str] = set()
        self.is_settled = False
        self.keep_out = keep_out
        self._world = world
        self._faults = Counter[str]()
        self._until: dict[str, float] = {}
        self._lease = 0.0
        self._changed_at = 0.0
        self._members: object = None
        self._answered = self._asked = 0
        self._spaces: dict[float, FreeSpace] = {}
        self._spaces_for: list[Point] = []

    def begin(self, robots: Iterable[str]) -> None:
        """A fault starts to act on these robots, or on `EVERYBODY`."""
        self._faults.update(robots)
        self.is_settled = self.is_settled and not self._faults

    def end(self, robots: Collection[str]) -> None:
        self._faults -= Counter(robots)
        self._until |= dict.fromkeys(robots, self._world.time + 2 * self._lease)

    def update(self, running: Collection[str]) -> None:
        world, time, physics = self._world, self._world.time, self._world.physics
        self._lease = max(self._lease, world.config.rules.lease * world.config.speed)
        self._until = {robot: until for robot, until in self._until.items() if until > time}
        hit = self._faults.keys() | self._until.keys()
        # In real time, a machine that is too slow holds up every robot.
        if physics.asked - self._asked > 2 * (physics.answered - self._answered) and world.live:
            hit.add(EVERYBODY)
        self._answered, self._asked = physics.answered, physics.asked
        broken, pauses = hit.union(world.body_faults.jammed), world.store.pauses
        self.able, self.obstacles, self.paused = {}, {}, set()
        for robot, body in physics.bodies.items():
            if robot not in running or robot in broken or EVERYBODY in broken:
                self.obstacles[robot] = body
            elif pauses and (pauses.get(robot) or pauses.get(EVERYBODY)):
                self.obstacles[robot] = body
                self.paused.add(robot)
            else:
                self.able[robot] = body
        members = self.able, self.obstacles, [*world.body_faults.obstacles]
        if members != self._members:
            self._members, self._changed_at = members, time
        self.is_settled = not hit and time >= self._changed_at + 2 * self._lease

    def is_sound(self, robot: str) -> bool:
        return robot in self.able or robot in self.paused

    def taken_places(self, patient: bool) -> list[Point]:
        """Where things and obstacles stand, and the space that those have asked for."""
        world = self._world
        places = [at for one in world.body_faults.obstacles for at in (one.centre, *one.outline)]
        for robot, body in self.obstacles.items():
            if patient and robot in self.paused:
                continue
            places.append(body.position)
            if (state := world.states.get(robot)) and (reserved := state.reservation):
                path = reserved.path[: max(reserved.asked, reserved.held)]
                places += _along(path, self.keep_out / 2)
        return places

    def is_covered(self, place: Point, reach: float = 0.0, patient: bool = False) -> bool:
        """Whether an obstacle keeps robots from somewhere within `reach` of `place`."""
        taken = self.taken_places(patient)
        return any(math.dist(place, at) < self.keep_out + reach for at in taken)

    def has_route(
        self, body: SimulatedBody, place: Point, tolerance: float, patient: bool = False
    ) -> bool:
        """Whether walls and obstacles leave a way. It may take a second, so ask it last."""
        floor, motion = self._world.invariants.floor, self._world.config.motion
        if motion.domain is not None and motion.domain.depth(place) < -tolerance:
            return False
        if floor is None:
            return True
        if (places := self.taken_places(patient)) != self._spaces_for:
            self._spaces, self._spaces_for = {}, places
        radius = (1 + _WALL_MARGIN) * body.separation / 2 + 2 * motion.noise
        if radius not in self._spaces:
            self._spaces[radius] = FreeSpace(floor, radius, places, self.keep_out)
        return self._spaces[radius].joins(body.position, place, tolerance)


def _along(path: tuple[Point, ...], step: float) -> list[Point]:
    points = list(path[:1])
    for (ax, ay), (bx, by) in pairwise(path):
        count = min(math.ceil(math.hypot(bx - ax, by - ay) / step), 1000)
        points += [
            (ax + (bx - ax) * n / count, ay + (by - ay) * n / count) for n in range(1, count + 1)
        ]
    return points
