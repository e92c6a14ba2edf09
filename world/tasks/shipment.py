"""What truly became of one job."""

from dataclasses import dataclass, field

from ...broker.messages import Job
from ..physics.body import SimulatedBody


@dataclass(slots=True, eq=False)
class Trip:
    """One carrying out of a job, from its first action on.

    `visitors` has, for each stop with an action, the bodies that performed it. At `tended_at`, a
    robot was last on it.
    """

    sending: int
    tended_at: float
    visitors: dict[int, list[SimulatedBody]] = field(default_factory=dict[int, list[SimulatedBody]])
    delivered_at: float | None = None


@dataclass(slots=True, eq=False)
class Shipment:
    """A job may be carried out once for each of its `sendings`.

    Attributes:
        cleared_at: When it was last taken out of the broker.
        owed_since: It was sent anew, after a clearing at this time that robots must have heard.
        replaces: The trip of other stops that was under way when these came, and that time.
    """

    name: str
    job: Job
    released_at: float
    sendings: int = 0
    trips: list[Trip] = field(default_factory=list[Trip])
    cleared_at: float | None = None
    owed_since: float | None = None
    replaces: tuple[Trip, float] | None = None

    @property
    def actions(self) -> list[int]:
        return [index for index, stop in enumerate(self.job.stops) if stop.action is not None]

    @property
    def trip(self) -> Trip | None:
        """That of the present sending, once it has begun."""
        return self.trips[-1] if self.trips and self.trips[-1].sending >= self.sendings else None

    @property
    def deliveries(self) -> list[Trip]:
        return [trip for trip in self.trips if trip.delivered_at is not None]
