"""The embedded broker: amqtt on loopback, for one machine.

amqtt keeps the sessions, subscriptions, retained messages and Wills. It spends several tasks on
each delivery, queues them without bound and drops a client's last messages when it leaves, so the
forwarding is done here instead: at once, in order, and at QoS 0.
"""

import asyncio
import contextlib
import logging
from collections import deque
from collections.abc import AsyncGenerator
from typing import Any, cast

from amqtt.adapters import StreamReaderAdapter, WriterAdapter
from amqtt.broker import Broker, RetainedApplicationMessage
from amqtt.mqtt.protocol.broker_handler import BrokerProtocolHandler
from amqtt.session import Session

from ..errors import LinkError
from ..topics import matches
from . import packets
from .endpoint import Endpoint
from .listener import listen

_MAX_CACHED_ROUTES = 4096
_ANSWER_SECONDS = 1.0
_CONNECT_SECONDS = 30.0
_CONFIG = {
    "listeners": {"default": {"type": "external"}},
    "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
}


@contextlib.asynccontextmanager
async def embedded_broker(port: int = 0) -> AsyncGenerator[Endpoint]:
    """Run a broker in this event loop. Port 0 takes a free one."""
    # They report every client that leaves, some with a traceback.
    for library in ("amqtt", "transitions"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
    broker = _Broker()
    await broker.start()
    try:
        server, endpoint = await listen(lambda: _Client(broker), port)
        with contextlib.closing(server):
            yield endpoint
    finally:
        await broker.shutdown()


class _Broker(Broker):
    def __init__(self) -> None:
        super().__init__(_CONFIG)
        self.clients: dict[_Client, asyncio.Task[None]] = {}
        self.closing = False
        self._routes: dict[str, list[str]] = {}

    async def shutdown(self) -> None:
        self.closing = True
        for client in self.clients:
            client.abort()
        if self.clients:
            await asyncio.wait(self.clients.values())
        await super().shutdown()

    def forward(self, topic: str, payload: bytes, retain: bool) -> None:
        if retain and payload:
            self.retained_messages[topic] = RetainedApplicationMessage(None, topic, payload, 0)
        elif retain:
            self.retained_messages.pop(topic, None)
        route = self._routes.get(topic)
        if route is None:
            route = self._find_route(topic)
        if route:
            packet = packets.publish_packet(topic, payload, False)
            for client_id in route:
                self._send(client_id, packet)

    async def add_subscription(self, subscription: tuple[str, int], session: Session) -> int:
        granted = await super().add_subscription((subscription[0], 0), session)
        self._forget_routes(subscription[0])
        return granted

    async def _client_message_loop(
        self, client_session: Session, handler: BrokerProtocolHandler
    ) -> None:
        client = cast(_Client, handler.writer)
        client.connect_deadline.cancel()
        # amqtt misses a socket that closed while it set the session up, and would wait for ever.
        if client.to_amqtt.at_eof():
            await handler.handle_connection_closed()
        await super()._client_message_loop(client_session, handler)

    def _del_subscription(self, a_filter: str, session: Session) -> int:
        deleted = super()._del_subscription(a_filter, session)
        if deleted:
            self._forget_routes(a_filter)
        return deleted

    async def _del_all_subscriptions(self, session: Session) -> None:
        await super()._del_all_subscriptions(session)
        for unused in [name for name, readers in self.subscriptions.items() if not readers]:
            del self.subscriptions[unused]

    async def _broadcast_message(
        self,
        session: Session | None,
        topic: str | None,
        data: bytes | bytearray | None,
        force_qos: int | None = None,
    ) -> None:
        """Wills, and what was published above QoS 0, come this way."""
        if topic and not self.closing:
            self.forward(topic, bytes(data or b""), False)

    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Session
    ) -> None:
        topic_filter = subscription[0]
        # amqtt calls this for every client's filters when anyone connects.
        if any(reader is session for reader, _ in self.subscriptions.get(topic_filter, ())):
            for topic, stored in self.retained_messages.items():
                if matches(topic_filter, topic):
                    packet = packets.publish_packet(topic, bytes(stored.data), True)
                    self._send(session.client_id or "", packet)

    def _send(self, client_id: str, packet: bytes) -> None:
        entry = self.sessions.get(client_id)
        if entry is not None:
            cast(_Client, entry[1].writer).queue(packet)

    def _find_route(self, topic: str) -> list[str]:
        if len(self._routes) >= _MAX_CACHED_ROUTES:
            self._routes.clear()
        readers = {
            session.client_id or "": None
            for topic_filter, sessions in self.subscriptions.items()
            if sessions and matches(topic_filter, topic)
            for session, _ in sessions
        }
        route = self._routes[topic] = list(readers)
        return route

    def _forget_routes(self, topic_filter: str) -> None:
        start = topic_filter.partition("+")[0].partition("#")[0].rstrip("/")
        for topic in [topic for topic in self._routes if topic.startswith(start)]:
            del self._routes[topic]


class _Client(asyncio.BufferedProtocol, WriterAdapter):
    """One client's socket. Its packets take effect in the order in which it sent them."""

    _transport: asyncio.Transport

    def __init__(self, broker: _Broker) -> None:
        self._broker = broker
        self._loop = asyncio.get_running_loop()
        self._buffer = memoryview(bytearray(packets.READ_BYTES))
        self._framer = packets.Framer(lambda _: self.abort())
        self.to_amqtt = asyncio.StreamReader()
        self._inbox = deque[bytes]()
        self._outbox: list[bytes] = []
        self._awaited_answer: asyncio.TimerHandle | None = None
        self._spoke = self._lost = False
        self.connect_deadline = self._loop.call_later(_CONNECT_SECONDS, self.abort)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        if self._broker.closing:
            self.abort()
        else:
            self._broker.clients[self] = self._loop.create_task(self._serve())

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        if not self._spoke and self._buffer[0] != packets.CONNECT:
            self.abort()
            return
        self._spoke = True
        try:
            self._inbox.extend(self._framer.feed(bytes(self._buffer[:nbytes])))
        except LinkError:
            self.abort()
        self._advance()

    def connection_lost(self, exc: Exception | None) -> None:
        self._lost = True
        self.connect_deadline.cancel()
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

    async def _serve(self) -> None:
        try:
            # amqtt lets out whatever a malformed packet raises, which ends only this client.
            with contextlib.suppress(Exception):
                reader = StreamReaderAdapter(self.to_amqtt)
                await self._broker.external_connected(reader, self, "default")
        finally:
            await self.close()
            del self._broker.clients[self]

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
                self._broker.forward(topic, payload, retain)
                return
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
