"""Running a command that serves until it is told to stop."""

import asyncio
import contextlib
import os
import signal
import threading
import time
from collections.abc import Coroutine
from typing import Any


def serve(
    work: Coroutine[Any, Any, None],
    within: contextlib.AbstractAsyncContextManager[None] | None = None,
) -> None:
    """For a service, Ctrl-C, SIGTERM and SIGHUP are the normal end."""

    async def run() -> None:
        async with within or contextlib.nullcontext():
            await work

    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(run())


async def forever() -> None:
    await asyncio.Event().wait()


class Supervision:
    """The tie of a child to `run --processes`, through its standard input.

    The child ends when that closes. Each line sets the rate of `clock`, for drift faults.
    """

    def __init__(self) -> None:
        self._pace = (0.0, 1.0)
        threading.Thread(target=self._listen, daemon=True).start()

    def clock(self) -> float:
        offset, rate = self._pace
        return offset + rate * time.monotonic()

    def _listen(self) -> None:
        while orders := os.read(0, 4096):
            rate = float(orders.split()[-1])
            self._pace = (self.clock() - rate * time.monotonic(), rate)
        os.kill(os.getpid(), signal.SIGTERM)
