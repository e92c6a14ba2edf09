"""Lockstep over a real broker, with a connection for each robot. It repeats the in-memory run.

A broker keeps messages in order, so two barriers a tick are enough. A robot that has its sensing
has all that was sent before it; a world that has every command knows all else is on its way.
"""

import asyncio
from collections.abc import Callable, Iterable
from contextlib import AsyncExitStack
from typing import TypeVar

from ...agents.robot import Robot
from ...agents.runtime.shell import check_still_member, new_incarnation
from ...agents.runtime.simulated import simulated_robot
from ...broker.errors import LinkError
from ...broker.node import Node
from ...broker.transport.connection import Connection
from ...broker.transport.endpoint import Endpoint
from .simulation import Simulation

Item = TypeVar("Item")
_BARRIER_SECONDS = 30.0


class MqttLockstep:
    def __init__(
        self, simulation: Simulation, endpoint: Endpoint, observers: Iterable[Node] = ()
    ) -> None:
        self._simulation = simulation
        self._endpoint = endpoint
        self._observers = observers
        self._robots: dict[str, Robot] = {}
        self._links: dict[str, Connection] = {}
        self._open: list[Connection] = []
        self._stack = AsyncExitStack()
        self._arrival = asyncio.Event()
        self._now = 0.0
        if simulation.needs_states:
            simulation.world.subscribe_to_states()

    def start(self, robot: str, robot_type: str) -> None:
        topics, registry = self._simulation.topics, self._simulation.registry
        self._robots[robot] = simulated_robot(
            robot, topics, new_incarnation(), registry, wanted_type=robot_type
        )

    def kill(self, robot: str, silent: bool) -> None:
        del self._robots[robot]

    async def run(self) -> None:
        simulation, world = self._simulation, self._simulation.world
        async with self._stack, AsyncExitStack() as watching:
            uplink = await self._connect(world, "world", self._stack)
            self._stack.callback(lambda: uplink.connected and uplink.send(world.farewell()))
            for observer in self._observers:
                await self._connect(observer, "observer", watching)
            simulation.start_robots(self)
            while True:
                simulation.advance(self._now)
                if self._robots.keys() != self._links.keys():
                    await self._match_robots()
                uplink.send(world.publish(self._now))
                embodied = [r for r in self._robots.values() if r.id in world.physics.bodies]
                await self._until(lambda robot: robot.body.unanswered, embodied)
                if simulation.done:
                    return
                await self._step_robots()
                await self._until(self._has_answered, embodied)

    async def _step_robots(self) -> None:
        posts = {name: robot.step(self._now) for name, robot in self._robots.items()}
        for name, link in self._links.items():
            check_still_member(self._robots[name])
            await link.settle()
        self._now = (self._simulation.world.tick + 1) * self._simulation.scenario.dt
        for name, link in self._links.items():
            link.send(posts[name])

    def _has_answered(self, robot: Robot) -> bool:
        world = self._simulation.world
        command = world.physics.bodies[robot.id].command
        return command is not None and command.tick == world.tick

    async def _match_robots(self) -> None:
        """Cut off those who left, wait for the broker to notice, and connect those who came."""
        gone = [name for name in self._links if name not in self._robots]
        for name in gone:
            self._links.pop(name).drop()
        await self._until(lambda name: name not in self._simulation.world.store.robots, gone)
        for name, robot in self._robots.items():
            if name not in self._links:
                self._links[name] = await self._connect(robot, name, self._stack)

    async def _connect(self, node: Node, name: str, stack: AsyncExitStack) -> Connection:
        connection = Connection(
            self._endpoint,
            self._simulation.topics,
            node,
            name=name,
            clock=lambda: self._now,
            persist=False,
            on_message=self._arrival.set,
        )
        self._open.append(await stack.enter_async_context(connection))
        return connection

    async def _until(self, holds: Callable[[Item], bool], items: list[Item]) -> None:
        try:
            async with asyncio.timeout(_BARRIER_SECONDS):
                for item in items:
                    while not holds(item):
                        for connection in self._open:
                            connection.check()
                        self._arrival.clear()
                        await self._arrival.wait()
        except TimeoutError:
            raise LinkError(
                f"the broker at {self._endpoint.url} lost a message, or its access list forbids one"
            ) from None
