"""The ROS 2 body's frames, ramps and time-outs, without ROS. tests/ros2 has the real nodes."""

import math
import sys

import pytest

from nashfleet.agents.bodies.ros2 import Ros2Body
from nashfleet.agents.bodies.ros2_base import Base, Options, Twist
from nashfleet.broker import InputError, NashfleetError

LIMITS = {"max_speed": "1", "separation": "0.4", "max_acceleration": "0.5"}


def base_with(**options):
    return Base(Options.parse(LIMITS | options))


def follow(base, command, since, until):
    """Plays a base that does as it is told and drives straight. Returns the last twist."""
    twist = Twist(*base._setpoint)
    for tick in range(round(since * 50), round(until * 50)):
        base.locate(tick, (0, 0), 0.0, twist, tick / 50)
        if command:
            base.drive(command, 0.2, tick / 50)
        twist = base.step(tick / 50)
    return twist


def test_odometry_is_moved_into_the_fleets_frame_and_to_the_steered_point():
    base = base_with(x="10", y="20", yaw=str(math.pi / 2))
    base.locate(1, (2, 0), math.pi / 2, Twist(0.5, 0, 1.0), 7.0)
    sensing = base.sense(7.05)
    assert sensing.position == pytest.approx((9.9, 22))
    assert sensing.velocity == pytest.approx((-0.5, -0.1))
    assert sensing.age == pytest.approx(0.05)
    assert base.separation == pytest.approx(0.6)


def test_an_omnidirectional_base_is_told_in_its_own_frame():
    base = base_with(drive="omni")
    base.locate(1, (0, 0), math.pi / 2, Twist(), 0.0)
    base.drive((0.01, 0), 0.2, 0.0)
    assert base.step(0.0) == pytest.approx((0, -0.01, 0))
    assert base.separation == 0.4


def test_a_scan_becomes_near_points_in_the_fleets_frame():
    base = base_with(scan="scan", scan_x="0.1", scan_yaw=str(math.pi), x="5")
    base.locate(1, (0, 0), math.pi / 2, Twist(), 0.0)
    with pytest.raises(NashfleetError, match="no scan"):
        base.sense(0.0)
    own_mast, twin, far = (0.0, 0.15), (0.001, 1.0), (1.0, 30.0)
    base.scan(1, [own_mast, (0.0, 1.0), twin, far, (math.pi / 2, 2.0)], 0.0)
    assert base.sense(0.0).obstacles == [pytest.approx((5, -0.9)), pytest.approx((7, 0.1))]


@pytest.mark.parametrize(("upside_down", "side"), [("false", 1), ("true", -1)])
def test_the_whole_hull_is_masked_and_an_upside_down_lidar_is_mirrored(upside_down, side):
    base = base_with(scan="scan", scan_upside_down=upside_down)
    base.locate(1, (0, 0), 0.0, Twist(), 0.0)
    base.scan(1, [(0.0, 0.19), (3.0, 0.2), (math.pi / 2, 0.21)], 0.0)
    assert base.sense(0.0).obstacles == [pytest.approx((0, side * 0.21))]


def test_a_late_pose_corrects_the_odometry_of_its_own_moment():
    base = base_with(drive="omni", pose="amcl_pose", x="100")
    base.locate(10.0, (0, 0), 0.0, Twist(), 0.0)
    base.locate(11.0, (1, 0), 0.0, Twist(), 1.0)
    with pytest.raises(NashfleetError, match="no pose on 'amcl_pose' yet"):
        base.sense(1.0)
    base.localise(10.5, (5, 5), math.pi / 2)
    assert base.trouble(1.0), "a position in the odometry's frame is never reported"
    base.locate(12.0, (2, 0), 0.0, Twist(), 2.0)
    assert base.sense(2.0).position == pytest.approx((105, 6.5))
    assert base.clock(2.25) == pytest.approx(12.25)
    base.locate(13.0, (2.6, 0), 0.0, Twist(), 3.0)
    assert base.trouble(3.0) == "no pose on 'amcl_pose' within the last 2 m"


def test_a_pose_that_comes_before_any_odometry_is_kept():
    base = base_with(drive="omni", pose="amcl_pose")
    base.localise(3.0, (5, 5), 0.0)
    base.locate(900.0, (40, 7), 1.0, Twist(), 0.0)
    assert base.sense(0.0).position == pytest.approx((5, 5))


def test_the_base_is_ramped_up_and_down_when_its_command_ends():
    base = base_with()
    assert follow(base, (1, 0), 0, 1).forward == pytest.approx(0.5, abs=0.08)
    assert follow(base, (1, 0), 1, 3).forward == 1
    assert follow(base, None, 3, 4.2).forward == pytest.approx(0.5, abs=0.03)
    assert follow(base, None, 4.2, 5.3) == Twist()


@pytest.mark.parametrize("fault", ["silent", "repeated", "nan"])
def test_stale_odometry_gives_zero_velocity_at_once(fault):
    base = base_with()
    follow(base, (1, 0), 0, 3)
    base.drive((1, 0), 9, 3.2)
    if fault == "repeated":
        base.locate(149, (0, 0), 0.0, Twist(1), 3.2)
    elif fault == "nan":
        base.locate(150, (math.nan, 0), 0.0, Twist(1), 3.2)
    assert base.step(3.2) == Twist()
    with pytest.raises(NashfleetError, match="no odometry"):
        base.sense(3.2)


def test_a_base_that_is_held_back_is_not_wound_up():
    base = base_with()
    for tick in range(200):
        base.locate(tick, (0, 0), 0.0, Twist(), tick / 50)
        base.drive((1, 0), 0.2, tick / 50)
        twist = base.step(tick / 50)
    assert 0 < twist.forward < 0.2


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"max_speed": "1"}, "needs the options separation, max_acceleration"),
        (LIMITS | {"namspace": "a"}, "did you mean namespace"),
        (LIMITS | {"max_speed": "fast"}, "max_speed"),
        (LIMITS | {"yaw": "nan"}, "yaw"),
        (LIMITS | {"drive": "tracks"}, "drive"),
    ],
)
def test_a_bad_option_is_named(options, complaint):
    with pytest.raises(InputError, match=complaint):
        Ros2Body(options)


def test_a_missing_ros_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "rclpy", None)
    with pytest.raises(InputError, match="source your ROS 2 setup"), Ros2Body(LIMITS):
        pass
