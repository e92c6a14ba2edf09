"""Naming what keeps a robot from a job's stop, for the job's sender."""

import math
from collections.abc import Collection

from ....broker.geometry import Point
from ....broker.messages import Sense
from ..navigation import Navigation


def as_text(point: Point) -> str:
    return f"({point[0]:.2f}, {point[1]:.2f})"


def on_the_place(
    place: Point, sense: Sense, navigation: Navigation, at_work: Collection[Point]
) -> str | None:
    """The body or the obstacle that stands on `place`, but for the live robots `at_work`."""
    for body in navigation.occupants(place):
        if all(math.dist(body, robot) > navigation.clearance / 2 for robot in at_work):
            return f"a body at {as_text(body)}"
    point = min(sense.obstacles, key=lambda point: math.dist(point, place), default=None)
    if point is not None and math.dist(point, place) < navigation.clearance:
        return f"an obstacle at {as_text(point)}"
    return None


def in_the_way(sense: Sense, navigation: Navigation) -> str:
    """For a robot that gets no nearer, and whose driver does not know why."""
    things = [(math.dist(at, sense.position), "an obstacle", at) for at in sense.obstacles]
    things += [(math.dist(at, sense.position), "a body", at) for at in sense.neighbours]
    if things and (nearest := min(things))[0] < 2 * navigation.clearance:
        return f"it found no way past {nearest[1]} at {as_text(nearest[2])}"
    return "it found no way to its next stop"
