"""A body for any ROS 2 mobile base: odometry, poses and scans in, and twists out."""

import math
import os
import threading
import time
from collections.abc import Mapping
from contextlib import ExitStack
from importlib import import_module
from typing import Any, Self

from ...broker.errors import InputError, NashfleetError
from ...broker.geometry import Point
from ...broker.logs import describe
from .body import Body, Sensing
from .ros2_base import Base, Options, Twist

_DISCOVERY_SECONDS = 5.0
_MATCH_SECONDS = 0.5
_LAST_ZEROS = 3
_TWIST, _TWIST_STAMPED = "geometry_msgs/msg/Twist", "geometry_msgs/msg/TwistStamped"
_POSE_TYPES = (
    "geometry_msgs/msg/PoseWithCovarianceStamped",
    "geometry_msgs/msg/PoseStamped",
    "nav_msgs/msg/Odometry",
)
# We log nothing through ROS, and a service has no home for the folder of its log files.
_ROS_ARGUMENTS = ["--ros-args", "--disable-external-lib-logs"]


class Ros2Body(Body):
    """Use it in a `with` block, which stops the base as it ends. docs/ros2.md lists the options.

    ROS runs in a thread and a context of its own, so the base brakes even if the agent hangs.
    """

    def __init__(self, options: Mapping[str, object]) -> None:
        self._options = given = Options.parse(options)
        self._base = Base(given)
        self.max_speed, self.max_acceleration = given.max_speed, given.max_acceleration
        self.separation = self._base.separation
        self.dt, self.latency, self.noise = given.dt, given.latency, given.noise
        self.peer_speed, self.peer_separation = given.peer_speed, given.peer_separation
        self.cannot = [name.strip() for name in given.cannot.split(",") if name.strip()]
        self._lock = threading.Lock()
        self._closing, self._hurried = threading.Event(), threading.Event()
        self._stopped = threading.Event()
        self._mismatch: str | None = None
        self._failure: str | None = "the ROS 2 body is not open; use it in a `with` block"
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as cleanup:
            executor = self._connect(cleanup)
            thread = threading.Thread(target=self._spin, args=[executor], name="ros2", daemon=True)
            self._failure = None
            self._closing.clear()
            self._hurried.clear()
            self._stopped.clear()
            thread.start()
            cleanup.callback(self._stop_base)
            # If the base is not there by then, each sensing says so.
            deadline = time.monotonic() + _DISCOVERY_SECONDS
            while self._base.trouble(now := time.monotonic()) and now < deadline:
                time.sleep(0.02)
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    async def sense(self) -> Sensing:
        if trouble := self._failure or self._mismatch:
            raise NashfleetError(trouble)
        with self._lock:
            return self._base.sense(time.monotonic())

    async def drive(self, velocity: Point, seconds: float) -> None:
        with self._lock:
            self._base.drive(velocity, seconds, time.monotonic())

    def _stop_base(self) -> None:
        self._closing.set()
        try:
            self._stopped.wait()
        finally:
            # A second Ctrl-C cuts the ramp short, but must not leave the base driving.
            self._hurried.set()
            self._stopped.wait()

    def _connect(self, cleanup: ExitStack) -> Any:
        options, rclpy = self._options, _ros("rclpy")
        self._geometry, odometry = _ros("geometry_msgs.msg"), _ros("nav_msgs.msg").Odometry
        self._command_type = _TWIST_STAMPED if options.stamped else _TWIST
        self._hears_poses = False
        context, qos = rclpy.Context(), _ros("rclpy.qos")
        # ROS must not take the signals: it would shut down before the base has stopped.
        no_signals = _ros("rclpy.signals").SignalHandlerOptions.NO
        rclpy.init(args=_ROS_ARGUMENTS, context=context, signal_handler_options=no_signals)
        cleanup.callback(context.try_shutdown)
        # Best effort matches every publisher, and only the newest message is of use.
        newest = qos.QoSProfile(depth=1, reliability=qos.ReliabilityPolicy.BEST_EFFORT)
        scan = _ros("sensor_msgs.msg").LaserScan if options.scan else None
        try:
            self._node = node = rclpy.create_node(
                f"nashfleet_{os.getpid()}", namespace=options.namespace, context=context
            )
            cleanup.callback(node.destroy_node)
            self._publisher = node.create_publisher(
                _class_of(self._command_type), options.cmd_vel, 1
            )
            node.create_subscription(odometry, options.odom, self._hear_odometry, newest)
            if scan is not None:
                node.create_subscription(scan, options.scan, self._hear_scan, newest)
            if options.pose:
                _ros("rclpy.validate_topic_name").validate_topic_name(options.pose)
        except _ros("rclpy.exceptions").NameValidationException as error:
            raise InputError(f"a name for ROS 2 is not valid: {error}") from None
        node.create_timer(_MATCH_SECONDS, self._match_base)
        executor = _ros("rclpy.executors").SingleThreadedExecutor(context=context)
        executor.add_node(node)
        cleanup.callback(executor.shutdown)
        return executor

    def _match_base(self) -> None:
        """Take the types of the topics from their other ends, which may start after we do."""
        self._match_commands()
        if self._options.pose and not self._hears_poses:
            self._subscribe_to_poses()

    def _match_commands(self) -> None:
        node, options = self._node, self._options
        ends = node.get_subscriptions_info_by_topic(self._publisher.topic_name)
        types: list[str] = sorted({end.topic_type for end in ends})
        usable = [name for name in types if name in (_TWIST, _TWIST_STAMPED)]
        if not types or self._command_type in types:
            self._mismatch = None
        elif usable and options.stamped is None:
            node.destroy_publisher(self._publisher)
            self._command_type, self._mismatch = usable[0], None
            self._publisher = node.create_publisher(_class_of(usable[0]), options.cmd_vel, 1)
        else:
            remedy = "leave the option `stamped` out" if usable else "name another `cmd_vel`"
            self._mismatch = (
                f"the base takes {types[0]} on {options.cmd_vel!r}, but is sent "
                f"{self._command_type}; {remedy}"
            )

    def _subscribe_to_poses(self) -> None:
        node, qos = self._node, _ros("rclpy.qos")
        topic = node.resolve_topic_name(self._options.pose)
        for end in node.get_publishers_info_by_topic(topic):
            if end.topic_type in _POSE_TYPES:
                # AMCL speaks only when the base moves, so we need the last pose that it has kept.
                offered = end.qos_profile
                profile = qos.QoSProfile(
                    depth=1, reliability=offered.reliability, durability=offered.durability
                )
                node.create_subscription(_class_of(end.topic_type), topic, self._hear_pose, profile)
                self._hears_poses = True
                return

    def _spin(self, executor: Any) -> None:
        period, due = 1 / self._options.rate, time.monotonic()
        try:
            while not self._closing.is_set() or (self._base.moving and not self._hurried.is_set()):
                executor.spin_once(timeout_sec=max(due - time.monotonic(), 0.0))
                if (now := time.monotonic()) >= due:
                    due = max(due + period, now)
                    with self._lock:
                        if self._closing.is_set():
                            self._base.drive((0.0, 0.0), 0.0, now)
                        twist = self._base.step(now)
                    self._publish(twist)
            self._failure = "the ROS 2 body is closed"
        except Exception as error:
            self._failure = f"ROS 2 failed: {describe(error)}"
        try:
            for _ in range(_LAST_ZEROS):
                self._publish(Twist())
                time.sleep(period)
        finally:
            self._stopped.set()

    def _publish(self, twist: Twist) -> None:
        message = self._geometry.Twist()
        message.linear.x, message.linear.y, message.angular.z = twist
        if self._command_type == _TWIST_STAMPED:
            message = self._geometry.TwistStamped(twist=message)
            # The base holds the stamp against its own clock, to tell when a command is too old.
            seconds, stamp = self._base.clock(time.monotonic()), message.header.stamp
            nanoseconds = time.time_ns() if seconds is None else round(seconds * 1e9)
            stamp.sec, stamp.nanosec = divmod(nanoseconds, 10**9)
            message.header.frame_id = self._options.frame
        self._publisher.publish(message)

    def _hear_odometry(self, message: Any) -> None:
        moving = message.twist.twist
        twist = Twist(moving.linear.x, moving.linear.y, moving.angular.z)
        with self._lock:
            self._base.locate(_stamp(message), *_planar(message.pose.pose), twist, time.monotonic())

    def _hear_pose(self, message: Any) -> None:
        pose = getattr(message.pose, "pose", message.pose)  # It may come with a covariance.
        with self._lock:
            self._base.localise(_stamp(message), *_planar(pose))

    def _hear_scan(self, message: Any) -> None:
        first, step = message.angle_min, message.angle_increment
        least, most = message.range_min, message.range_max
        # Minus infinity means too near to measure; other readings out of range are errors.
        beams = [
            (first + index * step, max(distance, least))
            for index, distance in enumerate(message.ranges)
            if least <= distance < most or distance == -math.inf
        ]
        with self._lock:
            self._base.scan(_stamp(message), beams, time.monotonic())


def _planar(pose: Any) -> tuple[Point, float]:
    at, q = pose.position, pose.orientation
    return (at.x, at.y), math.atan2(2 * (q.w * q.z + q.x * q.y), q.w**2 + q.x**2 - q.y**2 - q.z**2)


def _stamp(message: Any) -> float | None:
    stamp = message.header.stamp
    return stamp.sec + stamp.nanosec / 1e9 or None


def _class_of(type_name: str) -> Any:
    module, _, name = type_name.replace("/", ".").rpartition(".")
    return getattr(_ros(module), name)


def _ros(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"the ROS 2 body cannot import {module} ({error}); source your ROS 2 setup file, and "
            "install nashfleet for the Python that ROS 2 uses"
        ) from None
