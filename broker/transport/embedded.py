"""The embedded broker: amqtt on loopback, for one machine.

amqtt keeps the sessions, subscriptions, retained messages and Wills. It spends several tasks on
each delivery, queues them without bound and drops a client's last messages when it leaves, so the
forwarding is done here instead: at once, in order, and at QoS 0. It also leaves silent clients and
replaced ones connected, so those are closed here.
"""

import asyncio
import contextlib
import logging
from collections.abc import AsyncGenerator
from typing import cast

from amqtt.adapters import StreamReaderAdapter
from amqtt.broker import Broker, RetainedApplicationMessage
from amqtt.mqtt.protocol.broker_handler import BrokerProtocolHandler
from amqtt.session import Session

from ..topics import matches
from . import packets
from .embedded_client import Client
from .endpoint import Endpoint
from .listener import listen
from .memory import literal_start

_MAX_CACHED_ROUTES = 4096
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
        server, endpoint = await listen(lambda: Client(broker.admit, broker.forward), port)
        with contextlib.closing(server):
            yield endpoint
    finally:
        await broker.shutdown()


class _Broker(Broker):
    def __init__(self) -> None:
        super().__init__(_CONFIG)
        self.clients: dict[Client, asyncio.Task[None]] = {}
        self.closing = False
        self._routes: dict[str, list[str]] = {}
        self._holders: dict[bytes, Client] = {}

    def admit(self, client: Client) -> None:
        if self.closing:
            client.abort()
        else:
            self.clients[client] = asyncio.create_task(self._serve(client))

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
        client = cast(Client, handler.writer)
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

    async def _serve(self, client: Client) -> None:
        try:
            await client.introduced.wait()
            if client.identifier:
                await self._take_over(client)
            # amqtt lets out whatever a malformed packet raises, which ends only this client.
            with contextlib.suppress(Exception):
                reader = StreamReaderAdapter(client.to_amqtt)
                await self.external_connected(reader, client, "default")
        finally:
            await client.close()
            del self.clients[client]
            if self._holders.get(client.identifier) is client:
                del self._holders[client.identifier]

    async def _take_over(self, client: Client) -> None:
        """An older client with the same id goes first, Will and all (MQTT-3.1.4-2)."""
        older = self._holders.get(client.identifier)
        self._holders[client.identifier] = client
        if older is not None:
            older.abort()
            await asyncio.wait([self.clients[older]])

    def _send(self, client_id: str, packet: bytes) -> None:
        entry = self.sessions.get(client_id)
        if entry is not None:
            cast(Client, entry[1].writer).queue(packet)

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
        start = literal_start(topic_filter)
        for topic in [topic for topic in self._routes if topic.startswith(start)]:
            del self._routes[topic]
