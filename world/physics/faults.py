"""Bodies that do not do as they are told."""

from msgspec.structs import replace

from ...broker.messages import Command


class BodyFaults:
    """`jammed` and `slow` list a robot once for each such fault that it has."""

    def __init__(self) -> None:
        self.jammed: list[str] = []
        self.slow: list[str] = []
        self.acting: set[str] = set()

    def obeyed(self, robot: str, command: Command) -> Command:
        """What the body makes of a command."""
        if robot in self.jammed:
            command = replace(command, velocity=(0.0, 0.0))
        if robot in self.slow and command.action is not None:
            self.acting.add(robot)
            command = replace(command, action=None)
        return command

    def is_busy(self, robot: str) -> bool:
        """Whether the body is still at a slow action."""
        if robot in self.acting and robot not in self.slow:
            self.acting.remove(robot)
        return robot in self.acting
