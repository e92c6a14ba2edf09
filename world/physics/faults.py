"""Bodies that do not do as they are told, sensors that fail, and things in the way."""

from msgspec.structs import replace

from ...broker.geometry import Point
from ...broker.limits import MAX_OBSTACLES
from ...broker.messages import Command
from .obstacles import Obstacle


class BodyFaults:
    """`jammed`, `slow` and `blind` list a robot once for each such fault that it has.

    `offsets` has the error in the position at which a robot senses itself.
    """

    def __init__(self) -> None:
        self.jammed: list[str] = []
        self.slow: list[str] = []
        self.blind: list[str] = []
        self.acting: set[str] = set()
        self.offsets: dict[str, Point] = {}
        self.obstacles: list[Obstacle] = []

    def outlines_near(self, place: Point, reach: float) -> tuple[Point, ...]:
        near = [obstacle for obstacle in self.obstacles if obstacle.gap(place) <= reach]
        return tuple(point for obstacle in near for point in obstacle.outline)[:MAX_OBSTACLES]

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
