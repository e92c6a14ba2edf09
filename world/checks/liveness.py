"""Checks that work goes on, and goes on at the pace of the rounds."""

import math

from ...broker.geometry import Point
from ...broker.messages import State
from .truth import Truth

# Clocks may run a fifth fast, and a lease's worth of reports may arrive at once.
_DRAWS_PER_ROUND = 1.25
# An equilibrium that leaves a quarter of a robot wanted is drawn within 80 rounds, all but surely.
_WANTED = 0.25
_PATIENT_ROUNDS = 80
_STILL_SECONDS = 30.0
_FREE_TO_START = ("harvest", "cargo", "swap")


class DrawPace:
    """No robot draws more than once a round."""

    def __init__(self, world: Truth) -> None:
        self._world = world
        self._round, self._lease = math.inf, 0.0
        self._allowance: dict[str, tuple[float, int, float]] = {}

    def hear(self, robot: str, state: State, now: float) -> None:
        rules = self._world.config.rules
        # A robot that is cut off plays by the rules that it last heard.
        self._round, self._lease = min(self._round, rules.round), max(self._lease, rules.lease)
        burst = 2 + self._lease / self._round
        left, draws, then = self._allowance.get(robot, (burst, state.draws, now))
        left += _DRAWS_PER_ROUND * (now - then) / self._round - max(state.draws - draws, 0)
        self._allowance[robot] = (min(max(left, 0.0), burst), state.draws, now)
        if left < 0:
            text = f"{robot} draws more than once a round"
            self._world.invariants.report("rounds", robot, self._world.time, text)


class Progress:
    """In a healthy fleet, idle robots take work that wants them, and busy ones get somewhere."""

    def __init__(self, world: Truth) -> None:
        self._world = world
        self._started_at = self._moved_at = 0.0
        self._tasks: dict[str, str | None] = {}
        self._places: dict[str, Point] = {}
        self._signals: dict[str, float] = {}

    def excuse(self) -> None:
        self._started_at = self._moved_at = self._world.time

    def check(self, states: dict[str, State], loads: dict[str, int]) -> None:
        world, time = self._world, self._world.time
        tasks = {robot: state.task for robot, state in states.items()}
        if tasks != self._tasks or not self._work_wants_a_robot(tasks, loads):
            self._tasks, self._started_at = tasks, time
        if self._gets_somewhere(tasks):
            self._moved_at = time
        round_seconds = world.config.rules.round * world.config.speed
        if time > self._started_at + max(_PATIENT_ROUNDS * round_seconds, _STILL_SECONDS):
            world.invariants.report("progress", "idle", time, "work waits while robots stay idle")
        if time > self._moved_at + _STILL_SECONDS:
            world.invariants.report("progress", "busy", time, "every busy robot is stuck")

    def _work_wants_a_robot(self, tasks: dict[str, str | None], loads: dict[str, int]) -> bool:
        world = self._world
        if world.config.rules.policy not in ("paper", "adaptive"):
            return False  # Other policies promise no equilibrium.
        return any(
            entry.gamma * (1 - entry.dynamics.signal - cost) - loads.get(name, 0) >= _WANTED
            for robot, task in tasks.items()
            if task is None and robot not in world.body_faults.jammed
            for name, cost in self._costs(robot).items()
            if (entry := world.tasks.entries.get(name))
        )

    def _costs(self, robot: str) -> dict[str, float]:
        """Those that it declares, and those that are known even if it declares none."""
        world, lease = self._world, self._world.store.robots.get(robot)
        costs = dict(lease.record.costs) if lease else {}
        if (body := world.physics.bodies.get(robot)) is not None:
            robot_type = world.config.types[body.type]
            for name, entry in world.tasks.entries.items():
                kind, fixed = entry.dynamics.kind, robot_type.costs
                if kind in _FREE_TO_START and not {name, kind} & {*robot_type.cannot}:
                    costs.setdefault(name, fixed.get(name, fixed.get(kind, 0.0)))
        return costs

    def _gets_somewhere(self, tasks: dict[str, str | None]) -> bool:
        """A busy robot left its place, a signal rose, or no robot has work that can end."""
        world, entries = self._world, self._world.tasks.entries
        before, self._signals = self._signals, {n: e.dynamics.signal for n, e in entries.items()}
        rose = any(signal > before.get(name, 1.0) for name, signal in self._signals.items())
        places = {
            body.id: body.position
            for body in world.physics.bodies.values()
            if (entry := entries.get(tasks.get(body.id) or ""))
            and entry.dynamics.kind != "visit"
            and body.id not in world.body_faults.jammed
        }
        spacing = world.config.motion.spacing
        moved = any(
            math.dist(place, self._places.setdefault(robot, place)) > spacing
            for robot, place in places.items()
        )
        if moved:
            self._places = places
        return rose or moved or not places
