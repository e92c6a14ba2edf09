"""From a sensing, a goal and what messages say of peers, to a safe velocity."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from msgspec.structs import replace

from ...broker.geometry import Point
from ...broker.logs import LogContext
from ...broker.messages import Motion, RobotType, Sense
from .detour import free_run
from .navigation import Navigator
from .safety import SafetyFilter


class Peer(NamedTuple):
    """A body that is known from messages. It was at `position` about `age` seconds ago.

    A silent one is at rest within `slack` of there. A limit is None if it declared none.
    """

    position: Point
    age: float
    silent: bool
    slack: float
    separation: float | None
    max_speed: float | None
    max_acceleration: float | None


class Driver:
    """All that the robot's core knows of motion. Without a `sensor`, it steers by peers alone.

    Attributes:
        clearance: The distance at which it settles beside a robot like itself.
        earshot: How far away it must hear peers, so that it knows each before it matters.
        arrival: Within this of a goal, it is as near as it may be able to get.
    """

    def __init__(
        self, motion: Motion, body: RobotType, sensor: bool, tie_break: float, context: LogContext
    ) -> None:
        if not sensor:
            # A peer's position has also waited for its next state, and for the network.
            motion = replace(motion, latency=motion.dt + 3 * motion.latency)
        self.motion = motion
        self._safety = safety = SafetyFilter(
            body.max_speed,
            motion.separation,
            motion.dt,
            domain=motion.domain,
            latency=motion.latency,
            noise=motion.noise,
            peer_speed=motion.top_speed,
            tie_break=tie_break,
        )
        safety.log_context = context
        self.clearance = safety.clearance
        self.earshot = 2 * motion.sensor_range
        self.arrival = 1.5 * safety.edge_margin + 2 * motion.noise + motion.separation / 4
        self._sensor = sensor
        self._navigator = Navigator(safety)
        self._neighbours: Sequence[Point] = ()

    @property
    def acting(self) -> bool:
        """Whether the filter changed the last velocity."""
        return self._safety.acting

    def velocity(self, sense: Sense, goal: Point | None, peers: Sequence[Peer]) -> Point:
        """With no goal it comes to rest."""
        position, neighbours = sense.position, sense.neighbours
        if not self._sensor:
            neighbours = [*neighbours, *(_nearest_point(peer, position) for peer in peers)]
        self._neighbours = neighbours
        return self._navigator.velocity(position, goal, neighbours, sense.time)

    def free_run(self, position: Point, goal: Point) -> float:
        """How far the straight way is clear of the neighbours of the last step."""
        return free_run(position, goal, self._neighbours, self.clearance)


def _nearest_point(peer: Peer, position: Point) -> Point:
    distance = math.dist(peer.position, position)
    if not (peer.silent and peer.slack and distance):
        return peer.position
    share = min(peer.slack / distance, 0.9)
    (x, y), (own_x, own_y) = peer.position, position
    return x + (own_x - x) * share, y + (own_y - y) * share
