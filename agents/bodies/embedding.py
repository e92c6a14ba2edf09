"""Running an agent on a user's own body, inside the user's own asyncio program."""

import asyncio
import time
from collections.abc import Iterable
from itertools import count
from pathlib import Path
from typing import NoReturn

from msgspec.structs import replace

from ...broker.errors import InputError
from ...broker.logs import LogThrottle, ensure_logs
from ...broker.topics import DEFAULT_FLEET, Topics
from ...broker.transport.connection import Connection
from ...broker.transport.endpoint import Endpoint
from ..game.policy import Policy
from ..registry import Registry
from ..robot import OwnBody, Robot
from ..work.behaviour import Behaviour
from .body import Body, Sensing, as_sense, limits_of
from .peers import Peers
from .runtime import check_still_member, new_id, new_incarnation

_STOP = (0.0, 0.0)


async def run_agent(
    body: Body,
    broker: str,
    *,
    robot_id: str | None = None,
    fleet: str = DEFAULT_FLEET,
    plugins: Iterable[type[Behaviour] | type[Policy]] = (),
    username: str | None = None,
    password: str | None = None,
    ca_file: str | Path | None = None,
) -> NoReturn:
    """Join the fleet at the URL `broker` and drive `body` until cancelled; it stops the body then.

    Waits for a broker that is away. Raises a NashfleetError if the broker refuses the login, or
    if a newer agent takes the id.
    """
    ensure_logs()
    endpoint = Endpoint.parse(broker, username=username, password=password, ca_file=ca_file)
    topics, limits = Topics(fleet), limits_of(body)
    uses_peers = (await body.sense()).neighbours is None
    motion = limits.motion
    if uses_peers:
        # A peer's position has also waited for its next state, and for the network.
        motion = replace(motion, latency=motion.dt + 3 * motion.latency)
    robot = Robot(
        new_id() if robot_id is None else robot_id,
        topics,
        new_incarnation(),
        Registry.with_extras(plugins),
        own=OwnBody(motion, limits.type),
    )
    peers = Peers(robot, topics, motion, limits.motion.horizon) if uses_peers else None
    try:
        async with Connection(endpoint, topics, peers or robot, name=robot.id) as connection:
            await _Loop(body, robot, peers, connection).run()
    finally:
        await body.drive(_STOP, 0.0)


class _Loop:
    def __init__(
        self, body: Body, robot: Robot, peers: Peers | None, connection: Connection
    ) -> None:
        self._body = body
        self._robot = robot
        self._peers = peers
        self._connection = connection
        self._throttle = LogThrottle(5.0, lambda: {"robot": robot.id})
        self._began_at = time.monotonic()

    async def run(self) -> NoReturn:
        body, robot, peers, ticks = self._body, self._robot, self._peers, count()
        while True:
            started = time.monotonic()
            sensed_at = await self._sense(next(ticks), started)
            now = time.monotonic()
            posts = robot.step(now)
            if peers is not None:
                peers.follow()
            self._connection.send(posts)
            check_still_member(robot)
            if sensed_at is None or (peers is not None and not peers.hears(now)):
                await body.drive(_STOP, 0.0)
            else:
                life = sensed_at + body.dt + body.latency - time.monotonic()
                await body.drive(robot.command.velocity if life > 0 else _STOP, max(life, 0.0))
            await body.act(robot.command.task, robot.command.action)
            await asyncio.sleep(started + body.dt - time.monotonic())

    async def _sense(self, tick: int, now: float) -> float | None:
        """Gives the robot a sensing and returns when it was made, or None if none is usable."""
        try:
            async with asyncio.timeout(self._body.latency):
                sensing: Sensing = await self._body.sense()
            sense = as_sense(sensing, tick, now - self._began_at, self._robot.command.task)
        except (TimeoutError, InputError) as error:
            self._throttle.warn(now, "stopped: no usable sensing", cause=str(error) or "too slow")
            return None
        if sensing.age > self._body.latency or (sensing.neighbours is None and not self._peers):
            self._throttle.warn(now, "stopped: the sensing is stale or lacks its neighbours")
            return None
        if self._peers is not None and sensing.neighbours is None:
            sense = replace(sense, neighbours=self._peers.around(sense.position, now))
        self._robot.sense(sense, now - sensing.age)
        return now - sensing.age
