"""Keeps DDS on loopback, so that no test can reach a real robot."""

import ctypes
import fcntl
import importlib.util
import os
import socket
import struct
import sys
from pathlib import Path

import pytest

CLONE_NEWNET, SIOCSIFFLAGS, IFF_UP = 0x40000000, 0x8914, 1


@pytest.fixture(scope="session", autouse=True)
def private_network():
    if importlib.util.find_spec("rclpy") is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no rclpy; run `make test-ros`")
    # Root gets a network with nothing but loopback. For others, the profile has to do.
    if sys.platform == "linux" and ctypes.CDLL(None).unshare(CLONE_NEWNET) == 0:
        with socket.socket() as handle:
            fcntl.ioctl(handle, SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", IFF_UP))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FASTDDS_DEFAULT_PROFILES_FILE", str(Path(__file__).with_name("loopback.xml")))
        for name in ("ROS_DISCOVERY_SERVER", "ROS_STATIC_PEERS"):
            patch.delenv(name, raising=False)
        patch.setenv("RMW_IMPLEMENTATION", "rmw_fastrtps_cpp")
        patch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "SYSTEM_DEFAULT")
        patch.setenv("ROS_DOMAIN_ID", "87")
        yield
