"""What the live page's buttons do to a run."""

from ..broker.errors import InputError
from ..broker.limits import MAX_ROBOTS
from .schema import AddWork
from .stage import Stage

_CARGO_UNITS = 10


class StageControls:
    def __init__(self, stage: Stage) -> None:
        self._stage = stage
        tasks = stage.scenario.tasks
        self._depot = next(
            (name for name, table in tasks.items() if table["kind"] == "cargo"), None
        )
        self.has_cargo = self._depot is not None

    def kill(self, robot: str) -> None:
        stage = self._started()
        if not stage.crew.exists(robot):
            raise InputError(f"{robot} is not a running robot of this run")
        stage.crew.kill(robot)
        stage.crew_changed(f"killed: {robot}")

    def add(self) -> None:
        stage = self._started()
        if len(stage.world.yard.bodies) >= MAX_ROBOTS:
            raise InputError(f"a fleet holds at most {MAX_ROBOTS} robots")
        stage.crew_changed(f"joining: {stage.join(1, None)[0]}")

    def drop_cargo(self) -> None:
        if self._depot is None:
            raise InputError("this scenario has no cargo")
        self._started().change_task(AddWork(at=0, task=self._depot, amount=_CARGO_UNITS))

    def _started(self) -> Stage:
        if self._stage.world.tick == 0:
            raise InputError("the run has not started yet")
        return self._stage
