"""A simulated body, as it truly is."""

import math
from dataclasses import dataclass, field

from ...broker.geometry import Point
from ...broker.messages import Command


@dataclass(slots=True, eq=False)
class SimulatedBody:
    """`task` and `action` are those of its robot's last command; `load` names the task that it
    carries something for. `odometer` is in metres.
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
