"""A ROS 2 mobile base, apart from ROS: its options, its frames and its motor loop."""

import math
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Annotated, Literal, NamedTuple

import msgspec

from ...broker.differential import DifferentialDrive, toward
from ...broker.errors import InputError, NashfleetError
from ...broker.geometry import Point
from ...broker.messages import NonNegative, Positive, Real
from .body import Sensing
from .ros2_pose import Correction, Pose

_REST = (0.0, 0.0)
_RANGE_ROUND_OFF = 1e-6
_SCAN_PITCH = 0.03
"""Metres. Points of a scan that are closer together than this add nothing."""


class Options(msgspec.Struct, frozen=True):
    """docs/ros2.md explains each."""

    max_speed: Positive
    separation: Positive
    max_acceleration: Positive
    drive: Literal["differential", "omni"] = "differential"
    lookahead: Positive = 0.1
    max_turn_rate: Positive = 1.5
    dt: Positive = 0.1
    latency: Positive = 0.15
    noise: NonNegative = 0.02
    peer_speed: NonNegative = 0.0
    peer_separation: NonNegative = 0.0
    cannot: str = ""
    namespace: str = ""
    odom: str = "odom"
    cmd_vel: str = "cmd_vel"
    stamped: bool | None = None
    frame: str = "base_link"
    rate: Annotated[float, msgspec.Meta(ge=10, le=1000)] = 50.0
    x: Real = 0.0
    y: Real = 0.0
    yaw: Real = 0.0
    pose: str = ""
    pose_distance: Positive = 2.0
    scan: str = ""
    scan_x: Real = 0.0
    scan_y: Real = 0.0
    scan_yaw: Real = 0.0
    scan_upside_down: bool = False
    scan_timeout: Positive = 0.5

    @classmethod
    def parse(cls, given: Mapping[str, object]) -> "Options":
        names = cls.__struct_fields__
        for name in given.keys() - set(names):
            close = get_close_matches(name, names, n=1)
            hint = f"did you mean {close[0]}?" if close else f"there are {', '.join(names)}"
            raise InputError(f"the ROS 2 body has no option {name!r}; {hint}")
        required = names[: len(names) - len(cls.__struct_defaults__)]
        if missing := [name for name in required if name not in given]:
            raise InputError(f"the ROS 2 body needs the options {', '.join(missing)}")
        try:
            return msgspec.convert(dict(given), cls, strict=False)
        except msgspec.ValidationError as error:
            raise InputError(f"an option of the ROS 2 body is not valid: {error}") from None


class Twist(NamedTuple):
    """In the base's own frame."""

    forward: float = 0.0
    left: float = 0.0
    turn: float = 0.0


class _Fix(NamedTuple):
    """The base in the fleet's frame."""

    time: float
    place: Point
    heading: float
    twist: Twist


class Base:
    """It does no I/O and takes no lock. Each `now` is in seconds on one monotonic clock.

    A `stamp` is in seconds on the base's own clock, or None if the publisher gives none.
    """

    def __init__(self, options: Options) -> None:
        self._options = options
        self._steering = None
        self.separation = options.separation
        if options.drive == "differential":
            # The base's own driver turns a twist into wheel speeds, so the track does not matter.
            self._steering = DifferentialDrive(options.lookahead, 1.0, options.max_turn_rate)
            self.separation += 2 * options.lookahead
        self._fix: _Fix | None = None
        self._correction = Correction() if options.pose else None
        self._clock_offset: float | None = None
        self._stamps: dict[str, float | None] = {}
        self._obstacles: list[Point] = []
        self._scanned_at = self._expires = self._stepped_at = -math.inf
        self._command = self._setpoint = _REST

    @property
    def moving(self) -> bool:
        return self._setpoint != _REST

    def clock(self, now: float) -> float | None:
        """The base's time, which may be simulated or off from ours, as its odometry tells it."""
        return None if self._clock_offset is None else now + self._clock_offset

    def locate(
        self, stamp: float | None, place: Point, yaw: float, twist: Twist, now: float
    ) -> None:
        """Take odometry."""
        if not (math.isfinite(sum((*place, yaw, *twist))) and self._is_new("odom", stamp)):
            return
        self._clock_offset = None if stamp is None else stamp - now
        options, pose = self._options, Pose(place, yaw)
        if (correction := self._correction) is not None:
            correction.take_odometry(stamp, pose)
            pose = (correction.origin or Pose()).compose(pose)
        self._fix = _Fix(now, *Pose((options.x, options.y), options.yaw).compose(pose), twist)

    def localise(self, stamp: float | None, place: Point, yaw: float) -> None:
        """Take the base's pose on the map, which corrects the odometry that follows."""
        correction = self._correction
        if correction and math.isfinite(sum((*place, yaw))) and self._is_new("pose", stamp):
            if correction.origin is None:
                # Both were placed in the odometry's frame.
                self._fix, self._scanned_at = None, -math.inf
            correction.take_pose(stamp, Pose(place, yaw))

    def scan(self, stamp: float | None, beams: Iterable[tuple[float, float]], now: float) -> None:
        """Take the angle and range of each beam that hit something."""
        options, fix = self._options, self._fresh_fix(now)
        if fix is None or not self._is_new("scan", stamp):
            return
        # What may come within the way to a halt before the next scan is overdue.
        seconds = options.scan_timeout + 2 * (options.dt + options.latency)
        seconds += options.max_speed / options.max_acceleration
        reach = 2 * self.separation + options.max_speed * seconds
        hull = options.separation / 2 + _RANGE_ROUND_OFF
        base, points = Pose(fix.place, _heading(fix, now)), list[Point]()
        lidar = Pose((options.scan_x, options.scan_y), options.scan_yaw)
        mirror = -1 if options.scan_upside_down else 1
        for angle, distance in beams:
            point = lidar.placed((distance * math.cos(angle), mirror * distance * math.sin(angle)))
            # What lies inside the hull is a part of the robot.
            if hull < math.hypot(*point) < reach:
                point = base.placed(point)
                if not points or math.dist(point, points[-1]) >= _SCAN_PITCH:
                    points.append(point)
        self._obstacles, self._scanned_at = points, now

    def sense(self, now: float) -> Sensing:
        if trouble := self.trouble(now):
            raise NashfleetError(trouble)
        fix, steering = self._fix, self._steering
        assert fix is not None
        return Sensing(
            steering.point(fix.place, fix.heading) if steering else fix.place,
            age=now - fix.time,
            velocity=self._velocity(fix),
            obstacles=self._obstacles,
            heading=fix.heading,
        )

    def trouble(self, now: float) -> str | None:
        options = self._options
        if self._fresh_fix(now) is None:
            return f"no odometry on {options.odom!r} within the last {options.latency:g} s"
        if (correction := self._correction) is not None:
            if correction.origin is None:
                return f"no pose on {options.pose!r} yet; give the localiser an initial pose"
            # A localiser is silent while the base stands, so only distance shows that it has died.
            if correction.uncorrected_metres > options.pose_distance:
                return f"no pose on {options.pose!r} within the last {options.pose_distance:g} m"
        if options.scan and now > self._scanned_at + options.scan_timeout:
            return f"no scan on {options.scan!r} within the last {options.scan_timeout:g} s"
        return None

    def drive(self, velocity: Point, seconds: float, now: float) -> None:
        self._command, self._expires = velocity, now + seconds

    def step(self, now: float) -> Twist:
        """What to send: it ramps toward the command, so that the base brakes in a straight line."""
        options, steering, fix = self._options, self._steering, self._fresh_fix(now)
        elapsed, self._stepped_at = min(now - self._stepped_at, options.latency), now
        if fix is None or self.trouble(now):
            self._setpoint = _REST
            return Twist()
        command = self._command if now < self._expires else _REST
        heading, change = (
            _heading(fix, now + 0.5 / options.rate),
            options.max_acceleration * elapsed,
        )
        # A base that is held back must not be told to leap when it comes free.
        most = math.hypot(*self._velocity(fix)) + 2 * options.max_acceleration * options.latency
        setpoint = toward(_REST, self._setpoint, most)
        if steering is None:
            self._setpoint = toward(setpoint, command, change)
            return Twist(*Pose(yaw=-heading).placed(self._setpoint))
        self._setpoint = steering.ramp(setpoint, command, heading, change)
        forward, turn = steering.twist(self._setpoint, heading)
        return Twist(forward, 0.0, turn)

    def _fresh_fix(self, now: float) -> _Fix | None:
        fix = self._fix
        return fix if fix is not None and now <= fix.time + self._options.latency else None

    def _velocity(self, fix: _Fix) -> Point:
        forward, left, turn = fix.twist
        if self._steering is None:
            return Pose(yaw=fix.heading).placed((forward, left))
        return self._steering.velocity(forward, turn, fix.heading)

    def _is_new(self, topic: str, stamp: float | None) -> bool:
        """A driver that has hung may go on repeating its last message."""
        repeated = stamp is not None and stamp == self._stamps.get(topic)
        self._stamps[topic] = stamp
        return not repeated


def _heading(fix: _Fix, now: float) -> float:
    return fix.heading + fix.twist.turn * (now - fix.time)
