"""Writing a live fleet's history as it happens, without holding up the page."""

import asyncio
import contextlib
from collections.abc import AsyncGenerator

import structlog

from ...broker.errors import NashfleetError
from .collector import Collector
from .file import HistoryFile

_WRITE_SECONDS = 1.0


class HistoryKeeper:
    """`trouble` says why the file cannot be written. Changes then wait in the `collector`."""

    def __init__(self, file: HistoryFile, collector: Collector) -> None:
        self.collector = collector
        self.trouble: str | None = None
        self._file = file
        self._unwritten = collector.take()
        self._closing = asyncio.Event()

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncGenerator[None]:
        """It writes once more at the end."""
        writing = asyncio.create_task(self._run())
        try:
            yield
        finally:
            self._closing.set()
            await writing

    async def _run(self) -> None:
        is_last = False
        while not is_last:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._closing.wait(), _WRITE_SECONDS)
            is_last = self._closing.is_set()
            if self.trouble is None or await self._write():
                self._unwritten = self.collector.take()
                await self._write()

    async def _write(self) -> bool:
        try:
            await asyncio.to_thread(self._file.write, self._unwritten)
        except NashfleetError as error:
            if self.trouble is None:
                structlog.get_logger().warning("the history is not being kept", cause=str(error))
            self.trouble = str(error)
        else:
            self.trouble = None
        return self.trouble is None
