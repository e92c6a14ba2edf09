"""One MQTT session: the only file that knows aiomqtt and the paho client under it.

aiomqtt sets the session up, and paho speaks its packets: connect, subscribe and disconnect. The
socket is ours, because theirs connects in a thread that cannot be cancelled. So is PUBLISH, because
theirs costs several system calls and a turn of the event loop for each message.
"""

import asyncio
import secrets
import ssl
from collections.abc import Callable, Iterable
from typing import Any

import aiomqtt

from ..errors import HungUpError, LinkError, RefusedError
from . import packets
from .endpoint import Endpoint
from .stream import Stream

MAX_UNSENT_BYTES = 4 * 1024 * 1024
_PING = bytes([packets.PINGREQ, 0])
_PULSE_SECONDS = 1.0
_CLOSE_SECONDS = 0.3
# The reason codes of a CONNACK, as paho numbers them.
_UNAVAILABLE, _BAD_CREDENTIALS = 136, (134, 135)


class _Pipe:
    """What paho takes for its socket."""

    def __init__(self, write: Callable[[bytes], None]) -> None:
        self.unread = bytearray()
        self._write = write

    def recv(self, size: int) -> bytes:
        if not self.unread:
            raise BlockingIOError
        data = bytes(self.unread[:size])
        del self.unread[:size]
        return data

    def send(self, data: bytes) -> int:
        self._write(bytes(data))
        return len(data)

    def setblocking(self, flag: bool) -> None:
        """It never blocks."""

    def close(self) -> None:
        """The stream belongs to the link."""


class Link:
    """A session at QoS 0 that is opened once. `error` says why it ended.

    `will` is a retained topic that the broker clears if the link breaks. Either end gives the
    other up after about `keepalive` seconds of silence.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        name: str,
        will: str | None,
        keepalive: int,
        deliver: Callable[[str, bytes, bool], None],
        oversized: Callable[[int], None],
    ) -> None:
        session: Any = aiomqtt.Client(
            endpoint.host,
            endpoint.port,
            username=endpoint.username,
            password=endpoint.password,
            identifier=_client_id(name),
            will=None if will is None else aiomqtt.Will(will, b"", retain=True),
            keepalive=keepalive,
        )
        self.error: LinkError | None = None
        self._endpoint = endpoint
        self._will = will
        self._keepalive = keepalive
        self._loop = asyncio.get_running_loop()
        self._deliver = deliver
        self._framer = packets.Framer(oversized)
        self._stream = _stream_type(endpoint)(self._take, self.abort)
        self._pipe = _Pipe(self._stream.write)
        self._progress = asyncio.Event()
        self._ended = asyncio.Event()
        self._timer: asyncio.TimerHandle | None = None
        self._silent_pulses = self._mute_pulses = self._pings = 0
        paho = self._client = session._client
        paho._create_socket = lambda: self._pipe
        paho.on_socket_open = paho.on_socket_close = paho.on_disconnect = None
        paho.on_socket_register_write = paho.on_socket_unregister_write = None
        paho.on_connect, paho.on_subscribe = self._check_connack, self._check_suback
        paho.on_unsubscribe = self._count_unsuback
        self._accepted = self._caught_up = False
        self._unacknowledged: dict[int | None, list[str]] = {}

    async def open(self, tls: ssl.SSLContext | None) -> None:
        await self._stream.open(self._endpoint, tls)
        self._client.connect(self._endpoint.host, self._endpoint.port, self._keepalive)
        await self._until(lambda: self._accepted)
        if isinstance(self.error, HungUpError) and tls is not None:
            # The reset can overtake the TLS alert that would say why.
            self.error = HungUpError(
                f"{self.error}; it may want a client certificate that it trusts"
            )
        if self.error is not None:
            raise self.error
        self._timer = self._loop.call_later(_PULSE_SECONDS, self._pulse)

    def follow(self, added: list[str], removed: list[str]) -> None:
        """Change the subscriptions, ahead of whatever is posted next."""
        if removed:
            self._unacknowledged[self._client.unsubscribe(removed)[1]] = removed
        if added:
            self._unacknowledged[self._client.subscribe([(name, 0) for name in added])[1]] = added

    def post(self, messages: Iterable[tuple[str, bytes, bool]]) -> None:
        """Publish in order, in one write."""
        data = b"".join([packets.publish_packet(*message) for message in messages])
        if self._stream.unsent > MAX_UNSENT_BYTES:
            self.abort(LinkError("it has stopped reading"))
        elif data:
            self._mute_pulses = 0
            self._stream.write(data)

    def rest(self, seconds: float) -> None:
        """Read nothing for up to a pulse, unless an answer is awaited or reading lags already."""
        if self._caught_up and not self._unacknowledged:
            self._caught_up = False  # So that one rest after another cannot starve the reading.
            self._stream.rest(min(seconds, _PULSE_SECONDS))

    async def acknowledged(self) -> None:
        """Wait until the broker has answered every change of subscription, or the link ends."""
        await self._until(lambda: not self._unacknowledged)

    async def pinged(self) -> None:
        """Wait until the broker has answered a ping, or the link ends."""
        self._ping()
        await self._until(lambda: self._pings == 0)

    async def ended(self) -> LinkError:
        while self.error is None:
            await self._ended.wait()
        return self.error

    def abort(self, reason: LinkError | None = None) -> None:
        """Sever the socket. Unless `close` said goodbye, the broker sends the Will."""
        self.error = self.error or reason or LinkError("the connection was dropped")
        if self._timer is not None:
            self._timer.cancel()
        self._stream.abort()
        self._progress.set()
        self._ended.set()

    async def close(self) -> None:
        """Clear the Will's topic and disconnect. If the broker is too slow, the Will does it."""
        deadline = self._loop.call_later(_CLOSE_SECONDS, self.abort)
        try:
            if self._will is not None:
                self.post([(self._will, b"", True)])
            # A broker may discard what it has not handled when it sees the socket close.
            await self.pinged()
            self._client.disconnect()
        finally:
            deadline.cancel()
            self.abort()

    async def _until(self, condition: Callable[[], bool]) -> None:
        while self.error is None and not condition():
            self._stream.resume()
            self._progress.clear()
            await self._progress.wait()

    def _take(self, data: bytes) -> None:
        self._silent_pulses = 0
        self._caught_up = len(data) < packets.READ_BYTES // 4
        try:
            for packet in self._framer.feed(data):
                if self.error is not None:
                    return
                if packet[0] & packets.TYPE_BITS == packets.PUBLISH:
                    self._deliver(*packets.read_publish(packet))
                else:
                    self._take_control(packet)
        except LinkError as error:
            self.abort(error)

    def _take_control(self, packet: bytes) -> None:
        self._progress.set()
        if packet[0] == packets.PINGRESP:
            self._pings -= 1
            return
        self._pipe.unread += packet
        try:
            understood = self._client.loop_read() == 0
        except Exception:  # paho raises whatever its parser trips over.
            understood = False
        if not understood:
            raise LinkError("it does not speak MQTT 3.1.1 on this port")

    def _check_connack(self, _client: Any, _data: Any, _flags: Any, code: Any, _: Any) -> None:
        user = self._endpoint.username
        if not code.is_failure:
            self._accepted = True
        elif code.value == _UNAVAILABLE:
            self.abort(LinkError("it says that it is unavailable"))
        elif code.value not in _BAD_CREDENTIALS:
            self.abort(RefusedError(f"it refused the connection ({code})"))
        elif user is None:
            self.abort(RefusedError("it wants a user name and a password"))
        else:
            self.abort(RefusedError(f"it refused the user {user!r}: wrong name or password"))

    def _check_suback(self, _client: Any, _data: Any, mid: int, codes: list[Any], _: Any) -> None:
        for name, code in zip(self._unacknowledged.pop(mid), codes, strict=True):
            if code.is_failure:
                self.abort(RefusedError(f"it denied the subscription to {name}"))

    def _count_unsuback(self, _client: Any, _data: Any, mid: int, *_: Any) -> None:
        del self._unacknowledged[mid]

    def _ping(self) -> None:
        self._pings += 1
        self._mute_pulses = 0
        self._stream.write(_PING)

    def _pulse(self) -> None:
        # Pulses are counted, not timed, so that a stall of our own is not blamed on the broker.
        self._silent_pulses += 1
        self._mute_pulses += 1
        if self._silent_pulses > self._keepalive:
            self.abort(LinkError(f"it has been silent for {self._keepalive} s"))
            return
        if self._silent_pulses > 1 or self._mute_pulses > 1:
            self._ping()
        self._timer = self._loop.call_later(_PULSE_SECONDS, self._pulse)


def _client_id(name: str) -> str:
    """New for each session, within the 23 bytes that every broker takes, and with no '.'."""
    return f"{name[:14].replace('.', '-')}-{secrets.token_hex(4)}"


def _stream_type(endpoint: Endpoint) -> type[Stream]:
    if not endpoint.websocket:
        return Stream
    from .websocket import WebSocketStream  # Most agents never pay for this import.

    return WebSocketStream
