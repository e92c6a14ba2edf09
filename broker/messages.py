"""The payloads of the protocol. Units are metres and seconds.

Every payload is a JSON object. `v` is its format version, and 1 when absent. Unknown fields are
ignored, so that a later release can add some.
"""

from collections.abc import Iterable
from typing import Annotated, Any, Literal, TypeAlias

from msgspec import Meta, Struct, field

from .geometry import Box, Disc
from .limits import (
    MAX_FLOOR_PIXELS,
    MAX_OBSTACLES,
    MAX_PRIORITY,
    MAX_REASON,
    MAX_ROBOTS,
    MAX_STOPS,
    MAX_TASK_NAME,
    MAX_TASKS,
    MAX_TEAM,
    is_id,
)

Real: TypeAlias = Annotated[float, Meta(ge=-1e9, le=1e9)]
Positive: TypeAlias = Annotated[float, Meta(ge=1e-6, le=1e9)]
NonNegative: TypeAlias = Annotated[float, Meta(ge=0, le=1e9)]
Fraction: TypeAlias = Annotated[float, Meta(ge=0, le=1)]
Count: TypeAlias = Annotated[int, Meta(ge=0, le=2**53)]
Name: TypeAlias = Annotated[str, Meta(min_length=1, max_length=MAX_TASK_NAME)]
Reason: TypeAlias = Annotated[str, Meta(max_length=MAX_REASON)]
Seconds: TypeAlias = Annotated[float, Meta(ge=0, le=1e18)]
UnixTime: TypeAlias = Annotated[float, Meta(ge=0, le=1e11)]
Vector: TypeAlias = tuple[Real, Real]


class Message(Struct, frozen=True, kw_only=True):
    v: Literal[1] = 1


class RobotType(Struct, frozen=True):
    """What a robot can do. `costs` and `cannot` name tasks or kinds of task.

    With no `max_acceleration` it changes its velocity at once, and with no `separation` it has
    that of the fleet's `Motion`. With a `max_turn_rate` a world gives it two wheels, whose axle is
    `lookahead` behind its centre.
    """

    max_speed: Positive = 1.0
    costs: dict[str, Real] = {}
    cannot: tuple[str, ...] = ()
    max_acceleration: Positive | None = None
    separation: Positive | None = None
    max_turn_rate: Positive | None = None
    lookahead: Positive | None = None


class Rules(Struct, frozen=True):
    """How the fleet plays the game.

    `round` and `lease` run on each robot's own clock. `urgency` is signal lost for each second
    that work waits, and `patience` is the longest fruitless search; 0 switches either off.
    The fields from `pure` to `retry` switch the parts of `adaptive`, and `fair` gives other
    policies its signals and its rules of commitment. A job fails once its robot has been blocked
    for `job_timeout`, or before it has begun, once its first stop has for `first_stop_timeout`.
    """

    policy: Name = "adaptive"
    round: Annotated[float, Meta(ge=1e-6, le=3600)] = 1.0
    lease: Annotated[float, Meta(ge=0.3, le=3600)] = 3.0
    urgency: NonNegative = 0.02
    patience: NonNegative = 30.0
    coordinated: bool = True
    options: dict[str, Real] = {}
    pure: bool = True
    rematch: bool = True
    tour: bool = True
    ageing: bool = True
    linger: bool = True
    reserve: Fraction = 0.3
    retry: NonNegative = 3.0
    fair: bool = False
    job_timeout: Positive = 120.0
    first_stop_timeout: Positive = 60.0

    @property
    def heartbeat(self) -> float:
        """The most seconds between two records of a robot, so a lease survives lost ones."""
        return self.lease / 3


class Motion(Struct, frozen=True):
    """What a safety filter must know.

    A command ends `dt + latency` after the sensing that it came from. `noise` bounds the error of
    a sensed position, and `top_speed` is that of the fleet's fastest robot. `widest` is the
    greatest separation of a neighbour, if above `separation`. `stopping_gap` is above 0 where
    margins follow speed: it is the most room that any robot needs at full speed.
    """

    dt: Positive = 0.1
    separation: Positive = 0.5
    top_speed: Positive = 1.0
    latency: NonNegative = 0.0
    noise: NonNegative = 0.0
    domain: Disc | Box | None = None
    widest: NonNegative = 0.0
    stopping_gap: NonNegative = 0.0

    @property
    def horizon(self) -> float:
        """Seconds from a sensing to the end of the command that answers it."""
        return self.dt + self.latency

    @property
    def drift(self) -> float:
        """How far the offset between two robots may be from the sensed one; 0 in lockstep."""
        if self.latency == 0 and self.noise == 0:
            return 0.0
        return 2 * self.top_speed * self.horizon + 2 * self.noise

    @property
    def spacing(self) -> float:
        """The distance that robots keep, so that their true one stays above the separation."""
        fixed = max(self.separation, self.drift) + self.drift
        return max(fixed, 1.25 * self.separation) if self.stopping_gap else fixed

    @property
    def sensor_range(self) -> float:
        """How far a robot must see its neighbours."""
        return 2 * self.spacing + max(4 * self.top_speed * self.horizon, self.stopping_gap)


class Config(Message, frozen=True, kw_only=True):
    """The fleet's configuration. `epoch` changes when the world restarts.

    `floor` is the id of the floor plan without which no robot may move.
    """

    name: str = ""
    epoch: Count = 0
    seed: Count = 0
    speed: Positive = 1.0
    rules: Rules = field(default_factory=Rules)
    motion: Motion = field(default_factory=Motion)
    idle: Disc | None = None
    types: dict[str, RobotType] = {}
    floor: Name | None = None


class FloorPart(Message, frozen=True, kw_only=True, omit_defaults=True):
    """The head of a floor plan, or one of the `parts` that follow it. An empty `id` is no floor.

    The parts' `data`, joined, is a zlib stream of one bit for each pixel: 1 is a wall, the highest
    bit of a byte comes first, and rows run from the bottom with no padding. `size` is in pixels.
    """

    id: Annotated[str, Meta(max_length=MAX_TASK_NAME)]
    parts: Annotated[int, Meta(ge=0, le=99)] = 0
    size: tuple[Count, Count] = (1, 1)
    resolution: Annotated[float, Meta(ge=1e-3, le=1e3)] = 1.0
    origin: Vector = (0.0, 0.0)
    yaw: Real = 0.0
    data: bytes = b""

    def __post_init__(self) -> None:
        if not 0 < self.size[0] * self.size[1] <= MAX_FLOOR_PIXELS:
            raise ValueError(f"a floor has 1 to {MAX_FLOOR_PIXELS} pixels")


class Task(Message, frozen=True, kw_only=True):
    """One task. `signal` is 1 when it is satisfied and 0 when it is about to fail.

    `waiting` is how long its work has waited. A task with a `ttl` lapses unless it is published
    again within that time. A `team` task wants `gamma` robots, each as much as the first.
    """

    signal: Fraction
    gamma: Positive
    kind: Name = "visit"
    params: dict[str, Any] = {}
    waiting: NonNegative = 0.0
    ttl: Positive | None = None
    team: bool = False

    def urgent_signal(self, urgency: float) -> float:
        """The signal, less `urgency` for each second of waiting.

        It may pass 0, so that work can outbid another task whose signal is low, but stops at −1.
        """
        return max(-1.0, self.signal - urgency * self.waiting)


class Stop(Struct, frozen=True, gc=False, omit_defaults=True):
    """A place to reach within `tolerance`, and what the body performs there, if anything."""

    x: Real
    y: Real
    action: Name | None = None
    tolerance: Positive = 0.1


class Job(Message, frozen=True, kw_only=True, gc=False):
    """Work that ends. A point of `priority` counts as a minute of waiting.

    Only `robot` may do it, if that is given. `team` robots are needed at once. `sent` is in Unix
    time. A `sending` above that of the job's last result has it done again.
    """

    stops: Annotated[tuple[Stop, ...], Meta(min_length=1, max_length=MAX_STOPS)]
    priority: Annotated[float, Meta(ge=-MAX_PRIORITY, le=MAX_PRIORITY)] = 0.0
    robot: str | None = None
    team: Annotated[int, Meta(ge=1, le=MAX_TEAM)] = 1
    sent: UnixTime | None = None
    sending: Count = 0

    def __post_init__(self) -> None:
        if self.robot is not None and not is_id(self.robot):
            raise ValueError("`robot` is not a valid id")
        if self.robot is not None and self.team > 1:
            raise ValueError("a job for one named `robot` cannot have a `team`")


class Load(Struct, frozen=True, omit_defaults=True):
    """What a robot has on it, from `job` if that is known. It is `sensed` if its body can tell."""

    job: Name | None = None
    token: Name | None = None
    sensed: bool = False


class Unloaded(Message, frozen=True, kw_only=True):
    """An operator has taken the load with this `token` off a robot; with none, whatever it has."""

    token: Name | None = None


class Progress(Message, frozen=True, kw_only=True, gc=False, omit_defaults=True):
    """What has become of the job with this name, whose stops have this `fingerprint`.

    The first of `robots` owns it, in the process `incarnation`, and numbers reports by `serial`.
    It has `begun` once the first action may have. A failure is `presumed` if others declared it
    because the owner fell silent. A claim asks its `witnesses` to vouch for it. Results are kept
    in the order of `number`.

    `sending` counts how often the job was done anew, which it is if sent after it was `cleared`.
    It `refuses` a change to the stops with that fingerprint. A waiting job is `lost` if the broker
    no longer has it. `load` is what its robots have on them, or while it is open, may have.
    """

    job: Name
    fingerprint: Count
    state: Literal["waiting", "claimed", "active", "done", "failed"]
    robots: Annotated[tuple[Name, ...], Meta(max_length=MAX_TEAM)] = ()
    incarnation: Count = 0
    serial: Count = 0
    begun: bool = False
    presumed: bool = False
    reason: Reason | None = None
    position: Vector | None = None
    witnesses: Annotated[tuple[Name, ...], Meta(max_length=2 * MAX_TEAM)] = ()
    number: Count = 0
    sending: Count = 0
    cleared: bool = False
    refuses: Count | None = None
    lost: bool = False
    load: Load | None = None
    sent: UnixTime | None = None
    started: UnixTime | None = None
    ended: UnixTime | None = None


class JobStep(Struct, frozen=True):
    """How far a robot is with its job: `remaining` metres from its place at the `stop`.

    `stage` is 1 when it is at the first stop and 2 once it has committed itself. After that it
    rises by one for each action performed and each stop reached.
    """

    position: Vector
    stop: Vector
    remaining: NonNegative
    stage: Count = 0
    team: Count = 1


class Perform(Struct, frozen=True):
    """Asks a body to carry out the `action` of a job's `stop`, once for each `token`."""

    token: Name
    job: Name
    stop: Count
    action: Name


class Performed(Struct, frozen=True):
    token: Name
    error: Reason | None = None


class Reservation(Struct, frozen=True, kw_only=True, omit_defaults=True, gc=False):
    """The space that a robot on a floor plans to use, asks for and holds.

    Each is the line through so many of the first points of `path`, widened by `radius`. The body
    stays inside what is `held`. The points after the `planned` ones only show where it is heading.

    `acks` has the `number` of the latest reservation from each neighbour, and `awaits` names those
    whose acknowledgement is needed now. The lowest `rank` goes first, but a robot that `stays`
    makes way for none. Robots with the same `goal` go there in the order of `turn`.
    """

    path: Annotated[tuple[Vector, ...], Meta(min_length=1, max_length=128)]
    radius: Positive
    planned: Count = 0
    asked: Count = 0
    held: Count = 0
    number: Count = 0
    acks: Annotated[dict[Name, Count], Meta(max_length=MAX_ROBOTS)] = {}
    awaits: Annotated[tuple[Name, ...], Meta(max_length=MAX_ROBOTS)] = ()
    max_speed: Positive = 1.0
    rank: tuple[Count, Seconds, Annotated[int, Meta(ge=-9999, le=9999)]] = (0, 0.0, 0)
    stays: bool = False
    goal: Vector | None = None
    turn: Seconds | None = None


class Sighting(Struct, frozen=True, omit_defaults=True):
    """A real body at `stamp`, the seconds since its agent started. With no `position`, it is gone.

    If the robot falls silent, it comes to rest within `slack` of there. A record that repeats
    the sighting of a silent robot on a floor adds its last `reservation`, which is more exact.
    A body with no `sensor` for its neighbours steers by their sightings.
    """

    incarnation: Count
    stamp: NonNegative
    position: Vector | None = None
    slack: NonNegative = 0.0
    separation: Positive | None = None
    max_speed: Positive | None = None
    max_acceleration: Positive | None = None
    reservation: Reservation | None = None
    sensor: bool = False


class Offer(Struct, frozen=True):
    """A robot's costs in the pure game, for its few best tasks. It lapses when `task` changes.

    `stance` is "free", "finishing", "stalled" or "dozing"; any other keeps it out of the game.
    """

    bids: Annotated[dict[Name, Real], Meta(max_length=MAX_TASKS)]
    stance: Name = "free"
    task: Name | None = None


class Record(Message, frozen=True, kw_only=True):
    """A robot's entry in the store. A task that `costs` leaves out is one that it cannot do.

    `since` is the round in which `task` last changed, and `clock` its idea of the fleet's time.
    `silent`, `paused` and `floor` repeat what the robot knows, in case the broker has lost it.
    `proven` says that it has succeeded at `task` before. Its connection is `connected` seconds old.
    It `stands_at` a place while it is paused or at work there, and so makes way for nobody.
    """

    incarnation: Count
    seq: Count
    task: Name | None = None
    costs: Annotated[dict[str, Real], Meta(max_length=MAX_TASKS)] = {}
    since: Count = 0
    clock: Annotated[float, Meta(ge=0, le=4e9)] = 0.0
    uptime: NonNegative | None = None
    sighting: Sighting | None = None
    silent: Annotated[dict[Name, Sighting], Meta(max_length=MAX_ROBOTS)] = {}
    paused: bool = False
    takes_jobs: bool = False
    job: JobStep | None = None
    offer: Offer | None = None
    proven: bool = False
    floor: Name | None = None
    connected: NonNegative | None = None
    stands_at: Vector | None = None


class Reasons(Struct, frozen=True):
    """Why a robot chose, at its last draw. What `probabilities` leaves of 1 went to idling."""

    utilities: dict[str, float] = {}
    probabilities: dict[str, Fraction] = {}


class Census(Struct, frozen=True):
    """How many live robots an agent believes in, and how many of them are on each task."""

    robots: Count
    assigned: dict[str, Count] = {}

    @classmethod
    def of(cls, tasks: Iterable[str | None]) -> "Census":
        """From the task of each robot."""
        robots, assigned = 0, dict[str, int]()
        for task in tasks:
            robots += 1
            if task is not None:
                assigned[task] = assigned.get(task, 0) + 1
        return cls(robots, assigned)


class State(Message, frozen=True, kw_only=True):
    """Where a robot is and what it thinks. `census` is null while it does not follow the counts.

    `reason` says why it stands still or has left work, and `cannot` why it cannot do some tasks.
    `cause` is the kind of that reason, a `Cause`, and `waits_for` the robot that it names.
    `load` is one that it was left with.
    """

    position: Vector | None = None
    velocity: Vector = (0.0, 0.0)
    task: Name | None = None
    filtering: bool = False
    fresh: bool = True
    census: Census | None = None
    draws: Count = 0
    reasons: Reasons | None = None
    reason: Reason | None = None
    cannot: dict[str, Reason] = {}
    sighting: Sighting | None = None
    heading: Real | None = None
    cause: Reason | None = None
    waits_for: Name | None = None
    load: Load | None = None
    reservation: Reservation | None = None


class Way(Message, frozen=True, kw_only=True):
    """Asks idle robots to keep `clearance` from the line between two points.

    `hops` is above 0 if the robot that asks is itself making way.
    """

    start: Vector
    end: Vector
    clearance: Positive
    hops: Count = 0


class Passage(Message, frozen=True, kw_only=True):
    """On a floor: asks robots of a higher `rank` to keep `clearance` from the line through `path`.

    The path starts where the robot is, and is empty once it asks nothing more. It `ends` if its
    last point is the robot's goal. `behalf` lists those for whom the robot is itself making way,
    from the one whose rank it carries.
    """

    path: Annotated[tuple[Vector, ...], Meta(max_length=64)] = ()
    clearance: Positive = 1.0
    rank: Annotated[float, Meta(ge=-1e11, le=1e11)] = 0.0
    behalf: Annotated[tuple[Name, ...], Meta(max_length=16)] = ()
    ends: bool = False


class Pause(Message, frozen=True, kw_only=True):
    """Holds a robot or the fleet still, or lets it go on."""

    paused: bool


class Gone(Message, frozen=True, kw_only=True):
    """A silent robot was taken off the floor. It names the last `Sighting` that this overrules."""

    incarnation: Count
    stamp: NonNegative


class Sense(Message, frozen=True, kw_only=True, gc=False):
    """What a body senses. `reading` is about `task`, the task of its last command.

    It is `busy` while it is still carrying out an action. `obstacles` are points that do not move.
    `unyielding` holds the indices of those `neighbours` that agents of the first release drive.
    """

    epoch: Count
    tick: Count
    time: NonNegative
    type: Name
    position: Vector
    neighbours: Annotated[list[Vector], Meta(max_length=MAX_ROBOTS)] = []
    carrying: bool = False
    task: Name | None = None
    reading: dict[str, Real] = {}
    busy: bool = False
    velocity: Vector | None = None
    obstacles: Annotated[tuple[Vector, ...], Meta(max_length=MAX_OBSTACLES)] = ()
    unyielding: Annotated[tuple[Count, ...], Meta(max_length=MAX_ROBOTS)] = ()
    heading: Real | None = None
    performed: Performed | None = None


class Command(Message, frozen=True, kw_only=True, gc=False):
    """The answer to the sensing of `tick`. `action` is repeated until the sensing shows it done.

    With no `tick` it asks the world for a body, of the robot type `type` if that is given.
    """

    tick: Count | None
    velocity: Vector
    task: Name | None = None
    action: Name | None = None
    type: Name | None = None
    perform: Perform | None = None


class Figure(Struct, frozen=True):
    """A body as it truly is. One that is not `alive` is an obstacle.

    On a `job`, its task is "jobs".
    """

    id: str
    position: Vector
    task: Name | None = None
    carrying: bool = False
    alive: bool = True
    job: Name | None = None
    radius: NonNegative | None = None
    heading: Real | None = None


class Mark(Struct, frozen=True):
    """A place of `task` to draw: a "source", "depot", "site" or any other `shape`."""

    shape: Name
    position: Vector
    radius: NonNegative = 0.0
    level: Fraction | None = None
    task: str = ""


class Scene(Message, frozen=True, kw_only=True):
    """The world's true state. A gauge's name ends with its unit, as in "colony energy (J)"."""

    time: NonNegative
    bodies: list[Figure] = []
    marks: list[Mark] = []
    signals: dict[str, Fraction] = {}
    gauges: dict[str, float] = {}


class Notice(Message, frozen=True, kw_only=True):
    """Something that happened, at the world's `time`.

    `kind` is "event", "fault", "heal" or "violation". Joins and deaths show in the records.
    """

    time: NonNegative
    kind: Name
    text: Annotated[str, Meta(max_length=1000)]
