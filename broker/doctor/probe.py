"""A bare MQTT session that remembers what it hears."""

import asyncio
import contextlib
import secrets
import time
from collections.abc import AsyncGenerator, Awaitable, Callable

from ..errors import LinkError
from ..transport.endpoint import Endpoint
from ..transport.mqtt import Link

_OPEN_SECONDS = 4.0
_KEEPALIVE_SECONDS = 8
_PATIENCE_SECONDS, _POLL_SECONDS = 1.0, 0.1
_LATE_PINGS = 3


class Probe:
    """`heard` holds topics, payloads and retain flags. Every wait raises if the link has ended."""

    def __init__(self, endpoint: Endpoint, will: str | None) -> None:
        self.heard: list[tuple[str, bytes, bool]] = []
        self.link = Link(endpoint, "doctor", will, _KEEPALIVE_SECONDS, self._take, lambda _: None)
        self._news = asyncio.Event()

    async def follow(self, *filters: str) -> None:
        self.link.follow([*filters], [])
        await self.link.acknowledged()
        self.check()

    async def hears(self, topic: str, payload: bytes, retained: bool = False) -> bool:
        async def heard() -> bool:
            return (topic, payload, retained) in self.heard

        return await self.eventually(heard)

    async def echoes(self, topic: str) -> bool:
        """Whether a message to `topic`, which it follows, comes back."""
        payload = secrets.token_hex(4).encode()
        self.link.post([(topic, payload, False)])
        return await self.hears(topic, payload)

    async def eventually(self, condition: Callable[[], Awaitable[bool]]) -> bool:
        """False only when the broker goes on answering pings, so that a stall accuses nobody."""
        deadline, late_pings = time.monotonic() + _PATIENCE_SECONDS, 0
        while not await condition():
            self.check()
            if late_pings == _LATE_PINGS:
                return False
            self._news.clear()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_POLL_SECONDS):
                    await self._news.wait()
            if time.monotonic() > deadline:
                await self.link.pinged()
                late_pings += 1
        return True

    def _take(self, topic: str, payload: bytes, retained: bool) -> None:
        self.heard.append((topic, payload, retained))
        self._news.set()

    def check(self) -> None:
        if self.link.error is not None:
            raise self.link.error


@contextlib.asynccontextmanager
async def open_probe(endpoint: Endpoint, will: str | None = None) -> AsyncGenerator[Probe]:
    probe = Probe(endpoint, will)
    try:
        try:
            async with asyncio.timeout(_OPEN_SECONDS):
                await probe.link.open(endpoint.tls_context())
        except TimeoutError:
            raise LinkError("it does not answer") from None
        try:
            yield probe
        finally:
            await probe.link.close()
    finally:
        probe.link.abort()
