"""The robots of a run, however they are hosted, and which of them truly run."""

import random
from typing import Protocol, runtime_checkable


def robot_id(number: int) -> str:
    """The id of the robot that a run starts as its `number`th, from 1."""
    return f"r{number:02d}"


class Host(Protocol):
    """Starts and ends robots. It never tells one robot about another."""

    def start(self, robot: str, robot_type: str) -> None: ...

    def kill(self, robot: str, silent: bool) -> None:
        """End it with no goodbye. If `silent`, its socket stays open for a while."""


class FaultHost(Host, Protocol):
    """A host that faults can act on."""

    def freeze(self, robot: str, frozen: bool) -> None: ...

    def set_clock_rate(self, robot: str, rate: float) -> None: ...

    def stop_broker(self, keep_retained: bool) -> None: ...

    def start_broker(self) -> None: ...


@runtime_checkable
class VirtualHost(Protocol):
    """A host that can also reach inside its robots."""

    def step_clock(self, robot: str, seconds: float) -> None:
        """Forward moves both of its clocks; anything else sets how far its wall clock is behind."""

    def break_plugin(self, robot: str, part: str, broken: bool) -> None: ...

    def limit_fetches(self, robot: str, keep: int, limited: bool) -> None:
        """A limit starts with a new connection."""


class RobotPool:
    """`types` holds every robot that was ever started; `running` those neither dead nor frozen."""

    host: Host

    def __init__(self, seed: int) -> None:
        self.types: dict[str, str] = {}
        self.running: dict[str, None] = {}
        self.frozen: set[str] = set()
        self._random = random.Random(f"{seed}/crew")

    def add(self, robot_type: str) -> str:
        robot = robot_id(len(self.types) + 1)
        self.types[robot] = robot_type
        self.revive(robot)
        return robot

    def revive(self, robot: str) -> None:
        if not self.exists(robot):
            self.running[robot] = None
            self.host.start(robot, self.types[robot])

    def kill(self, robot: str, silent: bool = False) -> None:
        if self.exists(robot):
            self.running.pop(robot, None)
            self.frozen.discard(robot)
            self.host.kill(robot, silent)

    def exists(self, robot: str) -> bool:
        return robot in self.running or robot in self.frozen

    def pick(self, named: tuple[str, ...], count: int) -> list[str]:
        """The `named` robots that exist, or else up to `count` running ones at random."""
        if named:
            return [robot for robot in dict.fromkeys(named) if self.exists(robot)]
        return sorted(self._random.sample(sorted(self.running), min(count, len(self.running))))
