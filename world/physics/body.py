"""A simulated body, as it truly is."""

import math
from dataclasses import dataclass, field

from ...broker.differential import DifferentialDrive
from ...broker.geometry import Point
from ...broker.messages import Command

# No real robot reverses exactly in line, and one that did would never swing round.
_MOST_ASTERN = math.pi - 0.01


@dataclass(slots=True, eq=False)
class SimulatedBody:
    """`task` and `action` are those of its robot's last command; `load` names the task that it
    carries something for. `odometer` is in metres. Only a body with a `max_acceleration` has a
    `velocity`; `course` is its last motion or, if it has `wheels`, the way that it faces. It
    `yields` if its agent keeps the rule of approach, which those of the first release do not know;
    `unyielding` indexes such `neighbours`. On a floor, `departure` is where its next move starts.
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
    wheels: DifferentialDrive | None = None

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

    def roll(self, command: Point, seconds: float) -> float:
        """Move on two wheels, whose axle trails the centre. Returns the new speed."""
        assert self.wheels is not None
        wheels, heading, (x, y) = self.wheels, self.heading, self.position
        vx, vy = wheels.velocity(*wheels.twist(command, heading), heading)
        if self.velocity is None:
            self.position, speed = (x + vx * seconds, y + vy * seconds), math.hypot(vx, vy)
            self.odometer += speed * seconds
        else:
            speed = self.accelerate((vx, vy), seconds)
        dx, dy = self.position[0] - x, self.position[1] - y
        way = math.atan2(dy, dx)
        # The axle follows a tractrix.
        lag = min(max(math.remainder(heading - way, math.tau), -_MOST_ASTERN), _MOST_ASTERN)
        shrink = math.exp(-math.hypot(dx, dy) / wheels.lookahead)
        heading = way + 2 * math.atan(math.tan(lag / 2) * shrink) if dx or dy else heading
        self.course = math.cos(heading), math.sin(heading)
        return speed
