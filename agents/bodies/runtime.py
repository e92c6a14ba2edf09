"""The asyncio shell of a robot whose body is in the simulated world."""

import asyncio
import secrets
import socket
import time
from collections.abc import Callable
from typing import NoReturn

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
    """Microseconds of wall time: of two processes with one id, the newer one stays."""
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


class Shell:
    """Gives a robot its own connection, and steps it as each sensing arrives."""

    def __init__(
        self,
        robot: Robot,
        endpoint: Endpoint,
        topics: Topics,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._robot = robot
        self._clock = clock
        self._wake = asyncio.Event()
        self.connection = Connection(
            endpoint, topics, robot, name=robot.id, clock=clock, on_message=self._wake.set
        )

    async def run(self) -> NoReturn:
        """Until cancelled."""
        robot, loop, has_body = self._robot, asyncio.get_running_loop(), False
        structlog.contextvars.bind_contextvars(robot=robot.id)
        async with self.connection:
            while True:
                # Without a sensing, the world or the broker is late: be no more load on it.
                self._rest(_REST_SHARE if robot.unanswered else 1.0)
                self.connection.send(robot.step(self._clock()))
                check_still_member(robot)
                if has_body != (robot.command.tick is not None):
                    has_body = not has_body
                    log = structlog.get_logger()
                    if not has_body:
                        log.warning("stopped: no word from the world", time=robot.time)
                    else:
                        log.info("at work", time=robot.time)
                # The deadline keeps the heartbeat going when no sensing comes.
                await self._await_sensing(loop.time() + min(2 * robot.period, _LONGEST_NAP))

    async def _await_sensing(self, deadline: float) -> None:
        loop = asyncio.get_running_loop()
        timer = loop.call_at(deadline, self._wake.set)
        try:
            while True:
                await self._wake.wait()
                self._wake.clear()
                if self._robot.unanswered or loop.time() >= deadline - _TIMER_SLACK:
                    return
                self._rest(_SHORT_REST_SHARE)
        finally:
            timer.cancel()

    def _rest(self, share: float) -> None:
        """Let records wait in the socket, since one wake-up for many costs far less."""
        if self._robot.membership.in_a_crowd:
            self.connection.rest(share * min(self._robot.period, _LONGEST_NAP))
