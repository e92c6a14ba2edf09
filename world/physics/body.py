"""A simulated body, as it truly is."""

import math
from dataclasses import dataclass, field

from ...broker.geometry import Point
from ...broker.messages import Command


@dataclass(slots=True, eq=False)
class SimulatedBody:
    """`task` and `action` are those of its robot's last command; `load` names the task that it
    carries something for. `odometer` is in metres. Only a body with a `max_acceleration` has a
    `velocity`; `course` is any body's last motion. It `yields` if its agent keeps the rule of
    approach, which those of the first release do not know; `unyielding` indexes such `neighbours`.
    On a floor, `departure` is where its next move starts.
    """

    id: str
    type: str
    max_speed: float
    position: Point
    home: Point
    task: str | None = None
    action: str | None = None
    load: str | None = None
    odometer: float = 0.0
    command: Command | None = None
    heard: float = 0.0
    last_answer: float = -math.inf
    neighbours: list[Point] = field(default_factory=list[Point])
    reading: dict[str, float] = field(default_factory=dict[str, float])
    separation: float = 0.0
    max_acceleration: float | None = None
    velocity: Point | None = None
    course: Point = (1.0, 0.0)
    departure: Point | None = None
    yields: bool = True
    unyielding: tuple[int, ...] = ()

    @property
    def heading(self) -> float:
        """Radians, anticlockwise from +x."""
        return math.atan2(self.course[1], self.course[0])

    def accelerate(self, command: Point, seconds: float) -> float:
        """Move on while the velocity turns straight toward `command`. Returns the new speed."""
        assert self.velocity is not None and self.max_acceleration is not None
        (vx, vy), (ux, uy), (x, y) = self.velocity, command, self.position
        ramp = math.hypot(ux - vx, uy - vy) / self.max_acceleration
        if ramp > seconds:
            ux, uy, ramp = vx + (ux - vx) * seconds / ramp, vy + (uy - vy) * seconds / ramp, seconds
        dx, dy = ux * seconds + (vx - ux) * ramp / 2, uy * seconds + (vy - uy) * ramp / 2
        self.position, self.velocity = (x + dx, y + dy), (ux, uy)
        if dx or dy:
            self.course = dx, dy
            self.odometer += math.hypot(dx, dy)
        return math.hypot(ux, uy)
