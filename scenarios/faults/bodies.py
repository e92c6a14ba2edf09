"""Faults of bodies, of their sensors and of their surroundings."""

import math
import random
from collections.abc import Callable

from ...broker.geometry import Point
from ...world.physics.obstacles import Obstacle
from ...world.world import World
from . import kinds as faults
from .operator import Life

_RETRY_SECONDS = 0.5


class BodyInjector:
    def __init__(self, world: World, schedule: Callable[[float, Callable[[], None]], None]) -> None:
        self._world = world
        self._schedule = schedule
        self._random = random.Random(f"{world.config.seed}/bodies")
        self._noises: list[tuple[float, list[str]]] = []

    def life(self, fault: faults.BodyFault, robots: list[str]) -> Life:
        truth = self._world.body_faults
        if isinstance(fault, faults.PositionNoise):
            return self._blur(robots, fault.metres)
        if isinstance(fault, faults.PositionJump):
            return self._jump([robot for robot in robots if robot not in truth.blind], fault.metres)
        if isinstance(fault, faults.Loading):
            return self._load(robots)
        if isinstance(fault, faults.Blind):
            self.end_jumps(robots)
            return _afflict(truth.blind, robots)
        return _afflict(truth.jammed if isinstance(fault, faults.Jam) else truth.slow, robots)

    def end_jumps(self, robots: list[str]) -> None:
        """After a gap in its sensings, no robot could tell a false position from a true one."""
        for robot in robots:
            self._world.body_faults.offsets.pop(robot, None)

    def obstruct(self, fault: faults.Obstruction) -> Life:
        world, obstacle = self._world, Obstacle((fault.x, fault.y), fault.radius)
        obstacles, motion, is_due = world.body_faults.obstacles, world.config.motion, True

        def put_down() -> None:
            if not is_due:
                return
            room = motion.spacing + motion.stopping_gap
            if all(obstacle.gap(body.position) > room for body in world.physics.bodies.values()):
                obstacles.append(obstacle)
            else:
                self._schedule(world.time + _RETRY_SECONDS, put_down)

        put_down()
        yield []
        is_due = False
        if obstacle in obstacles:
            obstacles.remove(obstacle)

    def _load(self, robots: list[str]) -> Life:
        loads, bodies = self._world.shipments.loads, self._world.physics.bodies
        free = [
            body
            for body in map(bodies.get, robots)
            if body and body.command and body.task is None and not loads.may_carry(body)
        ]
        loads.carried |= dict.fromkeys(free, "")
        yield [body.id for body in free]
        for body in free:
            if loads.carried.get(body) == "":
                loads.unload(body)

    def _jump(self, robots: list[str], metres: float) -> Life:
        for robot in robots:
            angle = self._random.uniform(0, math.tau)
            offset: Point = metres * math.cos(angle), metres * math.sin(angle)
            self._world.body_faults.offsets[robot] = offset
        yield robots
        self.end_jumps(robots)

    def _blur(self, robots: list[str], metres: float) -> Life:
        self._noises.append((metres, robots))
        self._apply_noises()
        yield robots
        self._noises.remove((metres, robots))
        self._apply_noises()

    def _apply_noises(self) -> None:
        self._world.noise = {robot: bound for bound, hit in sorted(self._noises) for robot in hit}


def _afflict(afflicted: list[str], robots: list[str]) -> Life:
    afflicted += robots
    yield robots
    for robot in robots:
        afflicted.remove(robot)
