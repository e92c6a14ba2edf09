"""A stream of bytes to a broker, over TCP or TLS. Every step of opening it can be cancelled."""

import asyncio
import contextlib
import ipaddress
import os
import socket
import ssl
import threading
from collections.abc import Callable
from typing import cast

from ..errors import HungUpError, LinkError, RefusedError
from .endpoint import Endpoint
from .packets import READ_BYTES

_TCP_SECONDS = 3.0
_NOT_TRUSTED = "it does not trust the client certificate"
# The TLS alerts with which a broker turns a client's certificate down.
_CERTIFICATE_ALERTS = {
    "CERTIFICATE_REQUIRED": "it wants a client certificate: give --cert-file and --key-file",
    "UNKNOWN_CA": f"{_NOT_TRUSTED}, which is from an authority that it does not know",
    "CERTIFICATE_EXPIRED": f"{_NOT_TRUSTED}, which has expired",
    "CERTIFICATE_REVOKED": f"{_NOT_TRUSTED}, which is revoked",
    "CERTIFICATE_UNKNOWN": _NOT_TRUSTED,
    "UNSUPPORTED_CERTIFICATE": f"{_NOT_TRUSTED}, which is not meant for clients",
    "BAD_CERTIFICATE": "it wants a valid client certificate: check --cert-file and --key-file",
}


class Stream(asyncio.BufferedProtocol):
    """`receive` gets what arrives, and `lost` the reason why nothing more will."""

    def __init__(self, receive: Callable[[bytes], None], lost: Callable[[LinkError], None]) -> None:
        self._receive = receive
        self._lost = lost
        self._buffer = memoryview(bytearray(READ_BYTES))
        self._transport: asyncio.Transport | None = None
        self._alarm: asyncio.TimerHandle | None = None

    async def open(self, endpoint: Endpoint, tls: ssl.SSLContext | None) -> None:
        try:
            # asyncio sets TCP_NODELAY, without which lockstep is ten times slower.
            await asyncio.get_running_loop().create_connection(
                lambda: self,
                sock=await dial(endpoint),
                ssl=tls,
                server_hostname=endpoint.host if tls else None,
            )
        except OSError as error:
            raise explain(error) from None

    @property
    def unsent(self) -> int:
        """Bytes that the system has not taken yet."""
        return self._transport.get_write_buffer_size() if self._transport else 0

    def write(self, data: bytes) -> None:
        if self._transport is not None and not self._transport.is_closing():
            self._transport.write(data)

    def rest(self, seconds: float) -> None:
        """Leave what arrives with the system for `seconds`, or until `resume`."""
        if self._transport is not None and self._alarm is None:
            self._transport.pause_reading()
            self._alarm = asyncio.get_running_loop().call_later(seconds, self.resume)

    def resume(self) -> None:
        if self._alarm is not None:
            self._alarm.cancel()
            self._alarm = None
            if self._transport is not None:
                self._transport.resume_reading()

    def abort(self) -> None:
        transport, self._transport = self._transport, None
        self.resume()
        if transport is not None:
            transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        self._receive(bytes(self._buffer[:nbytes]))

    def connection_lost(self, exc: Exception | None) -> None:
        self._transport = None
        self._lost(explain(exc))


def explain(error: Exception | None) -> LinkError:
    """A socket's failure in a user's words."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return RefusedError(
            f"its certificate is not trusted ({error.verify_message.rstrip('.')}); "
            "check the CA file and the host name"
        )
    if isinstance(error, ssl.SSLError):
        alert = (error.reason or "").partition("_ALERT_")[2]
        if alert in _CERTIFICATE_ALERTS:
            return RefusedError(_CERTIFICATE_ALERTS[alert])
        if alert == "HANDSHAKE_FAILURE":  # TLS 1.2 says no more than this.
            return LinkError("it ended the TLS handshake; it may want a client certificate")
        return LinkError(f"TLS failed ({error.reason}); check that this port serves TLS")
    if isinstance(error, socket.gaierror):
        return LinkError(f"its host name was not found ({error.strerror})")
    if isinstance(error, TimeoutError):
        return LinkError("it does not answer")
    hung_up = isinstance(error, ConnectionResetError | BrokenPipeError)
    if isinstance(error, OSError) and error.errno and not hung_up:
        return LinkError(os.strerror(error.errno).lower())
    return HungUpError("it closed the connection")


async def dial(endpoint: Endpoint) -> socket.socket:
    """Connect to the first of the host's addresses that answers."""
    addresses, failure = await _resolve(endpoint.host), OSError()
    for address in addresses:
        try:
            with contextlib.ExitStack() as unless_connected:
                family = socket.AF_INET6 if ":" in address else socket.AF_INET
                sock = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
                unless_connected.enter_context(sock).setblocking(False)
                if endpoint.segment_bytes is not None:
                    with contextlib.suppress(OSError, AttributeError):  # Not every system has it.
                        sock.setsockopt(
                            socket.IPPROTO_TCP, socket.TCP_MAXSEG, endpoint.segment_bytes
                        )
                async with asyncio.timeout(max(_TCP_SECONDS / len(addresses), 1.0)):
                    await asyncio.get_running_loop().sock_connect(sock, (address, endpoint.port))
                unless_connected.pop_all()
                return sock
        except OSError as error:
            failure = error
    raise failure


async def _resolve(host: str) -> list[str]:
    with contextlib.suppress(ValueError):
        return [str(ipaddress.ip_address(host))]
    loop = asyncio.get_running_loop()
    answers = asyncio.Queue[list[str] | OSError]()

    def look_up() -> None:
        try:
            found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
            answer = [str(entry[4][0]) for entry in found]
        except OSError as error:
            answer = error
        with contextlib.suppress(RuntimeError):  # The loop has closed.
            loop.call_soon_threadsafe(answers.put_nowait, answer)

    # A look-up cannot be cancelled, and one in the loop's executor would hold up Ctrl-C.
    threading.Thread(target=look_up, daemon=True).start()
    answer = await answers.get()
    if isinstance(answer, OSError):
        raise answer
    return answer
