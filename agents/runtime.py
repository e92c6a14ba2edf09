"""The asyncio shell of a robot whose body is in the simulated world."""

import asyncio
import secrets
import socket
import time
from collections.abc import Callable
from typing import NoReturn

import structlog

from ..broker.connection import Connection
from ..broker.endpoint import Endpoint
from ..broker.errors import InputError
from ..broker.limits import is_id
from ..broker.topics import Topics
from .robot import Robot

_LONGEST_NAP = 0.2
# Between two sensings, records wait in the socket: one wake-up for them all costs far less.
_REST_SHARE = 0.7
_SHORTEST_PERIOD_TO_REST = 0.05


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
            endpoint, topics, robot, name=robot.id, clock=clock, on_message=self._wake_for_sensing
        )

    async def run(self) -> NoReturn:
        """Until cancelled."""
        robot, loop, has_body = self._robot, asyncio.get_running_loop(), False
        structlog.contextvars.bind_contextvars(robot=robot.id)
        async with self.connection:
            while True:
                answering = robot.unanswered
                self.connection.send(robot.step(self._clock()))
                if answering and robot.period >= _SHORTEST_PERIOD_TO_REST:
                    self.connection.rest(_REST_SHARE * robot.period)
                check_still_member(robot)
                if has_body != (robot.command.tick is not None):
                    has_body = not has_body
                    log = structlog.get_logger()
                    if not has_body:
                        log.warning("stopped: no word from the world", time=robot.time)
                    else:
                        log.info("at work", time=robot.time)
                # The timer keeps the heartbeat going when no sensing comes.
                timer = loop.call_later(min(2 * robot.period, _LONGEST_NAP), self._wake.set)
                try:
                    await self._wake.wait()
                finally:
                    timer.cancel()
                self._wake.clear()

    def _wake_for_sensing(self) -> None:
        if self._robot.unanswered:
            self._wake.set()
