"""What a scenario file holds. Units are metres and seconds."""

from typing import Annotated, Any, Literal, TypeAlias

from msgspec import Meta, Struct, field

from ..broker.geometry import Box, Disc
from ..broker.limits import MAX_JOBS, MAX_PRIORITY, MAX_ROBOTS, MAX_TASKS, MAX_TEAM
from ..broker.messages import FloorPart, Job, Name, NonNegative, Positive, Real, Rules, Stop, Vector
from .faults.kinds import Fault, HeadCount, Join
from .faults.pool import robot_id

PLAIN_TYPE = "robot"
RobotCount: TypeAlias = Annotated[int, Meta(ge=0, le=MAX_ROBOTS)]


class TypeTable(Struct, frozen=True):
    count: RobotCount = 0
    max_speed: Positive | None = None
    max_acceleration: Positive | None = None
    separation: Positive | None = None
    max_turn_rate: Positive | None = None
    lookahead: Positive | None = None
    costs: dict[str, Real] = {}
    cannot: tuple[str, ...] = ()


class Robots(Struct, frozen=True):
    """`count` is the whole fleet; those that no type claims are plain robots."""

    count: RobotCount | None = None
    max_speed: Positive = 1.0
    max_acceleration: Positive | None = None
    separation: Positive = 0.5
    max_turn_rate: Positive | None = None
    lookahead: Positive = 0.1
    start: Literal["idle", "ring"] | list[Vector] = "idle"
    latency: Positive | None = None
    removal: Positive = 10.0
    types: dict[Name, TypeTable] = {}

    @property
    def roster(self) -> list[str]:
        """The type of each robot at the start."""
        typed = [name for name, table in self.types.items() for _ in range(table.count)]
        return typed + [PLAIN_TYPE] * ((self.count or 0) - len(typed))


class Site(Struct, frozen=True, forbid_unknown_fields=True):
    """A place in metres. `growth` is the backlog that it gains in a second."""

    x: float
    y: float
    name: str | None = None
    growth: float | None = None


class JobRow(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """A load to pick at one place and drop at another. `at` is the release time.

    Loading gives a name to a row that has none.
    """

    name: Name = ""
    at: NonNegative = 0
    from_x: Real
    from_y: Real
    to_x: Real
    to_y: Real
    priority: Annotated[float, Meta(ge=-MAX_PRIORITY, le=MAX_PRIORITY)] = 0
    robot: str | None = None
    team: Annotated[int, Meta(ge=1, le=MAX_TEAM)] = 1

    def as_job(self) -> Job:
        stops = (Stop(self.from_x, self.from_y, "pick"), Stop(self.to_x, self.to_y, "drop"))
        return Job(stops=stops, priority=self.priority, robot=self.robot, team=self.team)


class Jobs(Struct, frozen=True):
    """Those of `file` come before those of `rows`. Each action takes `seconds`.

    An operator takes a load that a job left on a robot off it after `unloading` seconds, if that
    is given.
    """

    file: str | None = None
    encoding: str | None = None
    seconds: NonNegative = 0.0
    unloading: NonNegative | None = None
    rows: Annotated[list[JobRow], Meta(max_length=MAX_JOBS)] = []


class FloorTable(Struct, frozen=True):
    """`map` names a file, whose walls loading puts in `plan`. `cell` is a grid's scale."""

    map: str | None = None
    cell: Positive | None = None
    plan: FloorPart | None = None


class OwnBodies(Struct, frozen=True):
    """Plays the robots as `run_agent` does: on bodies of their own, with an outside publisher.

    `sensor` says whether they see their neighbours, and `config` whether the fleet's rules and
    idle place are published. With `state_dir` they run as with `--state-dir`, and on a floor as
    with `--require-floor`. With `carrying` they sense the load of a job.
    """

    sensor: bool = True
    config: bool = False
    state_dir: bool = False
    carrying: bool = False


class Monitoring(Struct, frozen=True):
    """Shorthand for one task of kind "site" at each of `sites`, a list or a file."""

    sites: str | Annotated[list[Site], Meta(min_length=1, max_length=MAX_TASKS)]
    encoding: str | None = None
    gamma: Positive = 2.0
    growth: NonNegative = 0.75
    drain: Positive = 2.0
    range: Positive = 1.0
    capacity: Positive = 1.0


class SwapCircle(Struct, frozen=True):
    """Shorthand for robots on a circle and one task of kind "swap"."""

    radius: Positive = 0.8
    tolerance: Positive = 0.05


class Event(Struct, frozen=True, kw_only=True, tag_field="do"):
    at: NonNegative


class RobotsJoin(Event, frozen=True, kw_only=True, tag="join"):
    count: HeadCount = 1
    type: str | None = None


class RobotsLeave(Event, frozen=True, kw_only=True, tag="leave"):
    """The named `robots`, or else `count` random ones, are taken away."""

    count: HeadCount = 1
    robots: tuple[str, ...] = ()


class TaskEvent(Event, frozen=True, kw_only=True):
    task: str


class Appear(TaskEvent, frozen=True, kw_only=True, tag="appear"):
    """A task whose first event is this one is absent until then."""


class Vanish(TaskEvent, frozen=True, kw_only=True, tag="vanish"):
    pass


class SetGamma(TaskEvent, frozen=True, kw_only=True, tag="gamma"):
    gamma: Positive


class AddWork(TaskEvent, frozen=True, kw_only=True, tag="add"):
    amount: Positive


AnyEvent: TypeAlias = RobotsJoin | RobotsLeave | Appear | Vanish | SetGamma | AddWork


class Scenario(Struct, frozen=True, kw_only=True):
    """A whole problem. `load_scenario` returns it checked, with its shorthands written out.

    A task's table holds `kind`, `gamma` and the parameters of that kind.
    """

    version: Literal[1] = 1
    name: Name
    duration: Annotated[float, Meta(gt=0)] = 100.0
    dt: Positive = 0.1
    plugins: list[str] = []
    domain: Disc | Box | None = None
    idle: Disc | None = None
    floor: FloorTable | None = None
    robots: Robots = field(default_factory=Robots)
    own_bodies: OwnBodies | None = None
    game: Rules = field(default_factory=Rules)
    monitoring: Monitoring | None = None
    swap: SwapCircle | None = None
    tasks: Annotated[dict[Name, dict[str, Any]], Meta(max_length=MAX_TASKS)] = {}
    jobs: Jobs | None = None
    events: Annotated[list[AnyEvent], Meta(max_length=10_000)] = []
    faults: Annotated[list[Fault], Meta(max_length=1000)] = []

    @property
    def plan(self) -> FloorPart | None:
        return self.floor and self.floor.plan

    @property
    def unsynchronised(self) -> bool:
        """Whether lockstep cannot play it."""
        return bool(self.faults) or self.own_bodies is not None

    @property
    def robot_total(self) -> int:
        """How many robots a run starts: those of the roster, and all that join."""
        joins = (e.count for e in (*self.events, *self.faults) if isinstance(e, RobotsJoin | Join))
        return len(self.robots.roster) + sum(joins)

    @property
    def robot_ids(self) -> list[str]:
        return [robot_id(number) for number in range(1, self.robot_total + 1)]
