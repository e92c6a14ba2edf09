"""What a history holds. Times are seconds since 1970, or since the start of a simulated run."""

from collections import defaultdict
from typing import Literal

from msgspec import Struct, field

from ...broker.messages import FloorPart

# Sums are kept for each period of this length, and a full history loses whole periods.
PERIOD_SECONDS = 600
CELL_METRES = 0.5


class JobRecord(Struct):
    """One sending of a job. It is "withdrawn" if it left the store with no result.

    A fleet that has lost its store counts sendings from 0 again, so they also differ by `stamp`,
    the time that their sender gave them. `changed` is when the history learned of its `state`.
    A time that nobody knows is None.
    """

    name: str
    fingerprint: int
    sending: int
    stamp: float | None
    state: Literal["waiting", "active", "done", "failed", "withdrawn"]
    changed: float
    robots: str = ""
    stops: str | None = None
    reason: str | None = None
    reported_by: str | None = None
    sent: float | None = None
    started: float | None = None
    ended: float | None = None

    @property
    def identity(self) -> tuple[str, int, int]:
        return self.name, self.fingerprint, self.sending


class Changes(Struct):
    """What is still to be written.

    `watches` has the end of each unbroken stretch of listening, by its start. `robot_seconds` is by
    period, robot and activity, and `wait_seconds` by period and cell.
    """

    jobs: list[JobRecord] = []
    watches: dict[float, float] = {}
    robot_seconds: defaultdict[tuple[int, str, str], float] = field(
        default_factory=lambda: defaultdict(float)
    )
    wait_seconds: defaultdict[tuple[int, int, int], float] = field(
        default_factory=lambda: defaultdict(float)
    )
    floor: FloorPart | None = None


class History(Struct):
    """All of a file, summed over its periods. It is `trimmed` if older ones were dropped."""

    fleet: str
    jobs: list[JobRecord]
    watches: list[tuple[float, float]]
    robot_seconds: dict[str, dict[str, float]]
    wait_seconds: dict[tuple[int, int], float]
    floor: FloorPart | None
    trimmed: bool
