"""`nashfleet agent --body ros2` on real rclpy nodes."""

import bisect
import json
import math
import signal
import sys
from pathlib import Path
from typing import NamedTuple

import psutil
import pytest

from support.fleet import COMMAND, mosquitto_pub, status
from support.waiting import until

NODE = Path(__file__).with_name("base_node.py")
HULL, LOOKAHEAD, PATIENCE = 0.4, 0.1, 90
LIMITS = {"max_speed": 0.5, "separation": HULL, "max_acceleration": 0.8, "latency": 0.25}


class Truth(NamedTuple):
    time: float
    x: float
    y: float
    yaw: float
    speed: float
    driven: bool

    def is_at(self, x, y):
        ahead = self.x + LOOKAHEAD * math.cos(self.yaw), self.y + LOOKAHEAD * math.sin(self.yaw)
        return math.dist(ahead, (x, y)) < 0.1


class Robot:
    def __init__(self, processes, broker, name, x, y, yaw, quirks=None, program=COMMAND, **options):
        words = (f"/{name}", x, y, yaw, json.dumps(quirks or {}))
        self.base = processes.start(NODE, *words, program=[sys.executable])
        origin = {} if "pose" in options else {"x": x, "y": y, "yaw": yaw}
        options = LIMITS | origin | {"namespace": f"/{name}"} | options
        flags = [f"--body-option={key}={value}" for key, value in options.items()]
        flags += ["--broker", broker.url, "--id", name, "--body", "ros2"]
        self.agent = processes.start("agent", *flags, program=program)

    def lines(self):
        return [line for line in self.base.output().split("\n")[:-1] if line.startswith("{")]

    def history(self):
        return [Truth(**json.loads(line)) for line in self.lines()]

    def wait_until(self, holds):
        def check():
            assert self.base.poll() is None, self.base.output()[-2000:]
            return (lines := self.lines()) and holds(Truth(**json.loads(lines[-1])))

        try:
            until(check, PATIENCE, 0.1)
        except AssertionError as error:
            pytest.fail(f"{error}\n{self.lines()[-1:]}\n{self.agent.output()[-2000:]}")


def send(broker, name, x, y):
    task = {"signal": 0, "gamma": 1, "params": {"x": x, "y": y}}
    mosquitto_pub(broker, f"tasks/{name}", json.dumps(task))


def test_two_bases_pass_each_other_to_their_tasks_with_dds_on_loopback(mosquitto, processes):
    one = Robot(processes, mosquitto, "one", -2, 0, 0, cannot="west")
    two = Robot(
        processes, mosquitto, "two", 2, 0, 2.5, {"stamped": True}, cannot="east", stamped="true"
    )
    until(lambda: len(status(mosquitto)["robots"]) == 2, PATIENCE, 0.5)
    send(mosquitto, "east", 2, 0)
    send(mosquitto, "west", -2, 0)
    one.wait_until(lambda truth: truth.is_at(2, 0))
    two.wait_until(lambda truth: truth.is_at(-2, 0))

    others = two.history()
    times = [truth.time for truth in others]
    closest = min(
        math.dist(truth[1:3], others[bisect.bisect(times, truth.time, 1) - 1][1:3])
        for truth in one.history()
    )
    print(f"the axles came within {closest:.2f} m")
    assert HULL <= closest < 2.5
    for child in processes.children:
        sockets = psutil.Process(child.pid).net_connections("udp")
        assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}


def test_a_base_stops_while_its_odometry_ceases_and_when_its_agent_ends(mosquitto, processes):
    robot = Robot(processes, mosquitto, "one", 0, 0, 0)
    send(mosquitto, "far", 500, 0)
    robot.wait_until(lambda truth: truth.speed > 0.4)
    robot.base.send_signal(signal.SIGUSR1)
    robot.wait_until(lambda truth: not truth.driven and truth.speed == 0)
    stopped = len(robot.lines())
    until(lambda: "no odometry" in robot.agent.output(), PATIENCE, 0.1)
    assert not any(truth.driven for truth in robot.history()[stopped:])

    robot.base.send_signal(signal.SIGUSR1)
    robot.wait_until(lambda truth: truth.speed > 0.4)
    robot.agent.terminate()
    assert robot.agent.wait(PATIENCE) == 0
    robot.wait_until(lambda truth: not truth.driven and truth.speed == 0)


@pytest.mark.parametrize("second_signal", [signal.SIGHUP, signal.SIGINT])
def test_a_hang_up_stops_a_base_whose_agent_has_no_home(mosquitto, processes, second_signal):
    homeless = ["env", "-u", "HOME", "-u", "ROS_HOME", "-u", "ROS_LOG_DIR", *COMMAND]
    robot = Robot(processes, mosquitto, "one", 0, 0, 0, program=homeless, max_acceleration=0.3)
    send(mosquitto, "far", 500, 0)
    robot.wait_until(lambda truth: truth.speed > 0.45)
    robot.agent.send_signal(signal.SIGHUP)
    robot.wait_until(lambda truth: truth.speed < 0.4)
    robot.agent.send_signal(second_signal)
    assert robot.agent.wait(PATIENCE) == 0
    robot.wait_until(lambda truth: not truth.driven and truth.speed == 0)


@pytest.mark.parametrize("upside_down", [False, True])
def test_a_base_drives_round_what_its_lidar_sees(mosquitto, processes, upside_down):
    options = {"scan": "scan", "scan_upside_down": json.dumps(upside_down)}
    robot = Robot(
        processes, mosquitto, "one", -1.5, 10, 0.5, {"upside_down": upside_down}, **options
    )
    send(mosquitto, "beyond", 1.5, 10)
    robot.wait_until(lambda truth: truth.is_at(1.5, 10))
    assert min(math.dist(truth[1:3], (0, 10)) for truth in robot.history()) >= 0.2 + HULL / 2


def test_a_part_of_the_robot_in_the_scan_does_not_move_it(mosquitto, processes):
    robot = Robot(processes, mosquitto, "one", 0, 0, 0, {"own_part_at": 0.19}, scan="scan")
    until(lambda: "one" in status(mosquitto)["robots"], PATIENCE, 0.5)
    joined = robot.history()[-1].time
    robot.wait_until(lambda truth: truth.time > joined + 3)
    assert not any(truth.driven for truth in robot.history())


@pytest.mark.parametrize("clock", [{"simulated_time": True}, {"clock_ahead": 0.6}], ids=str)
def test_a_stamped_base_obeys_and_times_out_by_its_own_clock(mosquitto, processes, clock):
    robot = Robot(processes, mosquitto, "one", 0, 0, 0, {"stamped": True, **clock})
    send(mosquitto, "far", 500, 0)
    robot.wait_until(lambda truth: truth.speed > 0.4)
    robot.agent.kill()
    robot.wait_until(lambda truth: not truth.driven and truth.speed == 0)


def test_a_type_of_twist_that_the_base_does_not_take_is_named(mosquitto, processes):
    robot = Robot(processes, mosquitto, "one", 0, 0, 0, {"stamped": True}, stamped="false")
    cause = "the base takes geometry_msgs/msg/TwistStamped on 'cmd_vel'"
    until(lambda: cause in robot.agent.output(), PATIENCE, 0.1)


def test_a_pose_on_the_map_corrects_odometry_that_drifts(mosquitto, processes):
    quirks = {"amcl": True, "odometry_scale": 0.92}
    robot = Robot(processes, mosquitto, "one", 3, -2, 2.0, quirks, pose="amcl_pose", noise=0.05)
    send(mosquitto, "far", 0, 1)
    robot.wait_until(lambda truth: truth.is_at(0, 1) and abs(truth.speed) < 0.05)


CHECK = """
import asyncio, json, sys
from nashfleet.agents import check_body
from nashfleet.agents.bodies.ros2 import Ros2Body
with Ros2Body(json.loads(sys.argv[1])) as body:
    asyncio.run(check_body(body))
"""


@pytest.mark.parametrize(
    ("options", "verdict"),
    [
        ({}, "the body conforms"),
        ({"odom": "elsewhere"}, "no odometry on 'elsewhere'"),
        ({"pose": "amcl_pose"}, "no pose on 'amcl_pose' yet"),
        ({"namespace": "no spaces"}, "a name for ROS 2 is not valid"),
        ({"pose": "no spaces"}, "a name for ROS 2 is not valid"),
    ],
)
def test_the_check_runs_on_a_base(processes, options, verdict):
    base = processes.start(NODE, "/", 0, 0, 0, program=[sys.executable])
    until(lambda: "{" in base.output(), PATIENCE, 0.1)
    check = processes.start("-c", CHECK, json.dumps(LIMITS | options), program=[sys.executable])
    check.wait(PATIENCE)
    assert verdict in check.output()
