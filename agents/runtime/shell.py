"""The asyncio shell of every robot: one connection, and a step for each sensing."""

import asyncio
import secrets
import socket
import time
from collections.abc import Callable
from typing import NoReturn, Protocol

import structlog

from ...broker.errors import InputError
from ...broker.limits import is_id
from ...broker.topics import Topics
from ...broker.transport.connection import Connection
from ...broker.transport.endpoint import Endpoint
from ..robot import Robot

_LONGEST_NAP = 0.2
_TIMER_SLACK = 0.001
# Shares of the time between two sensings.
_REST_SHARE, _SHORT_REST_SHARE = 0.8, 0.15


def new_incarnation() -> int:
    """Microseconds of wall time, so that a new process seldom has to outbid an old one."""
    return time.time_ns() // 1000


def new_id() -> str:
    host = socket.gethostname().split(".")[0][:16]
    return f"{host if is_id(host) else 'robot'}-{secrets.token_hex(3)}"


def check_still_member(robot: Robot) -> None:
    if robot.membership.ousted:
        raise InputError(
            f"another agent has joined with the id {robot.id!r}, so this one stops; "
            "give each agent its own id"
        )


class Hardware(Protocol):
    """The I/O of a body, between two steps of its robot."""

    def hear(self) -> None:
        """A message has arrived."""

    async def cycle(self, connection: Connection) -> None:
        """Carry out the robot's command, and return when the next step is due."""


class Shell:
    """Without `hardware`, the body is in the simulated world."""

    def __init__(
        self,
        robot: Robot,
        endpoint: Endpoint,
        topics: Topics,
        clock: Callable[[], float] = time.monotonic,
        hardware: Hardware | None = None,
    ) -> None:
        self._robot = robot
        self._clock = clock
        self._hardware = hardware or _SimulatedHardware(robot)
        self.connection = Connection(
            endpoint, topics, robot, name=robot.id, clock=clock, on_message=self._hardware.hear
        )

    async def run(self) -> NoReturn:
        """Until cancelled."""
        with structlog.contextvars.bound_contextvars(robot=self._robot.id):
            async with self.connection:
                while True:
                    self.connection.send(self._robot.step(self._clock()))
                    check_still_member(self._robot)
                    await self._hardware.cycle(self.connection)


class _SimulatedHardware:
    """Commands and sensings are messages, so there is only waiting to do."""

    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        self._wake = asyncio.Event()

    def hear(self) -> None:
        self._wake.set()

    async def cycle(self, connection: Connection) -> None:
        loop, body = asyncio.get_running_loop(), self._robot.body
        # The deadline keeps the heartbeat going when no sensing comes.
        deadline = loop.time() + min(2 * self._robot.period, _LONGEST_NAP)
        timer = loop.call_at(deadline, self._wake.set)
        try:
            while True:
                await self._wake.wait()
                self._wake.clear()
                if body.unanswered or loop.time() >= deadline - _TIMER_SLACK:
                    break
                self._rest(connection, _SHORT_REST_SHARE)
        finally:
            timer.cancel()
        # Without a sensing, the world or the broker is late: be no more load on it.
        self._rest(connection, _REST_SHARE if body.unanswered else 1.0)

    def _rest(self, connection: Connection, share: float) -> None:
        """Let records wait in the socket, since one wake-up for many costs far less."""
        if self._robot.membership.in_a_crowd:
            connection.rest(share * min(self._robot.period, _LONGEST_NAP))
