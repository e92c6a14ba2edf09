"""The faults that a scenario can declare. Times are the world's, in seconds."""

from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, Struct

from ...broker.limits import MAX_ROBOTS
from ...broker.messages import Fraction, NonNegative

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

    With neither, a crash, restart, freeze or drift hits one robot, and any other fault hits all.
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


class SignalFault(Timed, frozen=True, kw_only=True):
    """Hits the signal of `task`, or of every task."""

    task: str | None = None


class NoisySignal(SignalFault, frozen=True, kw_only=True, tag="noisy_signal"):
    amplitude: Fraction = 0.2


class StuckSignal(SignalFault, frozen=True, kw_only=True, tag="stuck_signal"):
    pass


class SilentSignal(SignalFault, frozen=True, kw_only=True, tag="silent_signal"):
    pass


class PositionNoise(Aimed, frozen=True, kw_only=True, tag="position_noise"):
    """Every position that the robot senses is off by up to `metres`."""

    metres: NonNegative


Fault: TypeAlias = (
    Crash
    | Restart
    | Freeze
    | Join
    | Drift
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
)
