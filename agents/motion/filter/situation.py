"""What the filter must know of one step, beyond the positions of robots."""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from ....broker.geometry import Point


class Margin(NamedTuple):
    """What is known of one neighbour. Distances are centre to centre.

    `keep` is the distance to keep, and nearer than `overlap` the two surely overlap. Its position
    is `age` seconds older than the robot's own. It `yields` if it keeps the rule of approach.
    """

    keep: float
    overlap: float
    speed: float
    age: float = 0.0
    yields: bool = True


class Situation(NamedTuple):
    """Unless it gets a new command, the body's velocity stays within `speed`, and in the convex
    hull of zero and `velocities`. It has not exceeded `recent_speed` in the last `recent` seconds.
    `margins` has one entry for each neighbour, or is None if all are alike. No command may be
    above `top_speed`.
    """

    velocities: Sequence[Point]
    speed: float
    obstacles: Sequence[Point] = ()
    margins: Sequence[Margin] | None = None
    recent_speed: float = 0.0
    recent: float = 0.0
    top_speed: float = inf
