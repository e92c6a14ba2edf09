"""What goes into a review of a robot's route, and what comes out of it."""

from collections.abc import Sequence
from typing import NamedTuple

from ...progress.reason import Reason
from ...routes.planner import Fork
from ...routes.route import Route
from ..space.reservations import Rank
from .others import Other


class Pace(NamedTuple):
    """The robot's motion. Indices are those of its route's points.

    It cannot stop before `commit`. A new route would leave the old one at `fork`, in a curve if it
    `curves`. If it is at a standstill, it `waits_for` that robot.
    """

    commit: int
    fork: int
    curves: bool
    waits_for: str | None = None


class Review(NamedTuple):
    """`route` is the one that the robot is on, and `time` is the fleet's."""

    route: Route
    pace: Pace
    fork: Fork
    others: Sequence[Other]
    time: float

    def commit_on(self, route: Route) -> int:
        """The point by which the robot can stop, on its own route or on a new one."""
        return min(self.pace.commit - self.route.index + route.index, route.last)


class Decision(NamedTuple):
    """The robot shows its `route` up to the point `end`, and asks for it up to `limit`.

    `reason` is why it goes no farther, or why it is not heading for its goal.
    """

    route: Route
    limit: int
    end: int
    rank: Rank
    reason: Reason | None = None
    stays: bool = False
