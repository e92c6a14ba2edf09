"""Real time: the world keeps its pace, and nobody waits for anybody."""

import asyncio
import math
import time
from collections.abc import Iterable
from contextlib import AsyncExitStack
from typing import Protocol, Self

import structlog

from ...agents.runtime.shell import Shell, new_incarnation
from ...agents.runtime.simulated import simulated_robot
from ...broker.errors import InputError
from ...broker.logs import LogThrottle
from ...broker.node import Node
from ...broker.topics import Topics
from ...broker.transport.connection import Connection
from ...broker.transport.endpoint import Endpoint
from ..faults.kinds import ClockStep, PluginError, ShortFetch
from ..faults.pool import Host
from ..schema import RobotsJoin, RobotsLeave, Scenario
from ..world_setup import make_config
from .simulation import Simulation

_START_POLL_SECONDS = 0.05
_FORGIVEN_DEADLINES = 1000


class LiveHost(Host, Protocol):
    def check(self) -> None:
        """Raise a NashfleetError if a robot has ended by itself."""


class TaskHost:
    """Runs each robot as an asyncio task of this process, with a connection of its own."""

    def __init__(self, simulation: Simulation, endpoint: Endpoint) -> None:
        self._simulation = simulation
        self._endpoint = endpoint
        self._robots: dict[str, tuple[Shell, asyncio.Task[None]]] = {}
        self._tasks: list[asyncio.Task[None]] = []

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def start(self, robot: str, robot_type: str) -> None:
        topics, registry = self._simulation.topics, self._simulation.registry
        core = simulated_robot(robot, topics, new_incarnation(), registry, wanted_type=robot_type)
        shell = Shell(core, self._endpoint, topics)
        self._tasks.append(asyncio.create_task(shell.run()))
        self._robots[robot] = (shell, self._tasks[-1])

    def kill(self, robot: str, silent: bool) -> None:
        shell, task = self._robots.pop(robot)
        shell.connection.drop()
        task.cancel()

    def check(self) -> None:
        for _, task in self._robots.values():
            if task.done():
                task.result()


def refuse_outside_virtual_time(scenario: Scenario) -> None:
    inner = [f.kind for f in scenario.faults if isinstance(f, ClockStep | PluginError | ShortFetch)]
    if what := "own_bodies" if scenario.own_bodies else inner and f"the fault {inner[0]}":
        raise InputError(
            f"{what} needs virtual time: use `run` with no broker and no real-time flag, "
            "and add --out to watch it with `replay`"
        )


def simulation_without_robots(
    scenario: Scenario, seed: int, speed: float, topics: Topics
) -> Simulation:
    """A simulation whose robots are processes that somebody else starts and ends."""
    refuse_outside_virtual_time(scenario)
    if scenario.faults:
        raise InputError("faults need a run that owns its robots: use `run --processes`")
    if any(isinstance(event, RobotsJoin | RobotsLeave) for event in scenario.events):
        structlog.get_logger().info("skipping join and leave events: start and kill agents instead")
    config = make_config(scenario, seed, lockstep=False, speed=speed, epoch=new_incarnation())
    simulation = Simulation(scenario, config, topics)
    simulation.world.shows_scene = True
    return simulation


async def run_in_real_time(
    simulation: Simulation,
    endpoint: Endpoint,
    host: LiveHost | None,
    observers: Iterable[Node] = (),
) -> None:
    """With a `host`, the clock starts once all of its robots are there."""
    world, topics = simulation.world, simulation.topics
    world.live = True
    if simulation.needs_states:
        world.subscribe_to_states()
    throttle = LogThrottle(60.0, lambda: {"time": world.time})
    period = simulation.scenario.dt / world.config.speed
    async with Connection(endpoint, topics, world, name="world") as uplink:
        await uplink.wait_connected()
        try:
            async with AsyncExitStack() as watching:
                for observer in observers:
                    connection = Connection(endpoint, topics, observer, name="observer")
                    await (await watching.enter_async_context(connection)).wait_connected()
                if host is not None:
                    await _await_robots(simulation, host, uplink)
                due = time.monotonic()
                while not simulation.done:
                    uplink.send(simulation.tick(time.monotonic()))
                    if host is not None:
                        host.check()
                    if world.physics.asked > 2 * world.physics.answered + _FORGIVEN_DEADLINES:
                        throttle.warn(due, "most commands come too late; try a lower --speed")
                    # After a stall, catching up still leaves robots half a tick to answer.
                    due = max(due + period, time.monotonic() - 1.0)
                    await asyncio.sleep(max(due - time.monotonic(), period / 2))
        finally:
            if uplink.connected and not world.ousted:
                uplink.send(world.farewell())


async def _await_robots(simulation: Simulation, host: LiveHost, uplink: Connection) -> None:
    # Until its robot is first heard, a body counts as heard in the far future, and so stays.
    simulation.start_robots(host, math.inf)
    while any(body.heard == math.inf for body in simulation.world.physics.bodies.values()):
        uplink.send(simulation.world.publish_store(time.monotonic()))
        host.check()
        await asyncio.sleep(_START_POLL_SECONDS)
