"""A two-wheeled base as a real rclpy node: `base_node.py NAMESPACE X Y YAW plain|stamped`.

Its odometry starts at zero, wherever it stands. Its lidar sees one post. It prints its true state,
and SIGUSR1 switches its odometry off or on. It has no time-out, so only a zero twist stops it.
"""

import json
import math
import signal
import sys
import time

import rclpy
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import LaserScan

TRACK, WHEEL_ACCELERATION, BEAMS = 0.3, 2.5, 180
POST, POST_RADIUS = (0.0, 10.0), 0.2


class BaseNode:
    def __init__(self, namespace, x, y, yaw, kind):
        self.origin = float(x), float(y), float(yaw)
        self.x = self.y = self.yaw = 0.0
        self.wheels = self.wanted = (0.0, 0.0)
        self.clock, self.reporting = time.monotonic(), True
        self.node = node = rclpy.create_node("base", namespace=namespace)
        self.odometry = node.create_publisher(Odometry, "odom", 10)
        self.lidar = node.create_publisher(LaserScan, "scan", qos_profile_sensor_data)
        if kind == "stamped":
            node.create_subscription(TwistStamped, "cmd_vel", lambda m: self.obey(m.twist), 10)
        else:
            node.create_subscription(Twist, "cmd_vel", self.obey, 10)
        node.create_timer(0.025, self.report)
        node.create_timer(0.1, self.scan)
        signal.signal(signal.SIGUSR1, lambda *_: setattr(self, "reporting", not self.reporting))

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

    def report(self):
        self.roll()
        (x, y, yaw), speed, driven = self.true_pose(), self.twist()[0], any(self.wanted)
        state = {"time": self.clock, "x": x, "y": y, "yaw": yaw, "speed": speed, "driven": driven}
        print(json.dumps(state), flush=True)
        if self.reporting:
            message = Odometry()
            message.header.stamp = self.node.get_clock().now().to_msg()
            pose, twist = message.pose.pose, message.twist.twist
            pose.position.x, pose.position.y = self.x, self.y
            pose.orientation.z, pose.orientation.w = math.sin(self.yaw / 2), math.cos(self.yaw / 2)
            twist.linear.x, twist.angular.z = self.twist()
            self.odometry.publish(message)

    def scan(self):
        self.roll()
        x, y, yaw = self.true_pose()
        distance, bearing = math.dist((x, y), POST), math.atan2(POST[1] - y, POST[0] - x)
        ranges = []
        for beam in range(BEAMS):
            off = yaw + math.tau * beam / BEAMS - bearing
            depth = POST_RADIUS**2 - (distance * math.sin(off)) ** 2
            hit = depth > 0 and math.cos(off) > 0
            ranges.append(distance * math.cos(off) - math.sqrt(depth) if hit else math.inf)
        message = LaserScan(angle_increment=math.tau / BEAMS, range_min=0.05, range_max=8.0)
        message.header.stamp, message.ranges = self.node.get_clock().now().to_msg(), ranges
        self.lidar.publish(message)


rclpy.init()
rclpy.spin(BaseNode(*sys.argv[1:]).node)
