"""A fetch as large as a full store, made without storing one.

A broker sends a retained message once for each subscription, also for a repeated one. So a single
message, which one Will clears, can stand for all of them.
"""

import asyncio
import contextlib
import secrets
from dataclasses import replace

from ..errors import HungUpError, RefusedError
from ..transport.endpoint import Endpoint
from .probe import Probe, open_probe

MESSAGE = b"x" * 200
"""About the size of a job or a result."""

_FILTERS_IN_A_PACKET = 500
# As on Ethernet. Loopback's huge segments get buffers that would hide a short queue.
_SEGMENT_BYTES = 1448
_BUSY_SECONDS, _QUIET_SECONDS = 1.0, 0.3
_QUIET_ROUNDS, _MOST_SILENT_ROUNDS = 3, 15


async def fetch(endpoint: Endpoint, stored: str, plain: str, wanted: int) -> int | None:
    """How many of `wanted` copies of `stored` reach a reader that is busy for a moment.

    None if this broker does not repeat a message so. Echoes go to the topic `plain`.
    """
    async with open_probe(endpoint) as probe:
        await probe.follow(plain)
        few = min(wanted, _FILTERS_IN_A_PACKET)
        if await _fetch_on(probe, stored, plain, few) != few:
            return None
    # On a new connection, as a robot's fetch is, since buffers grow with use.
    async with open_probe(replace(endpoint, segment_bytes=_SEGMENT_BYTES)) as probe:
        await probe.follow(plain)
        probe.link.rest(_BUSY_SECONDS)
        return await _fetch_on(probe, stored, plain, wanted, _BUSY_SECONDS)


async def _fetch_on(probe: Probe, stored: str, plain: str, wanted: int, busy: float = 0.0) -> int:
    """A full queue drops acknowledgements and echoes too, so none of them is waited for."""

    def arrived() -> int:
        return sum(retained for _, _, retained in probe.heard)

    for sent in range(0, wanted, _FILTERS_IN_A_PACKET):
        probe.link.follow([stored] * min(_FILTERS_IN_A_PACKET, wanted - sent), [])
    echoes, quiet = set[bytes](), 0
    with contextlib.suppress(HungUpError, RefusedError):
        while (before := arrived()) < wanted and quiet < _MOST_SILENT_ROUNDS:
            # Mosquitto may hold retained messages back until it has a live one to send.
            echoes.add(echo := secrets.token_hex(4).encode())
            probe.link.post([(plain, echo, False)])
            await asyncio.sleep(busy + _QUIET_SECONDS)
            probe.check()
            busy, quiet = 0.0, quiet + 1 if arrived() == before else 0
            if quiet >= _QUIET_ROUNDS and any(payload in echoes for _, payload, _ in probe.heard):
                break
    return arrived()
