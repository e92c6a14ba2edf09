"""The HTTP side of the page, for a live fleet and for a replay alike.

Pages ask for frames and nothing is pushed, so a slow or closed page leaves no queue behind.
"""

import asyncio
import ipaddress
import time
from collections.abc import AsyncGenerator, Callable
from contextlib import asynccontextmanager
from functools import lru_cache
from pathlib import Path
from typing import Protocol
from urllib.parse import urlsplit

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from ..broker.errors import InputError, NashfleetError
from ..broker.floors.plan import Floor
from ..broker.messages import Vector
from .access import Token
from .fleet.job_table import JobPage, JobQuery
from .fleet.palette import IDLE
from .fleet.timeline import Timeline
from .formats.floor_image import as_png

# All pages together get at most this share of the event loop for frames, and as much for jobs.
_LOOP_SHARE = 0.05
# So much work may be done ahead of that share, so that a click is answered at once.
_BURST_SECONDS = 0.05
_LEAST_REST_SECONDS = 0.005
_MAX_ORDER_BYTES = 1024
_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'; require-trusted-types-for 'script'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Cache-Control": "no-store",
}


class Order(msgspec.Struct, frozen=True):
    """A press of a button: `robot` and `job` are what it means, and `value` a time or a speed.

    A new job goes from `start` to `end`.
    """

    action: str
    robot: str = ""
    job: str = ""
    value: float = 0.0
    priority: float = 0.0
    start: Vector = (0.0, 0.0)
    end: Vector = (0.0, 0.0)


class Show(Protocol):
    """What a page is a window on."""

    @property
    def timeline(self) -> Timeline: ...

    def frame(self, selected: str) -> dict[str, object]:
        """The present, with the reasons of the `selected` robot."""
        ...

    def floor(self, name: str) -> Floor | None:
        """The floor that a frame's picture names."""
        ...

    def jobs(self, query: JobQuery) -> JobPage: ...

    async def obey(self, order: Order) -> None:
        """Act, or raise a `NashfleetError` for the page to show."""
        ...


@asynccontextmanager
async def serve_page(
    show: Show, host: str, port: int, token: Token | None = None
) -> AsyncGenerator[str]:
    """Serve `show`, and yield the page's URL. With a `token`, each order must bring it."""
    app = web.Application(middlewares=[_guard(host)], client_max_size=_MAX_ORDER_BYTES)
    app.on_response_prepare.append(_add_headers)
    routes = _Routes(show, token)
    app.router.add_get("/frame", routes.frame)
    app.router.add_get("/jobs", routes.jobs)
    app.router.add_get("/floor.png", routes.floor)
    app.router.add_post("/order", routes.order)
    app.router.add_get("/{name:[^/]*}", routes.file)
    runner = web.AppRunner(app, access_log=None, handler_cancellation=True, shutdown_timeout=0.1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except (OSError, OverflowError, UnicodeError) as error:
            raise InputError(f"cannot serve the page on {host} port {port}: {error}") from None
        name = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        yield f"http://{f'[{name}]' if ':' in name else name}:{runner.addresses[0][1]}/"
    finally:
        await runner.cleanup()


class _RateLimit:
    """Makes JSON answers one at a time, and rests so that they keep to their share of the loop."""

    def __init__(self) -> None:
        self._turn = asyncio.Lock()
        self._paid_at = self._rested = 0.0

    async def answer(self, make: Callable[[], object]) -> web.Response:
        async with self._turn:
            await asyncio.sleep(self._rested - time.monotonic())
            began = time.thread_time()
            body = msgspec.json.encode(make())
            now, spent = time.monotonic(), time.thread_time() - began
            self._paid_at = max(self._paid_at, now - spent) + spent / _LOOP_SHARE
            self._rested = max(
                self._paid_at - _BURST_SECONDS / _LOOP_SHARE, now + _LEAST_REST_SECONDS
            )
        return web.Response(body=body, content_type="application/json")


class _Routes:
    def __init__(self, show: Show, token: Token | None) -> None:
        self._show = show
        self._token = token
        self._files = {
            file.name: (file.read_bytes(), _MEDIA_TYPES[file.suffix])
            for file in Path(__file__).with_name("page").iterdir()
            if file.suffix in _MEDIA_TYPES
        }
        self._frames, self._tables = _RateLimit(), _RateLimit()
        self._png = lru_cache(maxsize=1)(as_png)

    async def file(self, request: web.Request) -> web.Response:
        found = self._files.get(request.match_info["name"] or "index.html")
        if found is None:
            raise web.HTTPNotFound
        return web.Response(body=found[0], content_type=found[1], charset="utf-8")

    async def frame(self, request: web.Request) -> web.Response:
        query = request.query
        try:
            after = float(query.get("after", -1))
        except ValueError:
            raise web.HTTPBadRequest(text="'after' must be a number of seconds") from None

        def make() -> object:
            return self._show.frame(query.get("robot", "")) | {
                "history": self._show.timeline.since(query.get("era", ""), after),
                "idle_colour": IDLE,
                "needs_token": self._token is not None,
            }

        return await self._frames.answer(make)

    async def jobs(self, request: web.Request) -> web.Response:
        try:
            query = msgspec.convert(dict(request.query), JobQuery, strict=False)
        except msgspec.ValidationError as error:
            raise web.HTTPBadRequest(text=f"not a query for jobs: {error}") from None
        return await self._tables.answer(lambda: self._show.jobs(query))

    async def floor(self, request: web.Request) -> web.Response:
        if (floor := self._show.floor(request.query.get("id", ""))) is None:
            raise web.HTTPNotFound
        return web.Response(
            body=await asyncio.to_thread(self._png, floor), content_type="image/png"
        )

    async def order(self, request: web.Request) -> web.Response:
        if request.headers.get("Origin") != f"http://{request.host}":
            raise web.HTTPForbidden(text="only the page itself may press its buttons")
        if self._token and not self._token.admits(request.headers.get("Authorization", "")):
            raise web.HTTPUnauthorized(
                text="the token is missing or wrong", headers={"WWW-Authenticate": "Bearer"}
            )
        try:
            await self._show.obey(msgspec.json.decode(await request.read(), type=Order))
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            raise web.HTTPBadRequest(text=f"not an order: {error}") from None
        except NashfleetError as error:
            raise web.HTTPConflict(text=str(error)) from None
        return web.Response(text="done")


def _guard(host: str) -> Middleware:
    """Another site can point its own name at this machine, and so must not be answered by it."""

    @web.middleware
    async def check_host(request: web.Request, handler: Handler) -> web.StreamResponse:
        if not _is_own_name(request.headers.get("Host", ""), host):
            raise web.HTTPForbidden(text="open this page by IP address, or as localhost")
        return await handler(request)

    return check_host


def _is_own_name(header: str, host: str) -> bool:
    try:
        name = urlsplit(f"//{header}").hostname or ""
        if name not in ("localhost", host.lower()):
            ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
