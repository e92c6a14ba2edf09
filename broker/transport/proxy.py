"""A proxy on loopback that loses, delays, doubles and cuts off one client's MQTT traffic."""

import asyncio
import contextlib
import heapq
import itertools
from collections.abc import AsyncGenerator, Callable
from dataclasses import replace
from typing import TypeAlias

from ..errors import InputError, LinkError
from . import packets
from .endpoint import Endpoint
from .listener import listen
from .stream import dial

# Given a topic, and whether it travels up to the broker: the delay of each copy, in seconds.
Fate: TypeAlias = Callable[[str, bool], list[float]]
# Given whether it is the way up to the broker: whether that way is cut now.
Severed: TypeAlias = Callable[[bool], bool]

_POLL_SECONDS = 0.01


@contextlib.asynccontextmanager
async def fault_proxy(upstream: Endpoint, fate: Fate, severed: Severed) -> AsyncGenerator[Endpoint]:
    """Yield an endpoint that leads to `upstream`, with the same credentials.

    `fate` alone rules each PUBLISH. Other packets, and the closing of the socket, pass unless
    `severed`, which holds them as a pulled cable does. A close follows the delayed packets.
    """
    if upstream.scheme != "mqtt":
        raise InputError(f"faults need a plain mqtt:// broker, not {upstream.scheme}://")
    relays: dict[asyncio.Task[None], asyncio.StreamWriter] = {}
    failures: list[BaseException] = []

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if not server.is_serving():
            writer.transport.abort()
            return
        relay = asyncio.create_task(_relay(reader, writer, upstream, fate, severed))
        relays[relay] = writer
        relay.add_done_callback(finish)

    def finish(relay: asyncio.Task[None]) -> None:
        relays.pop(relay).transport.abort()
        if not relay.cancelled() and (failure := relay.exception()) and not failures:
            failures.append(failure)

    server, near = await listen(
        lambda: asyncio.StreamReaderProtocol(asyncio.StreamReader(), accept)
    )
    try:
        yield replace(upstream, host=near.host, port=near.port)
    finally:
        server.close()
        for relay in relays:
            relay.cancel()
        if relays:
            await asyncio.wait(relays)
    if failures:
        raise failures[0]


async def _relay(
    from_client: asyncio.StreamReader,
    to_client: asyncio.StreamWriter,
    upstream: Endpoint,
    fate: Fate,
    severed: Severed,
) -> None:
    try:
        from_broker, to_broker = await asyncio.open_connection(sock=await dial(upstream))
    except OSError:
        return
    try:
        async with asyncio.TaskGroup() as lanes:
            lanes.create_task(_Lane(to_broker, True, fate, severed).carry(from_client))
            lanes.create_task(_Lane(to_client, False, fate, severed).carry(from_broker))
    except ExceptionGroup as group:
        raise group.exceptions[0] from None
    finally:
        to_broker.transport.abort()


class _Lane:
    """One direction of one connection."""

    def __init__(
        self, sink: asyncio.StreamWriter, upward: bool, fate: Fate, severed: Severed
    ) -> None:
        self._sink = sink
        self._upward = upward
        self._fate = fate
        self._severed = severed
        self._now = asyncio.get_running_loop().time
        # The loop's own timers keep no order among equal times.
        self._delayed: list[tuple[float, int, bytes]] = []
        self._order = itertools.count()
        self._held: list[bytes] = []
        self._waiting_bytes = 0
        self._goodbye = b""

    async def carry(self, source: asyncio.StreamReader) -> None:
        framer = packets.Framer(oversized=lambda _: None)
        while (data := await self._read(source)) != b"":
            try:
                self._take(framer.feed(data or b""))
            except LinkError:
                break
        while self._waiting_bytes or self._severed(self._upward):
            await asyncio.sleep(self._patience() or _POLL_SECONDS)
            self._take([])
        self._write([self._goodbye])
        self._sink.close()
        with contextlib.suppress(OSError):
            await self._sink.wait_closed()

    async def _read(self, source: asyncio.StreamReader) -> bytes | None:
        """The next bytes, which are empty at the end; None when waiting packets need a look."""
        backlog = self._waiting_bytes + self._sink.transport.get_write_buffer_size()
        if backlog > packets.MAX_BACKLOG_BYTES:
            await asyncio.sleep(_POLL_SECONDS)
            return None
        deadline = asyncio.timeout(self._patience())
        try:
            async with deadline:
                return await source.read(packets.READ_BYTES)
        except OSError:
            return None if deadline.expired() else b""

    def _patience(self) -> float | None:
        waits = [_POLL_SECONDS] if self._held else []
        if self._delayed:
            waits.append(self._delayed[0][0] - self._now())
        return min(waits, default=None)

    def _take(self, arrived: list[bytes]) -> None:
        now = self._now()
        passing = self._release(now)
        for packet in arrived:
            kind = packet[0] & packets.TYPE_BITS
            if kind == packets.DISCONNECT:
                # It makes the broker close the socket, so it too must follow delayed packets.
                self._goodbye = packet
            elif kind == packets.PUBLISH:
                for delay in self._fate(packets.read_publish(packet)[0], self._upward):
                    heapq.heappush(self._delayed, (now + delay, next(self._order), packet))
                    self._waiting_bytes += len(packet)
            else:
                self._held.append(packet)
                self._waiting_bytes += len(packet)
            passing += self._release(now)
        self._write(passing)

    def _release(self, now: float) -> list[bytes]:
        free: list[bytes] = []
        if self._held and not self._severed(self._upward):
            free, self._held = self._held, []
        while self._delayed and self._delayed[0][0] <= now:
            free.append(heapq.heappop(self._delayed)[2])
        self._waiting_bytes -= sum(map(len, free))
        return free

    def _write(self, passing: list[bytes]) -> None:
        if not self._sink.is_closing():
            self._sink.write(b"".join(passing))
