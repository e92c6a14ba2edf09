"""What a page is sent to draw."""

from msgspec import Struct

from ...broker.geometry import Disc, Domain, Point
from ...broker.messages import Mark, Reservation
from .activity import Activity
from .needs import Need
from .timeline import Sample


class Robot(Struct, omit_defaults=True):
    """A robot to draw. It is `stale` while it does not trust its store or its sensing."""

    id: str
    position: Point | None = None
    task: str | None = None
    dead: bool = False
    carrying: bool = False
    filtering: bool = False
    stale: bool = False
    job: str | None = None
    reason: str | None = None
    radius: float | None = None
    heading: float | None = None
    activity: Activity | None = None
    waits_for: str | None = None
    reservation: Reservation | None = None


class FloorOutline(Struct):
    """`corners` run anticlockwise from the lower left one of the image that `id` names."""

    id: str
    corners: list[Point]


class Picture(Struct):
    """The fleet at one moment. It is `simulated` if a world gives its time and its true scene."""

    name: str
    domain: Domain | None
    idle: Disc | None
    radius: float
    robots: list[Robot]
    marks: list[Mark]
    now: Sample
    paused: list[str]
    needs: list[Need]
    job_counts: dict[str, int]
    floor: FloorOutline | None
    has_tasks: bool
    simulated: bool
