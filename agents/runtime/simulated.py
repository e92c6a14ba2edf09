"""A robot whose body is in a simulated world."""

from ...broker.topics import Topics
from ..bodies.links import WorldLink
from ..fleet.host import Host
from ..registry import Registry
from ..robot import Robot


def simulated_robot(
    robot: str,
    topics: Topics,
    incarnation: int,
    registry: Registry,
    wanted_type: str | None = None,
    host: Host | None = None,
) -> Robot:
    return Robot(robot, topics, incarnation, registry, WorldLink(robot, topics, wanted_type), host)
