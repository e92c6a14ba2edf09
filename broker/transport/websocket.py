"""The stream to a broker, wrapped in WebSocket frames."""

import asyncio
import ssl
from collections.abc import Callable

from websockets.client import ClientProtocol
from websockets.exceptions import InvalidStatus
from websockets.frames import DATA_OPCODES, Frame
from websockets.protocol import State
from websockets.typing import Subprotocol
from websockets.uri import WebSocketURI

from ..errors import LinkError, RefusedError
from .endpoint import Endpoint
from .packets import MAX_PACKET_BYTES
from .stream import Stream


class WebSocketStream(Stream):
    _framing: ClientProtocol

    def __init__(self, receive: Callable[[bytes], None], lost: Callable[[LinkError], None]) -> None:
        super().__init__(self._unwrap, lost)
        self._receive_payload = receive
        self._answered = asyncio.Event()

    async def open(self, endpoint: Endpoint, tls: ssl.SSLContext | None) -> None:
        path, _, query = endpoint.path.partition("?")
        self._framing = ClientProtocol(
            WebSocketURI(tls is not None, endpoint.host, endpoint.port, path, query),
            subprotocols=[Subprotocol("mqtt")],
            max_size=MAX_PACKET_BYTES,
        )
        await super().open(endpoint, tls)
        self._framing.send_request(self._framing.connect())
        self._flush()
        await self._answered.wait()

    def write(self, data: bytes) -> None:
        if self._framing.state is State.OPEN:
            self._framing.send_binary(data)
            self._flush()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._answered.set()

    def _flush(self) -> None:
        for data in self._framing.data_to_send():
            super().write(data)

    def _unwrap(self, data: bytes) -> None:
        self._framing.receive_data(data)
        self._flush()
        for event in self._framing.events_received():
            if not isinstance(event, Frame):
                self._answered.set()
            elif event.opcode in DATA_OPCODES:
                self._receive_payload(bytes(event.data))
        failure = self._framing.handshake_exc
        if isinstance(failure, InvalidStatus):
            status = failure.response.status_code
            kind = RefusedError if status in (401, 403) else LinkError
            self._lost(kind(f"it answered the WebSocket request with HTTP {status}"))
        elif failure is not None:
            self._lost(LinkError("it does not speak WebSocket on this port"))
        elif self._framing.close_expected():
            self.abort()
