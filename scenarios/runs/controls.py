"""What the live page's buttons do to a run."""

from itertools import count

from ...broker.errors import InputError
from ...broker.geometry import Point
from ...broker.limits import MAX_JOBS, MAX_ROBOTS
from ..schema import AddWork, JobRow
from .simulation import Simulation

_CARGO_UNITS = 10


class RunControls:
    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        tasks = simulation.scenario.tasks
        self._depot = next(
            (name for name, table in tasks.items() if table["kind"] == "cargo"), None
        )
        self._numbers = count(1)
        self.has_cargo = self._depot is not None

    def kill(self, robot: str) -> None:
        simulation = self._started()
        if not simulation.pool.exists(robot):
            raise InputError(f"{robot} is not a running robot of this run")
        simulation.pool.kill(robot)
        simulation.robots_changed(f"killed: {robot}")

    def add(self) -> None:
        simulation = self._started()
        if len(simulation.world.physics.bodies) >= MAX_ROBOTS:
            raise InputError(f"a fleet holds at most {MAX_ROBOTS} robots")
        simulation.robots_changed(f"joining: {simulation.join(1, None)[0]}")

    def drop_cargo(self) -> None:
        if self._depot is None:
            raise InputError("this scenario has no cargo")
        self._started().change_task(AddWork(at=0, task=self._depot, amount=_CARGO_UNITS))

    def add_job(self, start: Point, end: Point) -> None:
        world = self._started().world
        (from_x, from_y), (to_x, to_y) = places = [
            (round(x, 2), round(y, 2)) for x, y in (start, end)
        ]
        if (domain := world.config.motion.domain) and min(map(domain.depth, places)) < 0:
            raise InputError("a stop lies outside the domain")
        floor, radius = world.invariants.floor, world.config.motion.separation / 2
        if floor and any(floor.clearance(place, radius) < radius for place in places):
            raise InputError("a stop lies in a wall, or too near one for a robot")
        if len(world.shipments.unended()) >= MAX_JOBS:
            raise InputError(f"the queue is at its limit of {MAX_JOBS} jobs")
        names = (f"job-{number}" for number in self._numbers)
        name = next(name for name in names if world.shipments.ledger.key_for(name) is None)
        row = JobRow(name=name, from_x=from_x, from_y=from_y, to_x=to_x, to_y=to_y)
        world.shipments.send(name, row.as_job(), world.time)
        self._simulation.announce("event", f"{name} added")

    def _started(self) -> Simulation:
        if self._simulation.world.tick == 0:
            raise InputError("the run has not started yet")
        return self._simulation
