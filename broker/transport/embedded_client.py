"""The embedded broker's end of one client's socket."""

import asyncio
from collections import deque
from collections.abc import Callable
from typing import Any, cast

from amqtt.adapters import WriterAdapter

from ..errors import LinkError
from . import packets

_ANSWER_SECONDS = 1.0
_CONNECT_SECONDS = 30.0
# A client may be silent for one and a half times its keep-alive (MQTT-3.1.2-24).
_PULSES_PER_KEEPALIVE, _MOST_SILENT_PULSES = 10, 15


class Client(asyncio.BufferedProtocol, WriterAdapter):
    """Its packets take effect in the order in which it sent them.

    `forward` gets what it publishes at QoS 0, and `to_amqtt` the rest. `introduced` is set once
    its `identifier` is known, or never will be.
    """

    _transport: asyncio.Transport

    def __init__(
        self, admit: Callable[["Client"], None], forward: Callable[[str, bytes, bool], None]
    ) -> None:
        self.identifier = b""
        self.introduced = asyncio.Event()
        self._admit = admit
        self._forward = forward
        self._loop = asyncio.get_running_loop()
        self._buffer = memoryview(bytearray(packets.READ_BYTES))
        self._framer = packets.Framer(lambda _: self.abort())
        self.to_amqtt = asyncio.StreamReader()
        self._inbox = deque[bytes]()
        self._outbox: list[bytes] = []
        self._awaited_answer: asyncio.TimerHandle | None = None
        self._spoke = self._lost = False
        self._silent_pulses = 0
        self._next_pulse: asyncio.TimerHandle | None = None
        self.connect_deadline = self._loop.call_later(_CONNECT_SECONDS, self.abort)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._admit(self)

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        if not self._spoke and self._buffer[0] != packets.CONNECT:
            self.abort()
            return
        self._spoke, self._silent_pulses = True, 0
        try:
            self._inbox.extend(self._framer.feed(bytes(self._buffer[:nbytes])))
        except LinkError:
            self.abort()
        self._advance()

    def connection_lost(self, exc: Exception | None) -> None:
        self._lost = True
        self.introduced.set()
        self.connect_deadline.cancel()
        if self._next_pulse is not None:
            self._next_pulse.cancel()
        self._advance()

    def abort(self) -> None:
        self._inbox.clear()
        self._stop_waiting()
        self._transport.abort()
        if self._lost:
            self.to_amqtt.feed_eof()

    def queue(self, packet: bytes) -> None:
        """Send `packet`, in one write with all others of this turn of the loop."""
        if not self._outbox:
            self._loop.call_soon(self._flush)
        self._outbox.append(packet)

    def write(self, data: bytes) -> None:
        """All that amqtt writes is an answer to the packet that it was handed last."""
        self.queue(bytes(data))
        self._loop.call_soon(self._resume)

    async def drain(self) -> None:
        """The backlog has a limit instead."""

    async def close(self) -> None:
        self._flush()
        self.abort()

    def get_peer_info(self) -> Any:
        return self._transport.get_extra_info("peername")

    def get_ssl_info(self) -> None:
        return None

    def _pulse(self, seconds: float) -> None:
        # Pulses are counted, not timed, so that a stall of our own is not blamed on the client.
        if self._silent_pulses >= _MOST_SILENT_PULSES:
            self.abort()
        elif not self._lost:
            self._silent_pulses = self._silent_pulses + 1 if self._transport.is_reading() else 0
            self._next_pulse = self._loop.call_later(seconds, self._pulse, seconds)

    def _advance(self) -> None:
        while self._inbox and self._awaited_answer is None:
            try:
                self._handle(self._inbox.popleft())
            except LinkError:
                self.abort()
        if self._lost and self._awaited_answer is None:
            self.to_amqtt.feed_eof()
        elif self._inbox:
            self._transport.pause_reading()
        else:
            self._transport.resume_reading()

    def _handle(self, packet: bytes) -> None:
        kind = packet[0] & packets.TYPE_BITS
        if kind == packets.PUBLISH:
            topic, payload, retain = packets.read_publish(packet)
            if topic[:1] in ("", "$") or "+" in topic or "#" in topic or "\0" in topic:
                raise LinkError("not a topic to publish on")
            if not packet[0] & packets.QOS_BITS:
                self._forward(topic, payload, retain)
                return
        elif kind == packets.CONNECT and not self.introduced.is_set():
            self.identifier, keepalive = packets.read_connect(packet)
            self.introduced.set()
            if keepalive:
                self._pulse(keepalive / _PULSES_PER_KEEPALIVE)
        self.to_amqtt.feed_data(packet)
        self._awaited_answer = self._loop.call_later(_ANSWER_SECONDS, self._resume)

    def _resume(self) -> None:
        self._stop_waiting()
        self._advance()

    def _stop_waiting(self) -> None:
        if self._awaited_answer is not None:
            self._awaited_answer.cancel()
            self._awaited_answer = None

    def _flush(self) -> None:
        outbox, self._outbox = self._outbox, []
        if self._transport.get_write_buffer_size() > packets.MAX_BACKLOG_BYTES:
            self.abort()
        elif outbox and not self._transport.is_closing():
            self._transport.write(b"".join(outbox))
