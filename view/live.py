"""The live page: one more subscriber of a fleet, simulated or real."""

import asyncio
import time
from collections.abc import AsyncGenerator
from contextlib import asynccontextmanager
from typing import Protocol

from ..broker.errors import InputError
from ..broker.geometry import Point
from ..broker.limits import check_id
from ..broker.messages import Message, Pause
from ..broker.topics import EVERYBODY, PAUSE, Topics
from ..broker.transport.connection import Connection
from ..broker.transport.endpoint import Endpoint
from .fleet.model import FleetModel
from .fleet.timeline import Event, Timeline
from .recording import WATCHED
from .server import Order, serve_page

_TICK_SECONDS = 0.1
# With 600 samples, the charts then show the last 32 minutes.
_LONGEST_STEP_SECONDS = 4.0


class Controls(Protocol):
    """What the buttons do. Each may raise an `InputError`, which the page shows."""

    @property
    def has_cargo(self) -> bool: ...

    def kill(self, robot: str) -> object: ...

    def add(self) -> object: ...

    def drop_cargo(self) -> object: ...

    def add_job(self, start: Point, end: Point) -> object: ...


@asynccontextmanager
async def serve_view(
    endpoint: Endpoint,
    topics: Topics,
    *,
    host: str = "127.0.0.1",
    port: int = 0,
    controls: Controls | None = None,
    may_pause: bool = False,
) -> AsyncGenerator[str]:
    """Serve the page, and yield its URL. Without `controls` or `may_pause` it has no buttons.

    It waits for a broker that is away. One that refuses it interrupts the body of the `with`
    statement, with a `RefusedError`.
    """
    live = _LiveFleet(endpoint, topics, controls, may_pause or controls is not None)
    async with serve_page(live, host, port) as url, live.connection:
        interrupt = asyncio.timeout(None)
        following = asyncio.create_task(live.follow(interrupt))
        try:
            async with interrupt:
                yield url
        except TimeoutError:
            if interrupt.expired():
                following.result()
            raise
        finally:
            following.cancel()
            await asyncio.wait([following])


class _LiveFleet:
    """A node to the connection, and a show to the page."""

    def __init__(
        self, endpoint: Endpoint, topics: Topics, controls: Controls | None, may_pause: bool
    ) -> None:
        self.subscriptions = frozenset(topics.of(channel) for channel in WATCHED)
        self.history = Timeline(_LONGEST_STEP_SECONDS)
        self.connection = Connection(endpoint, topics, self, name="view")
        self._model = FleetModel(topics, self.history)
        self.floor = self._model.floor
        self._topics = topics
        self._controls = controls
        self._may_pause = may_pause
        self._was_connected: bool | None = None

    def connect(self, now: float) -> None:
        self._model.reconnect()

    def receive(self, topic: str, message: Message | None, retained: bool, now: float) -> None:
        self._model.receive(topic, message, retained)

    def refuse(self, topic: str, cause: str) -> None:
        self._model.store.refuse(topic, cause)
        self._model.ledger.refuse(topic, cause)

    async def follow(self, interrupt: asyncio.Timeout) -> None:
        began = time.monotonic()
        try:
            while True:
                await asyncio.sleep(_TICK_SECONDS)
                self.connection.check()
                self._follow_link()
                listened = _TICK_SECONDS if self.connection.connected else 0.0
                self._model.tick(time.monotonic() - began, listened)
        except Exception:
            interrupt.reschedule(0)
            raise

    def frame(self, selected: str) -> dict[str, object]:
        model, connected = self._model, self.connection.connected
        return {
            "picture": model.picture(),
            "events": model.journal.events,
            "reasons": model.reasons(selected),
            "cannot": model.cannot(selected),
            "colours": list(model.colours.items()),
            "link": ("up", "Live") if connected else ("down", "Waiting for the broker"),
            "buttons": self._buttons(),
            "playback": None,
        }

    def obey(self, order: Order) -> None:
        if order.action in ("pause", "resume") and self._may_pause:
            if not self.connection.connected:
                raise InputError("the broker is away, so robots cannot be told")
            scope = check_id(order.robot, "robot id") if order.robot else EVERYBODY
            pause = Pause(paused=order.action == "pause")
            self.connection.send([(self._topics.of(PAUSE, scope), pause, True)])
            return
        if self._controls is None or order.action not in self._buttons():
            raise InputError(f"this page has no button {order.action[:20]!r}")
        if order.action == "kill":
            self._controls.kill(order.robot)
        elif order.action == "add":
            self._controls.add()
        elif order.action == "job":
            self._controls.add_job(order.start, order.end)
        else:
            self._controls.drop_cargo()

    def _buttons(self) -> tuple[str, ...]:
        holding = ("pause", "resume") if self._may_pause else ()
        if self._controls is None:
            return holding
        return (*holding, "kill", "add", "job", *(["cargo"] if self._controls.has_cargo else []))

    def _follow_link(self) -> None:
        model, connected = self._model, self.connection.connected
        if self._was_connected is not None and connected != self._was_connected:
            kind, text = ("heal", "found") if connected else ("fault", "lost")
            model.journal.add(Event(model.time, kind, f"this view {text} the broker"))
        if connected or self._was_connected is not None:
            self._was_connected = connected
