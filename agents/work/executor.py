"""From a sensing to a command: hold the task, follow its behaviour, and move safely."""

import math
import random

from msgspec.structs import replace

from ...broker.geometry import Point
from ...broker.logs import LogThrottle
from ...broker.messages import Command, Config, Motion, RobotType, Sense, Task
from ..game.policy import Policy
from ..motion.navigation import Navigator
from ..motion.safety import SafetyFilter
from .behaviour import Behaviour, Move
from .capabilities import Capabilities

# Idle robots stop this far into the idle place, and leave its rim to those who deliver.
_REST_DEPTH = 0.6
_STAND = Move(None)


class Executor:
    """Everything about a robot that depends on its body and on the fleet's configuration."""

    def __init__(
        self,
        known: dict[str, type[Behaviour]],
        config: Config,
        motion: Motion,
        robot_type: RobotType,
        rng: random.Random,
        throttle: LogThrottle,
    ) -> None:
        self.task: str | None = None
        self.capabilities = Capabilities(
            known, replace(config, motion=motion), robot_type, rng, throttle
        )
        self.safety = SafetyFilter(
            robot_type.max_speed,
            motion.separation,
            motion.dt,
            domain=motion.domain,
            latency=motion.latency,
            noise=motion.noise,
            peer_speed=motion.top_speed,
            tie_break=rng.uniform(0, math.tau),
        )
        self.safety.log_context = throttle.context
        self._navigator = Navigator(self.safety)
        self._idle = config.idle
        self._behaviour: Behaviour | None = None
        self._found_at = 0.0

    def follow(self, tasks: dict[str, Task], now: float) -> None:
        """Match the store's tasks. One that vanished releases the robot."""
        self.capabilities.follow(tasks, now)
        if (
            self.task is not None
            and self.capabilities.behaviours.get(self.task) is not self._behaviour
        ):
            self.release()

    def take(self, task: str, sense: Sense) -> None:
        self.task, self._behaviour = task, self.capabilities.behaviours[task]
        self._found_at = sense.time
        self._behaviour.start(sense)

    def release(self) -> None:
        self.task = self._behaviour = None

    def reconsider(self, policy: Policy, tasks: dict[str, Task], sense: Sense) -> None:
        """Let the policy end a search."""
        if self.task is not None and self._behaviour is not None and self._behaviour.searching:
            others = [tasks[name] for name in self.capabilities.behaviours if name != self.task]
            if not sense.carrying and policy.gives_up(
                tasks[self.task], sense.time - self._found_at, others
            ):
                self.release()

    def answer(self, sense: Sense, tasks: dict[str, Task]) -> Command:
        move = None
        if self.task is not None and self._behaviour is not None:
            if sense.task != self.task:
                sense = replace(sense, carrying=False, reading={})
            move = self._behaviour.step(tasks[self.task], sense)
            if not self._behaviour.searching:
                self._found_at = sense.time
            if move is None:
                self.release()
        goal, action = move or self._rest(sense.position)
        velocity = self._navigator.velocity(sense.position, goal, sense.neighbours, sense.time)
        return Command(tick=sense.tick, velocity=velocity, task=self.task, action=action)

    def _rest(self, position: Point) -> Move:
        idle = self._idle
        if idle is None or math.dist(position, idle.centre) <= _REST_DEPTH * idle.radius:
            return _STAND
        return Move(idle.centre)
