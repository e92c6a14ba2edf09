"""A listening socket that only this machine can reach."""

import asyncio
import errno
import os
from collections.abc import Callable

from ..errors import InputError
from .endpoint import LOOPBACK, Endpoint


async def listen(
    accept: Callable[[], asyncio.BaseProtocol], port: int = 0
) -> tuple[asyncio.Server, Endpoint]:
    """Serve on loopback. Port 0 takes a free one."""
    if not 0 <= port <= 65535:
        raise InputError(f"port {port} is not from 0 to 65535")
    try:
        server = await asyncio.get_running_loop().create_server(
            accept, LOOPBACK, port, backlog=1024
        )
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise InputError(f"port {port} is already in use: choose another") from None
        cause = os.strerror(error.errno).lower() if error.errno else error
        raise InputError(f"cannot listen on port {port}: {cause}") from None
    return server, Endpoint(LOOPBACK, server.sockets[0].getsockname()[1])
