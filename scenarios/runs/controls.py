"""What the live page's buttons do to a run."""

from ...broker.errors import InputError
from ...broker.limits import MAX_ROBOTS
from ..schema import AddWork
from .simulation import Simulation

_CARGO_UNITS = 10


class RunControls:
    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        tasks = simulation.scenario.tasks
        self._depot = next(
            (name for name, table in tasks.items() if table["kind"] == "cargo"), None
        )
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

    def _started(self) -> Simulation:
        if self._simulation.world.tick == 0:
            raise InputError("the run has not started yet")
        return self._simulation
