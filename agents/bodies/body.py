"""What a user implements to put an agent on their own robot."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from ...broker.errors import InputError
from ...broker.geometry import Domain, Point
from ...broker.messages import Motion, RobotType, Sense
from ...broker.stopping import needed_gap
from .link import Limits


class Sensing(NamedTuple):
    """One look around, `age` seconds old. Positions are in the frame that the fleet shares.

    Leave `neighbours` None if the body has no sensor for them. `carrying` and `reading` go to the
    task's behaviour. `obstacles` are points that do not move, as from a lidar. `velocity` is
    estimated from positions if it is None. `heading`, in radians, is only shown.
    """

    position: Point
    neighbours: Sequence[Point] | None = None
    carrying: bool = False
    reading: Mapping[str, float] = MappingProxyType({})
    age: float = 0.0
    velocity: Point | None = None
    obstacles: Sequence[Point] = ()
    heading: float | None = None


class Body(ABC):
    """Set the limits as attributes, in metres and seconds, and implement `sense` and `drive`.

    The agent senses every `dt`. A sensing may be `latency` old by the time that it is used, and
    off by `noise`. `peer_speed` is that of the fastest neighbour, if above `max_speed`, and
    `peer_separation` that of the widest robot, if sizes differ. `costs` and `cannot` name tasks or
    kinds of task. With `max_acceleration`, the body changes its velocity toward the command by that
    much each second, in any direction; without, at once.

    No method may block the event loop. An error in one never ends the agent.
    """

    max_speed: float
    separation: float
    max_acceleration: float | None = None
    dt: float = 0.1
    latency: float = 0.1
    noise: float = 0.0
    peer_speed: float = 0.0
    peer_separation: float = 0.0
    domain: Domain | None = None
    costs: Mapping[str, float] = MappingProxyType({})
    cannot: Sequence[str] = ()

    @abstractmethod
    async def sense(self) -> Sensing:
        """Return at once with the latest measurements; it is cancelled after `latency`."""

    @abstractmethod
    async def drive(self, velocity: Point, seconds: float) -> None:
        """Start moving at `velocity` and return. Stop after `seconds` unless called again."""

    async def act(self, task: str | None, action: str | None) -> None:  # noqa: B027 (optional)
        """Called each step with the robot's task, and what its behaviour asks for, as "pick".

        It may take as long as it needs, and is not called again meanwhile. During an action the
        robot stands still and keeps its task.
        """

    async def perform(self, job: str, action: str) -> None:  # noqa: B027 (optional)
        """Carry out the `action` of a job's stop, for as long as it takes. It is called once.

        Returning completes the stop, and raising fails the job.
        """


def limits_of(body: Body) -> Limits:
    """The body's attributes, checked."""
    try:
        motion = {
            "dt": body.dt,
            "separation": body.separation,
            "top_speed": max(body.max_speed, body.peer_speed),
            "widest": body.peer_separation,
            "latency": body.latency,
            "noise": body.noise,
            "domain": msgspec.to_builtins(body.domain),
        }
        kind = {
            "max_speed": body.max_speed,
            "costs": dict(body.costs),
            "cannot": body.cannot,
            "max_acceleration": body.max_acceleration,
        }
        robot_type = msgspec.convert(kind, RobotType)
        own = msgspec.convert(motion, Motion)
    except (AttributeError, TypeError, msgspec.ValidationError) as error:
        raise InputError(f"the body's limits are not valid: {error}") from None
    if own.latency == 0:
        raise InputError("the body's latency must be above 0, since sensing takes time")
    speed, braking = robot_type.max_speed, robot_type.max_acceleration or math.inf
    gap = needed_gap(speed, speed, braking, own.top_speed, own.horizon)
    return Limits(replace(own, stopping_gap=gap), robot_type, real=True)


def as_sense(
    sensing: Sensing, tick: int, time: float, task: str | None, busy: bool = False
) -> Sense:
    """The message that a world would have sent. Raises a ValueError unless all is finite."""
    neighbours = () if sensing.neighbours is None else sensing.neighbours
    fields = {
        "position": [float(axis) for axis in sensing.position],
        "neighbours": [[float(axis) for axis in point] for point in neighbours],
        "velocity": None if sensing.velocity is None else [float(v) for v in sensing.velocity],
        "obstacles": [[float(axis) for axis in point] for point in sensing.obstacles],
        "heading": None if sensing.heading is None else float(sensing.heading),
        "carrying": bool(sensing.carrying),
        "reading": {name: float(value) for name, value in sensing.reading.items()},
    }
    if not sensing.age >= 0:
        raise InputError(f"a sensing's age must be 0 or more, not {sensing.age}")
    time = max(time - sensing.age, 0.0)
    try:
        fixed = {"epoch": 0, "tick": tick, "time": time, "type": "own", "task": task, "busy": busy}
        return msgspec.convert(fields | fixed, Sense)
    except msgspec.ValidationError as error:
        raise InputError(f"a sensing is not valid: {error}") from None
