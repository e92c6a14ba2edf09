"""The live page: one more subscriber of a fleet, simulated or real."""

import asyncio
import time
from collections.abc import AsyncGenerator
from contextlib import asynccontextmanager, nullcontext
from typing import Literal, Protocol

import structlog

from ..broker.errors import InputError
from ..broker.messages import Message
from ..broker.topics import Topics
from ..broker.transport.connection import Connection
from ..broker.transport.endpoint import Endpoint
from ..broker.transport.fetch import CUT_SHORT
from .access import Token, is_loopback
from .fleet.job_table import JobPage, JobQuery
from .fleet.model import FleetModel
from .fleet.needs import Need
from .fleet.timeline import Event, Timeline
from .history.collector import Collector
from .history.file import HistoryFile
from .history.keeping import HistoryKeeper
from .operating import add_job, cancel_job, forget_robot, set_pause, unload_robot
from .recording import WATCHED
from .server import Order, serve_page
from .status import Survey

_TICK_SECONDS = 0.1
# With 600 samples, the charts then show the last 32 minutes.
_LONGEST_STEP_SECONDS = 4.0
_FETCH_SECONDS = 2.0
_PAUSING = ("pause", "resume")
_OPERATING = (*_PAUSING, "job", "cancel", "forget", "unload")


class Controls(Protocol):
    """What a simulated run's own buttons do. The page shows any `InputError` that they raise."""

    @property
    def has_cargo(self) -> bool: ...

    def kill(self, robot: str) -> object: ...

    def add(self) -> object: ...

    def drop_cargo(self) -> object: ...


@asynccontextmanager
async def serve_view(
    endpoint: Endpoint,
    topics: Topics,
    *,
    host: str = "127.0.0.1",
    port: int = 0,
    controls: Controls | None = None,
    may_pause: bool = False,
    token: Token | None = None,
    history: HistoryFile | None = None,
) -> AsyncGenerator[str]:
    """Serve the page, and yield its URL.

    Any of `controls`, `may_pause` and `token` gives it buttons. Beyond loopback, an operator gets
    more than pause and resume only with a `token`, which every button then needs.

    It waits for a broker that is away. One that refuses it interrupts the body of the `with`
    statement, with a `RefusedError`.
    """
    buttons = _OPERATING if may_pause or controls or token else ()
    if buttons and token is None and not is_loopback(host):
        buttons = _PAUSING
        structlog.get_logger().warning(
            "whoever can reach the page can pause and resume the fleet",
            remedy="--token-file guards the buttons, and adds those for jobs",
        )
    live = _LiveFleet(endpoint, topics, controls, buttons, history)
    keeping = live.keeper.running() if live.keeper else nullcontext()
    async with serve_page(live, host, port, token) as url, keeping, live.connection:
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
        self,
        endpoint: Endpoint,
        topics: Topics,
        controls: Controls | None,
        buttons: tuple[str, ...],
        history: HistoryFile | None,
    ) -> None:
        self._seen = seen = Survey(topics)
        seen.subscriptions = frozenset(topics.of(channel) for channel in WATCHED)
        self.connection = seen.connection = Connection(endpoint, topics, self, name="view")
        self.timeline = Timeline(_LONGEST_STEP_SECONDS)
        self._model = FleetModel(seen, self.timeline)
        self.floor = self._model.floor
        self.refuse = seen.refuse
        self.keeper = history and HistoryKeeper(history, Collector(seen, history.unended_jobs()))
        self._controls = controls
        self._buttons = buttons
        if controls is not None:
            self._buttons += ("kill", "add", *(["cargo"] if controls.has_cargo else []))
        self._began = time.monotonic()
        self._has_heard = self._was_connected = False
        self._fetch: Literal["under way", "whole", "cut"] = "under way"
        self._lost_at: float | None = None
        self._open_orders = 0

    @property
    def subscriptions(self) -> frozenset[str]:
        return self._seen.subscriptions

    def connect(self, now: float) -> None:
        self._fetch = "under way"
        self._seen.connect(self._model.reconnect())

    def receive(self, topic: str, message: Message | None, retained: bool, now: float) -> None:
        self._has_heard = True
        self._model.receive(topic, message, retained)
        if self.keeper is not None:
            self.keeper.collector.hear(topic, message, retained, time.time())

    async def follow(self, interrupt: asyncio.Timeout) -> None:
        try:
            await self._keep_up()
        except Exception:
            interrupt.reschedule(0)
            raise

    async def _keep_up(self) -> None:
        fetching = asyncio.create_task(self._fetch_jobs())
        try:
            while True:
                await self._tick()
                if fetching.done() and fetching.result() != self._seen.connections:
                    fetching = asyncio.create_task(self._fetch_jobs())
        finally:
            fetching.cancel()
            await asyncio.gather(fetching, return_exceptions=True)

    async def _fetch_jobs(self) -> int:
        """Returns the number of the connection that it was done on."""
        await self.connection.wait_connected()
        number = self._seen.connections
        await self._seen.fetch_jobs()
        if number == self._seen.connections:
            self._fetch = "cut" if self._seen.cut else "whole"
        return number

    async def _tick(self) -> None:
        self._has_heard = False
        await asyncio.sleep(_TICK_SECONDS)
        # Silence counts against a robot only while the broker is known to be there.
        if not self._has_heard and self._seen.store.robots:
            await self.connection.ping()
        self.connection.check()
        connected = self.connection.connected
        self._model.tick(time.monotonic() - self._began, _TICK_SECONDS if connected else 0.0)
        self._follow_link()
        if self.keeper is not None:
            self.keeper.collector.look(time.time(), connected and self._fetch == "whole")
        if not self._open_orders:
            self._seen.echoes.clear()

    def frame(self, selected: str) -> dict[str, object]:
        model, connected = self._model, self.connection.connected
        picture = model.picture()
        if self._fetch == "cut":
            picture.needs.insert(
                0, Need("Some jobs are missing from this page", f"{CUT_SHORT.capitalize()}.")
            )
        if self.keeper and self.keeper.trouble:
            remedy = "Mend that while `view` runs, and it writes all that it has missed."
            picture.needs.append(Need(self.keeper.trouble, remedy))
        return {
            "picture": picture,
            "events": model.journal.events,
            "reasons": model.reasons(selected),
            "cannot": model.cannot(selected),
            "colours": list(model.colours.items()),
            "link": ("up", "Live") if connected else ("down", "Waiting for the broker"),
            "buttons": self._buttons,
            "playback": None,
            "began": time.time() - (time.monotonic() - self._began),
        }

    def jobs(self, query: JobQuery) -> JobPage:
        return self._model.jobs.page(query)

    async def obey(self, order: Order) -> None:
        if order.action not in self._buttons:
            raise InputError(f"this page has no button {order.action[:20]!r}")
        if order.action in _OPERATING:
            await self._operate(order)
        elif self._controls is not None:
            _steer(self._controls, order)

    async def _operate(self, order: Order) -> None:
        """It returns once the broker has taken the order, which then goes into the events."""
        if not self.connection.connected:
            raise InputError("the broker is away, so robots cannot be told")
        if order.action in ("job", "cancel"):
            if not await self._seen.until(lambda: self._fetch != "under way", _FETCH_SECONDS):
                raise InputError("the jobs are still being read; try again in a moment")
            if self._fetch == "cut":
                raise InputError(CUT_SHORT)
        self._open_orders += 1
        try:
            done = await _tell_fleet(self._seen, order)
        finally:
            self._open_orders -= 1
        self._model.journal.add(Event(self._model.time, "operator", done))

    def _follow_link(self) -> None:
        model, connected, now = self._model, self.connection.connected, time.monotonic()
        if self._was_connected and not connected:
            self._lost_at = now
            model.journal.add(Event(model.time, "fault", "the broker is away"))
        elif connected and self._lost_at is not None:
            text = f"the broker is back, after {now - self._lost_at:.0f} s"
            self._lost_at = None
            model.journal.add(Event(model.time, "heal", text))
        self._was_connected = connected


async def _tell_fleet(seen: Survey, order: Order) -> str:
    """Returns what was done."""
    match order.action:
        case "job":
            places, robot = (order.start, order.end), order.robot or None
            return f"added {await add_job(seen, order.job or None, places, order.priority, robot)}"
        case "cancel":
            await cancel_job(seen, order.job)
            return f"took back {order.job}"
        case "forget":
            await forget_robot(seen, order.robot)
            return f"forgot {order.robot}"
        case "unload":
            await unload_robot(seen, order.robot)
            return f"said that {order.robot} is unloaded"
        case _:
            await set_pause(seen, order.robot or None, paused=order.action == "pause")
            return f"{order.action}d {order.robot or 'the fleet'}"


def _steer(controls: Controls, order: Order) -> None:
    if order.action == "kill":
        controls.kill(order.robot)
    elif order.action == "add":
        controls.add()
    else:
        controls.drop_cargo()
