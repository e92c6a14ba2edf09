"""Drives a `Node` over MQTT: connects, subscribes, decodes, and does it again after an outage."""

import asyncio
import contextlib
import random
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Self

import structlog

from ..errors import BadMessageError, LinkError, RefusedError
from ..limits import MAX_MESSAGE_BYTES
from ..logs import LogThrottle
from ..node import HearsRefusals, Node, Post
from ..topics import Topics, encode, in_fetch_order, matches
from .endpoint import Endpoint
from .mqtt import Link

_ATTEMPT_SECONDS = 4.0
_FIRST_BACKOFF_SECONDS, _LONGEST_BACKOFF_SECONDS = 0.05, 1.0
_KEEPALIVE_SECONDS = 4
# Where a loss is fatal, a busy machine must not pass for one.
_PATIENT_KEEPALIVE_SECONDS = 8
_MAX_CACHED_TOPICS = 4096
# Robots that were given one seed must still not return in step.
_jitter = random.SystemRandom()


class Connection:
    """A node's connection to the broker, as an async context manager.

    With `persist`, entering returns at once and it reconnects for ever. Without, entering waits
    for the broker and any loss is fatal. A refusal is always fatal. A fatal error, or one from the
    node, is raised by the next `send`, `settle`, `wait_connected` or `check`.

    `on_message` wakes the owner: after each message, on connecting, and on a fatal error.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        topics: Topics,
        node: Node,
        *,
        name: str,
        clock: Callable[[], float] = time.monotonic,
        persist: bool = True,
        on_message: Callable[[], None] | None = None,
    ) -> None:
        self._endpoint = endpoint
        self._topics = topics
        self._node = node
        self._name = name
        self._clock = clock
        self._persist = persist
        self._wake = on_message or (lambda: None)
        self._tls = endpoint.tls_context()
        self._throttle = LogThrottle(5.0, lambda: {"client": name})
        self._link: Link | None = None
        self._filters = frozenset[str]()
        self._wanted: dict[str, bool] = {}
        self._last_match = ""
        self._task: asyncio.Task[None] | None = None
        self._changed = asyncio.Event()
        self._ready = False
        self._stopped = False
        self._failure: Exception | None = None
        self._failure_raised = False

    async def __aenter__(self) -> Self:
        self._task = asyncio.create_task(self._run(), name=f"connection of {self._name}")
        if not self._persist:
            try:
                await self.wait_connected()
            except BaseException:
                await self._close()
                raise
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        await self._close()
        # A lost link no longer matters, but a fault in the node must not pass unseen.
        if kind is None and not self._failure_raised and not isinstance(self._failure, LinkError):
            self.check()

    @property
    def connected(self) -> bool:
        """Whether the broker has accepted the connection and its first subscriptions."""
        return self._ready and self._link is not None and self._link.error is None

    def check(self) -> None:
        """Raise the fatal error, if there was one."""
        if self._failure is not None:
            self._failure_raised = True
            raise self._failure

    def send(self, posts: Iterable[Post]) -> None:
        """Update the subscriptions, then publish in order. With no link, posts are dropped."""
        self.check()
        if self._link is not None:
            self._follow(self._link)
            self._link.post(self._encode(posts))

    def rest(self, seconds: float) -> None:
        """Let messages wait for `seconds`, at most 1, and then take them all in one go.

        Waking a process costs far more than a message does, so a robot rests between sensings.
        Nothing is lost, sending goes on, and `settle` ends the rest if it has to wait.
        """
        if self._link is not None and seconds > 0:
            self._link.rest(seconds)

    async def settle(self) -> None:
        """Update the subscriptions and wait until the broker has them, or the link is down."""
        link = self._link
        if link is not None:
            self._follow(link)
            await link.acknowledged()
            if link.error is not None:
                self._judge(link.error, was_up=True)
        self.check()

    async def ping(self) -> None:
        """Wait until the broker has shown that it is there, or the link is down."""
        if self._link is not None and self.connected:
            await self._link.pinged()

    async def wait_connected(self) -> None:
        self.check()
        while not self.connected:
            if self._stopped:
                raise LinkError(f"the connection to the broker at {self._endpoint.url} is closed")
            self._changed.clear()
            await self._changed.wait()
            self.check()

    def drop(self) -> None:
        """Sever the socket for good, as a crash does, so that the broker sends the Will."""
        link = self._stop()
        if link is not None:
            link.abort()

    def _stop(self) -> Link | None:
        link, self._link, self._stopped = self._link, None, True
        if self._task is not None:
            self._task.cancel()
        self._changed.set()
        return link

    async def _close(self) -> None:
        link = self._stop()
        if link is not None:
            await link.close()
        if self._task is not None:
            await asyncio.wait([self._task])

    async def _run(self) -> None:
        log = structlog.get_logger().bind(client=self._name, broker=self._endpoint.url)
        backoff, waiting = _FIRST_BACKOFF_SECONDS, False
        while self._failure is None:
            try:
                link = await self._attempt()
            except LinkError as error:
                reason = error
            except Exception as error:
                self._fail(error)
                return
            else:
                if waiting:
                    log.info("connected to the broker")
                waiting, since = False, time.monotonic()
                reason = await link.ended()
                # A broker that accepts us only to hang up must not be hammered.
                if time.monotonic() - since > _LONGEST_BACKOFF_SECONDS:
                    backoff = _FIRST_BACKOFF_SECONDS
            self._judge(reason, was_up=self._ready)
            self._link, self._ready = None, False
            if self._failure is None:
                if not waiting:
                    log.warning("waiting for the broker", cause=str(reason))
                waiting = True
                await asyncio.sleep(backoff * _jitter.uniform(0.5, 1.0))
                backoff = min(2 * backoff, _LONGEST_BACKOFF_SECONDS)

    async def _attempt(self) -> Link:
        link = Link(
            self._endpoint,
            name=self._name,
            will=self._node.connect(self._clock()),
            keepalive=_KEEPALIVE_SECONDS if self._persist else _PATIENT_KEEPALIVE_SECONDS,
            deliver=self._deliver,
            oversized=self._drop_oversized,
        )
        self._filters, self._wanted = frozenset[str](), {}
        try:
            async with asyncio.timeout(_ATTEMPT_SECONDS):
                await link.open(self._tls)
                self._link = link
                self._follow(link)
                await link.acknowledged()
        except TimeoutError:
            link.abort(LinkError("it does not answer"))
        except BaseException:
            link.abort()
            raise
        if link.error is not None:
            raise link.error
        self._ready = True
        self._changed.set()
        self._wake()
        return link

    def _judge(self, reason: LinkError, was_up: bool) -> None:
        """Make the end of a link fatal, unless trying again is allowed and may help."""
        if isinstance(reason, RefusedError):
            self._fail(RefusedError(f"cannot use the broker at {self._endpoint.url}: {reason}"))
        elif not (self._persist or self._stopped):
            what = "lost" if was_up else "cannot reach"
            self._fail(LinkError(f"{what} the broker at {self._endpoint.url}: {reason}"))

    def _fail(self, error: Exception) -> None:
        if self._failure is None:
            self._failure = error
            self._changed.set()
            with contextlib.suppress(Exception):  # It may be what failed.
                self._wake()

    def _follow(self, link: Link) -> None:
        filters = self._node.subscriptions
        if filters is not self._filters:
            link.follow(in_fetch_order(filters - self._filters), sorted(self._filters - filters))
            self._filters, self._wanted = filters, {}

    def _encode(self, posts: Iterable[Post]) -> Iterator[tuple[str, bytes, bool]]:
        for topic, message, retain in posts:
            payload = encode(message)
            if len(payload) <= MAX_MESSAGE_BYTES:
                yield topic, payload, retain
            else:
                self._warn("did not send a message", _too_big(len(payload)), topic=topic)

    def _deliver(self, topic: str, payload: bytes, retained: bool) -> None:
        if self._failure is not None or self._stopped or not self._wants(topic):
            return
        try:
            self._hand_over(topic, payload, retained)
            self._wake()
        except Exception as error:
            self._fail(error)

    def _hand_over(self, topic: str, payload: bytes, retained: bool) -> None:
        try:
            message = self._topics.decode(topic, payload)
        except BadMessageError as error:
            self._warn("dropped a bad message", str(error), topic=ascii(topic[:200])[1:-1])
            if isinstance(self._node, HearsRefusals):
                self._node.refuse(topic, str(error))
        else:
            self._node.receive(topic, message, retained, self._clock())

    def _wants(self, topic: str) -> bool:
        """Messages outrun an unsubscription, and some brokers send what others asked for."""
        wanted = self._wanted.get(topic)
        if wanted is None:
            wanted = topic in self._filters or self._matches_a_filter(topic)
            if len(self._wanted) >= _MAX_CACHED_TOPICS:
                self._wanted.clear()
            if len(topic) <= 256:
                self._wanted[topic] = wanted
        return wanted

    def _matches_a_filter(self, topic: str) -> bool:
        # A fetch brings thousands of new topics in a row, nearly all by the filter of the last one.
        if self._last_match in self._filters and matches(self._last_match, topic):
            return True
        self._last_match = next((one for one in self._filters if matches(one, topic)), "")
        return bool(self._last_match)

    def _drop_oversized(self, size: int) -> None:
        self._warn("dropped a bad message", _too_big(size))

    def _warn(self, event: str, cause: str, **fields: object) -> None:
        # Not the node's clock, which may stand still or race.
        self._throttle.warn(time.monotonic(), event, cause=cause, **fields)


def _too_big(size: int) -> str:
    return f"{size} bytes, over the limit of {MAX_MESSAGE_BYTES}"
