"""Running an agent on a user's own body, inside the user's own asyncio program."""

import asyncio
from collections.abc import Iterable
from pathlib import Path
from typing import NoReturn

from ...broker.doctor.checkups import checking_broker
from ...broker.logs import ensure_logs
from ...broker.topics import DEFAULT_FLEET, Topics
from ...broker.transport.endpoint import Endpoint
from ..bodies.body import Body, limits_of
from ..bodies.links import OwnLink
from ..fleet.host import Host
from ..game.policy import Policy
from ..registry import Registry
from ..robot import Robot
from ..work.behaviour import Behaviour
from .hardware import UserHardware
from .shell import Shell, new_id, new_incarnation
from .state_dir import open_host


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
    cert_file: str | Path | None = None,
    key_file: str | Path | None = None,
    require_floor: bool = False,
    state_dir: str | Path | None = None,
) -> NoReturn:
    """Join the fleet at the URL `broker` and drive `body` until cancelled; it stops the body then.

    Waits for a broker that is away. Raises a NashfleetError if the broker refuses the login, or
    if a newer agent takes the id. With `require_floor` it does not move until it has a floor. In
    `state_dir` it keeps the floor and the jobs' results, so that they outlive a power cut.
    """
    ensure_logs()
    endpoint = Endpoint.parse(
        broker,
        username=username,
        password=password,
        ca_file=ca_file,
        cert_file=cert_file,
        key_file=key_file,
    )
    topics, registry = Topics(fleet), Registry.with_extras(plugins)
    with open_host(state_dir, require_floor) as host:
        await drive_body(body, endpoint, topics, robot_id, registry, host)


async def drive_body(
    body: Body,
    endpoint: Endpoint,
    topics: Topics,
    robot_id: str | None,
    registry: Registry,
    host: Host,
) -> NoReturn:
    link = OwnLink(limits_of(body))
    robot_id = new_id() if robot_id is None else robot_id
    robot = Robot(robot_id, topics, new_incarnation(), registry, link, host)
    hardware = UserHardware(body, link, robot)
    async with checking_broker(endpoint, topics, robot_id):
        try:
            await hardware.sense()
            await Shell(robot, endpoint, topics, asyncio.get_running_loop().time, hardware).run()
        finally:
            await hardware.stop()
