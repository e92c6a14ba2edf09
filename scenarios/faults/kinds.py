"""The faults that a scenario can declare. Times are the world's, in seconds."""

from typing import Annotated, Literal, TypeAlias, get_args

from msgspec import Meta, Struct

from ...broker.limits import MAX_JOBS, MAX_ROBOTS
from ...broker.messages import Count, Fraction, Name, NonNegative, Real

# About how long Mosquitto waits on a silent socket before it sends the Will.
LATE_WILL_SECONDS = 6.0

HeadCount: TypeAlias = Annotated[int, Meta(ge=1, le=MAX_ROBOTS)]
Lag: TypeAlias = Annotated[float, Meta(ge=0, le=60)]


class Timed(Struct, frozen=True, kw_only=True, tag_field="kind"):
    """Starts `at`, and lasts for `duration`, or for good without one."""

    at: NonNegative = 0.0
    duration: NonNegative | None = None

    @property
    def kind(self) -> str:
        return str(self.__struct_config__.tag)


class Aimed(Timed, frozen=True, kw_only=True):
    """Hits the named `robots`, or `count` random ones.

    With neither, a fault of the link or of positions hits all robots, and any other hits one.
    """

    robots: tuple[str, ...] = ()
    count: HeadCount | None = None


class Crash(Aimed, frozen=True, kw_only=True, tag="crash"):
    """The process dies, and starts anew after `duration`. If `silent`, its socket stays open."""

    silent: bool = False


class Restart(Crash, frozen=True, kw_only=True, tag="restart"):
    duration: NonNegative | None = 0.0


class Freeze(Aimed, frozen=True, kw_only=True, tag="freeze"):
    pass


class Join(Timed, frozen=True, kw_only=True, tag="join"):
    count: HeadCount = 1
    type: str | None = None


class Drift(Aimed, frozen=True, kw_only=True, tag="drift"):
    """The robot's clock gains `rate` seconds in each second; a negative rate loses them."""

    rate: Annotated[float, Meta(ge=-0.2, le=0.2)]


class ClockStep(Aimed, frozen=True, kw_only=True, tag="clock_step"):
    """The robot's clock jumps. Only a wall clock can go back, so that takes a reboot."""

    seconds: Annotated[float, Meta(ge=-1e6, le=1e6)]


class BodyFault(Aimed, frozen=True, kw_only=True):
    """Acts on a robot's body or its sensors."""


class Jam(BodyFault, frozen=True, kw_only=True, tag="jam"):
    """The body stops obeying, while its agent lives."""


class SlowAction(BodyFault, frozen=True, kw_only=True, tag="slow_action"):
    """An action that the body begins does not end until the fault does."""


class PluginError(Aimed, frozen=True, kw_only=True, tag="plugin_error"):
    """Every call to one part of the robot's plug-ins raises."""

    part: Literal["step", "cost", "policy"] = "step"


class WorldRestart(Timed, frozen=True, kw_only=True, tag="world_restart"):
    """The world or the publisher is away, and comes back with its settings scaled for good."""

    duration: NonNegative | None = 0.0
    speed_factor: Annotated[float, Meta(ge=0.1, le=1)] = 1.0
    gamma_factor: Annotated[float, Meta(ge=0.1, le=10)] = 1.0


class RulesChange(Timed, frozen=True, kw_only=True, tag="rules"):
    """Other rules are published to the running fleet, and the old ones after `duration`."""

    round: Annotated[float, Meta(ge=1e-6, le=3600)] | None = None
    lease: Annotated[float, Meta(ge=0.3, le=3600)] | None = None
    policy: Name | None = None


class LinkFault(Aimed, frozen=True, kw_only=True):
    """Acts on each message between a robot and the broker. "up" is from the robot."""

    link: Literal["store", "both"] = "store"
    direction: Literal["up", "down", "both"] = "both"


class Delay(LinkFault, frozen=True, kw_only=True, tag="delay"):
    """Each message takes `seconds`, and up to `jitter` more. Order is kept."""

    seconds: Lag
    jitter: Lag = 0.0


class Loss(LinkFault, frozen=True, kw_only=True, tag="loss"):
    rate: Fraction


class Duplicate(LinkFault, frozen=True, kw_only=True, tag="duplicate"):
    """A share `rate` of messages comes again, up to `seconds` later."""

    rate: Fraction
    seconds: Lag = 0.5


class Reorder(LinkFault, frozen=True, kw_only=True, tag="reorder"):
    """A share `rate` of messages is held for up to `seconds`, while later ones pass."""

    rate: Fraction
    seconds: Lag = 0.5


class Partition(LinkFault, frozen=True, kw_only=True, tag="partition"):
    pass


class Outage(Timed, frozen=True, kw_only=True, tag="outage"):
    """The broker goes away, and comes back empty unless `keep_retained`."""

    keep_retained: bool = False


class PowerCut(Outage, frozen=True, kw_only=True, tag="power_cut"):
    """The broker, the publisher and every agent stop at once, and start again together."""


class ShortFetch(Aimed, frozen=True, kw_only=True, tag="short_fetch"):
    """The robot reconnects. Of the retained messages of each fetch, only the first `keep` come."""

    keep: Count = 0


class SignalFault(Timed, frozen=True, kw_only=True):
    """Hits the signal of `task`, or of every task."""

    task: str | None = None


class NoisySignal(SignalFault, frozen=True, kw_only=True, tag="noisy_signal"):
    amplitude: Fraction = 0.2


class StuckSignal(SignalFault, frozen=True, kw_only=True, tag="stuck_signal"):
    pass


class SilentSignal(SignalFault, frozen=True, kw_only=True, tag="silent_signal"):
    pass


class PositionNoise(BodyFault, frozen=True, kw_only=True, tag="position_noise"):
    """Every position that the robot senses is off by up to `metres`."""

    metres: NonNegative


class PositionJump(BodyFault, frozen=True, kw_only=True, tag="position_jump"):
    """The robot senses itself, and all around it, `metres` from where it is."""

    metres: Annotated[float, Meta(ge=0, le=1e6)]


class Blind(BodyFault, frozen=True, kw_only=True, tag="blind"):
    """The robot gets no sensing."""


class Loading(BodyFault, frozen=True, kw_only=True, tag="load"):
    """Somebody puts a load on the robot, unless it is busy, and takes it off after `duration`."""


class Obstruction(Timed, frozen=True, kw_only=True, tag="obstacle"):
    """A round thing that no map shows is put down, as soon as no robot is too near to stop."""

    x: Real
    y: Real
    radius: Annotated[float, Meta(ge=0.01, le=3)] = 0.3


class Pausing(Aimed, frozen=True, kw_only=True, tag="pause"):
    """The operator pauses some robots, or the whole `fleet`."""

    fleet: bool = False


class JobFault(Timed, frozen=True, kw_only=True):
    """The operator acts on the named `jobs` that have been sent, or on `count` random ones."""

    jobs: tuple[str, ...] = ()
    count: Annotated[int, Meta(ge=1, le=MAX_JOBS)] = 1


class Cancel(JobFault, frozen=True, kw_only=True, tag="cancel"):
    """After `duration`, the job is sent anew."""


class Change(JobFault, frozen=True, kw_only=True, tag="change"):
    """The job is sent with another last stop, or a higher priority."""


class Resend(JobFault, frozen=True, kw_only=True, tag="resend"):
    """The job is sent again as it is."""


Fault: TypeAlias = (
    Crash
    | Restart
    | Freeze
    | Join
    | Drift
    | ClockStep
    | Jam
    | SlowAction
    | PluginError
    | WorldRestart
    | RulesChange
    | Delay
    | Loss
    | Duplicate
    | Reorder
    | Partition
    | Outage
    | NoisySignal
    | StuckSignal
    | SilentSignal
    | PositionNoise
    | PowerCut
    | ShortFetch
    | PositionJump
    | Blind
    | Loading
    | Obstruction
    | Pausing
    | Cancel
    | Change
    | Resend
)
KINDS = [str(kind.__struct_config__.tag) for kind in get_args(Fault)]
