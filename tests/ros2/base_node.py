"""A two-wheeled base as a real rclpy node: `base_node.py NAMESPACE X Y YAW [QUIRKS as JSON]`.

Its odometry starts at zero, wherever it stands. Its lidar sees one post. It prints its true state,
and SIGUSR1 switches its odometry off or on. Only a zero twist stops it, unless it is `stamped`:
then it judges a command's age by its own clock, as diff_drive_controller does.
"""

import json
import math
import signal
import sys
import time
from typing import NamedTuple

import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from rclpy.time import Time
from sensor_msgs.msg import LaserScan

TRACK, WHEEL_ACCELERATION, BEAMS = 0.3, 2.5, 180
POST, POST_RADIUS = (0.0, 10.0), 0.2
COMMAND_SECONDS, POSE_METRES, POSE_DELAY = 0.5, 0.25, 0.3


class Quirks(NamedTuple):
    stamped: bool = False
    clock_ahead: float = 0.0
    simulated_time: bool = False
    own_part_at: float = math.inf
    upside_down: bool = False
    odometry_scale: float = 1.0
    amcl: bool = False


class BaseNode:
    def __init__(self, namespace, x, y, yaw, quirks="{}"):
        self.quirks = quirks = Quirks(**json.loads(quirks))
        self.epoch = time.time() - 10 if quirks.simulated_time else -quirks.clock_ahead
        self.expires, self.posed_at, self.late_poses = math.inf, None, []
        self.origin = float(x), float(y), float(yaw)
        self.x = self.y = self.yaw = 0.0
        self.wheels = self.wanted = (0.0, 0.0)
        self.clock, self.reporting = time.monotonic(), True
        self.node = node = rclpy.create_node("base", namespace=namespace)
        self.odometry = node.create_publisher(Odometry, "odom", 10)
        self.lidar = node.create_publisher(LaserScan, "scan", qos_profile_sensor_data)
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.amcl = node.create_publisher(PoseWithCovarianceStamped, "amcl_pose", latched)
        if quirks.stamped:
            node.create_subscription(TwistStamped, "cmd_vel", self.obey_if_fresh, 10)
        else:
            node.create_subscription(Twist, "cmd_vel", self.obey, 10)
        node.create_timer(0.025, self.report)
        node.create_timer(0.1, self.scan)
        signal.signal(signal.SIGUSR1, lambda *_: setattr(self, "reporting", not self.reporting))

    def now(self):
        return time.time() - self.epoch

    def stamp(self):
        return Time(nanoseconds=round(self.now() * 1e9)).to_msg()

    def obey_if_fresh(self, message):
        expires = Time.from_msg(message.header.stamp).nanoseconds / 1e9 + COMMAND_SECONDS
        if self.now() < expires:
            self.expires = expires
            self.obey(message.twist)

    def obey(self, twist):
        self.roll()
        forward, turn = twist.linear.x, twist.angular.z
        self.wanted = forward - turn * TRACK / 2, forward + turn * TRACK / 2

    def twist(self):
        left, right = self.wheels
        return (left + right) / 2, (right - left) / TRACK

    def roll(self):
        step = 0.004
        most = WHEEL_ACCELERATION * step
        while self.clock < time.monotonic():
            self.clock += step
            pairs = zip(self.wheels, self.wanted, strict=True)
            self.wheels = [min(max(wanted, now - most), now + most) for now, wanted in pairs]
            forward, turn = self.twist()
            self.x += forward * math.cos(self.yaw) * step
            self.y += forward * math.sin(self.yaw) * step
            self.yaw += turn * step

    def true_pose(self):
        x, y, yaw = self.origin
        cos, sin = math.cos(yaw), math.sin(yaw)
        return x + self.x * cos - self.y * sin, y + self.x * sin + self.y * cos, yaw + self.yaw

    def localise(self):
        """As AMCL does: late, and only after the base has moved."""
        x, y, yaw = self.true_pose()
        if self.posed_at is None or math.dist((x, y), self.posed_at) > POSE_METRES:
            self.posed_at, message = (x, y), PoseWithCovarianceStamped()
            message.header.stamp, pose = self.stamp(), message.pose.pose
            pose.position.x, pose.position.y = x, y
            pose.orientation.z, pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
            self.late_poses.append((self.clock + POSE_DELAY, message))
        if self.late_poses and self.late_poses[0][0] < self.clock:
            self.amcl.publish(self.late_poses.pop(0)[1])

    def report(self):
        self.roll()
        if self.now() > self.expires:
            self.wanted = (0.0, 0.0)
        if self.quirks.amcl:
            self.localise()
        (x, y, yaw), speed, driven = self.true_pose(), self.twist()[0], any(self.wanted)
        state = {"time": self.clock, "x": x, "y": y, "yaw": yaw, "speed": speed, "driven": driven}
        print(json.dumps(state), flush=True)
        if self.reporting:
            message = Odometry()
            message.header.stamp = self.stamp()
            pose, twist = message.pose.pose, message.twist.twist
            pose.position.x, pose.position.y = (
                self.quirks.odometry_scale * axis for axis in (self.x, self.y)
            )
            pose.orientation.z, pose.orientation.w = math.sin(self.yaw / 2), math.cos(self.yaw / 2)
            twist.linear.x, twist.angular.z = self.twist()
            self.odometry.publish(message)

    def scan(self):
        self.roll()
        x, y, yaw = self.true_pose()
        distance, bearing = math.dist((x, y), POST), math.atan2(POST[1] - y, POST[0] - x)
        ranges, sweep = [], -math.tau if self.quirks.upside_down else math.tau
        for beam in range(BEAMS):
            off = yaw + sweep * beam / BEAMS - bearing
            depth = POST_RADIUS**2 - (distance * math.sin(off)) ** 2
            hit = depth > 0 and math.cos(off) > 0
            ranges.append(distance * math.cos(off) - math.sqrt(depth) if hit else math.inf)
        if self.quirks.own_part_at < math.inf:
            ranges[40:45] = [self.quirks.own_part_at] * 5
        message = LaserScan(angle_increment=math.tau / BEAMS, range_min=0.05, range_max=8.0)
        message.header.stamp, message.ranges = self.stamp(), ranges
        self.lidar.publish(message)


rclpy.init()
rclpy.spin(BaseNode(*sys.argv[1:]).node)
