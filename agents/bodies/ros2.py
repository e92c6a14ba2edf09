"""A body for any ROS 2 mobile base: Odometry and LaserScan in, Twist or TwistStamped out."""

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
_LAST_ZEROS = 3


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
        self._closing = threading.Event()
        self._failure: str | None = "the ROS 2 body is not open; use it in a `with` block"
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as cleanup:
            executor = self._connect(cleanup)
            thread = threading.Thread(target=self._spin, args=[executor], name="ros2", daemon=True)
            self._failure = None
            self._closing.clear()
            thread.start()
            cleanup.callback(thread.join)
            cleanup.callback(self._closing.set)
            # If the base is not there by then, each sensing says so.
            deadline = time.monotonic() + _DISCOVERY_SECONDS
            while self._base.trouble(now := time.monotonic()) and now < deadline:
                time.sleep(0.02)
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    async def sense(self) -> Sensing:
        if self._failure is not None:
            raise NashfleetError(self._failure)
        with self._lock:
            return self._base.sense(time.monotonic())

    async def drive(self, velocity: Point, seconds: float) -> None:
        with self._lock:
            self._base.drive(velocity, seconds, time.monotonic())

    def _connect(self, cleanup: ExitStack) -> Any:
        options, rclpy = self._options, _ros("rclpy")
        self._geometry, odometry = _ros("geometry_msgs.msg"), _ros("nav_msgs.msg").Odometry
        context, qos = rclpy.Context(), _ros("rclpy.qos")
        # ROS must not take the signals: it would shut down before the base has stopped.
        no_signals = _ros("rclpy.signals").SignalHandlerOptions.NO
        rclpy.init(args=[], context=context, signal_handler_options=no_signals)
        cleanup.callback(context.try_shutdown)
        # Best effort matches every publisher, and only the newest message is of use.
        newest = qos.QoSProfile(depth=1, reliability=qos.ReliabilityPolicy.BEST_EFFORT)
        kind = self._geometry.TwistStamped if options.stamped else self._geometry.Twist
        scan = _ros("sensor_msgs.msg").LaserScan if options.scan else None
        try:
            self._node = node = rclpy.create_node(
                f"nashfleet_{os.getpid()}", namespace=options.namespace, context=context
            )
            cleanup.callback(node.destroy_node)
            self._publisher = node.create_publisher(kind, options.cmd_vel, 1)
            node.create_subscription(odometry, options.odom, self._hear_odometry, newest)
            if scan is not None:
                node.create_subscription(scan, options.scan, self._hear_scan, newest)
        except _ros("rclpy.exceptions").NameValidationException as error:
            raise InputError(f"a name for ROS 2 is not valid: {error}") from None
        executor = _ros("rclpy.executors").SingleThreadedExecutor(context=context)
        executor.add_node(node)
        cleanup.callback(executor.shutdown)
        return executor

    def _spin(self, executor: Any) -> None:
        period, due = 1 / self._options.rate, time.monotonic()
        try:
            while not self._closing.is_set() or self._base.moving:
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
        for _ in range(_LAST_ZEROS):
            self._publish(Twist())
            time.sleep(period)

    def _publish(self, twist: Twist) -> None:
        message = self._geometry.Twist()
        message.linear.x, message.linear.y, message.angular.z = twist
        if self._options.stamped:
            message = self._geometry.TwistStamped(twist=message)
            message.header.stamp = self._node.get_clock().now().to_msg()
            message.header.frame_id = self._options.frame
        self._publisher.publish(message)

    def _hear_odometry(self, message: Any) -> None:
        at, q = message.pose.pose.position, message.pose.pose.orientation
        yaw = math.atan2(2 * (q.w * q.z + q.x * q.y), q.w**2 + q.x**2 - q.y**2 - q.z**2)
        moving = message.twist.twist
        twist = Twist(moving.linear.x, moving.linear.y, moving.angular.z)
        with self._lock:
            self._base.locate(_stamp(message), (at.x, at.y), yaw, twist, time.monotonic())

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


def _stamp(message: Any) -> tuple[int, int] | None:
    stamp = message.header.stamp
    return (stamp.sec, stamp.nanosec) if stamp.sec or stamp.nanosec else None


def _ros(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"the ROS 2 body cannot import {module} ({error}); source your ROS 2 setup file, and "
            "install nashfleet for the Python that ROS 2 uses"
        ) from None
