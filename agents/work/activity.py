"""What a robot is doing, be that a task, a job or nothing, and what that asks of its body."""

from abc import ABC, abstractmethod

from msgspec import Struct

from ...broker.geometry import Point
from ...broker.messages import JobStep, Perform, Sense
from ..progress.monitor import JAMMED, Stall
from ..progress.reason import Reason


class Intent(Struct, frozen=True, gc=False):
    """What an activity wants in one step.

    Attributes:
        goal: Where to head; None stands still.
        action: What a task asks of the body meanwhile.
        perform: What a job asks of it.
        holds_position: Whether it is at work on the spot, and so can make way for nobody.
        reason: Why it is not getting nearer, if the activity knows.
        job: How far it is with its job, for its record.
    """

    goal: Point | None = None
    action: str | None = None
    perform: Perform | None = None
    holds_position: bool = False
    reason: Reason | None = None
    job: JobStep | None = None


class Ended(Struct, frozen=True):
    """The activity is over. After a `failure` the robot `shuns` that work for a while."""

    failure: str | None = None
    shuns: bool = True


class Activity(ABC):
    """`name` is that of its task or job, and `failures` counts the robot's last tries at it.

    It `is_binding` while others count on the robot, which then does not play for other work.
    """

    name: str | None = None
    failures = 0
    is_binding = False

    @abstractmethod
    def step(self, sense: Sense, now: float) -> Intent | Ended:
        """Called for each sensing, unless the robot is halted."""

    def suspend(self, intent: Intent) -> Intent:
        """In place of `step` while the robot is halted: what is left of its last `intent`."""
        return Intent(holds_position=intent.holds_position)

    def is_wanted(self, sense: Sense) -> bool:
        """Asked when the store's tasks or the jobs on offer have changed."""
        return True

    def is_committed(self, sense: Sense) -> bool:
        """Whether it has begun something that it must not drop."""
        return False

    def ending(self) -> tuple[Point, float] | None:
        """Where the robot will be free and the cost of the work until then, if that is known."""
        return None

    def is_productive(self, sense: Sense) -> bool:
        """Whether the work has got on since the last check, even if the robot has got no nearer."""
        return False

    def stalled(self, stall: Stall, sense: Sense, now: float) -> Ended | None:
        """Each failure doubles its patience, so that a long way round is found in the end."""
        if stall.jammed:
            return Ended(JAMMED.detail, shuns=False)  # A jam keeps it from all work anyway.
        if stall.seconds >= stall.patience * 2**self.failures:
            return Ended("it found no way to its goal")
        return None
