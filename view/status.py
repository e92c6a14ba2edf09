"""One look at the store: the tasks, the live robots and their reasons, and the silent ones."""

import asyncio
import time
from collections.abc import AsyncGenerator, Callable
from contextlib import asynccontextmanager
from typing import NotRequired, TypedDict

from ..broker.errors import LinkError
from ..broker.geometry import Point
from ..broker.messages import Message
from ..broker.node import Post
from ..broker.topics import (
    CONFIG,
    EVERYBODY,
    FLOOR,
    GONE,
    JOB,
    PAUSE,
    PROGRESS,
    RECORD,
    STATE,
    TASK,
    UNLOAD,
    Topics,
    is_about_jobs,
)
from ..broker.transport.connection import Connection
from ..broker.transport.endpoint import Endpoint
from ..broker.transport.fetch import CUT_SHORT, JobFetch
from .fleet.activity import cause_of
from .fleet.jobs import JobReader, JobStatus
from .fleet.onlooker import Onlooker

_POLL_SECONDS = 0.01
_ECHO_SECONDS = 5.0
_QUIET_SECONDS = 1.0
_MOST_FETCHES = 4
_LONGEST_WAIT_SECONDS = 30.0
# Every robot publishes its state twice within this.
_STATE_SECONDS = 1.0


class RobotStatus(TypedDict):
    task: str | None
    position: Point | None
    lacks_floor: NotRequired[bool]
    reason: NotRequired[str]
    cause: NotRequired[str]
    waits_for: NotRequired[str]
    load: NotRequired[str | None]
    cannot: NotRequired[dict[str, str]]


class TaskStatus(TypedDict):
    signal: float
    assigned: int


class Status(TypedDict):
    robots: dict[str, RobotStatus]
    tasks: dict[str, TaskStatus]
    jobs: dict[str, JobStatus]
    floor: str | None
    silent: NotRequired[dict[str, Point]]
    dropped: NotRequired[dict[str, str]]
    incomplete: NotRequired[str]
    paused: NotRequired[bool]
    pause_reported_by: NotRequired[str]


class Survey(Onlooker):
    """A node that gathers all that the store says. `echoes` are the topics heard live.

    It is `cut` if the broker would not send all its jobs.
    """

    connection: Connection

    def __init__(self, topics: Topics) -> None:
        super().__init__(topics)
        self.connections = 0
        self.cut = False
        self._fetch = JobFetch(topics)
        self._connected_at = 0.0
        self.echoes: set[str] = set()
        self.subscriptions: frozenset[str] = frozenset(
            [
                *map(topics.of, (CONFIG, TASK, RECORD, STATE, PAUSE, GONE, UNLOAD, JOB, PROGRESS)),
                topics.of(FLOOR, "0"),
            ]
        )

    def connect(self, now: float) -> None:
        self.connections += 1
        self._fetch, self._connected_at = JobFetch(self.topics), now

    def receive(self, topic: str, message: Message | None, retained: bool, now: float) -> None:
        super().receive(topic, message, retained, now)
        if self.topics.split(topic)[0] in (PAUSE, GONE, UNLOAD, JOB, FLOOR) and not retained:
            self.echoes.add(topic)
        elif retained and self.topics.split(topic)[0] in (JOB, PROGRESS):
            self._fetch.hear(topic)

    async def post(self, posts: list[Post]) -> None:
        """Publish what it subscribes to, and wait until the broker has sent them back."""
        topics = {topic for topic, _, _ in posts}
        self.echoes -= topics
        self.connection.send(posts)
        if not await self.until(lambda: topics <= self.echoes, _ECHO_SECONDS):
            raise LinkError(
                f"the broker did not take {min(topics - self.echoes)}; "
                "under an access list, log in as `signals`"
            )

    async def until(self, holds: Callable[[], bool], seconds: float) -> bool:
        deadline = time.monotonic() + min(seconds, _LONGEST_WAIT_SECONDS)
        while not holds() and time.monotonic() < deadline:
            await asyncio.sleep(_POLL_SECONDS)
            self.connection.check()
        return holds()

    async def fetch_jobs(self) -> None:
        """Make sure that it has all the jobs and results, after any new connection too."""
        self.cut = True
        for _ in range(_MOST_FETCHES):
            await self.connection.wait_connected()
            fetch, since = self._fetch, self._connected_at
            await self.drain()
            if fetch is not self._fetch or not self.connection.connected:
                continue
            others = frozenset(f for f in self.subscriptions if not is_about_jobs(f))
            self.cut = not (fetch.end() and fetch.filters <= self.subscriptions)
            self.subscriptions = others | fetch.filters
            if not self.cut:
                for listed in self.ledger.unheard(since):
                    report = self.ledger.loss_of(listed, "this command")
                    self.ledger.drop(listed.key[0])
                    if report is not None:
                        self.ledger.merge(report)
                return
            if fetch.failures > 1:
                return
            for filters in (others, others | fetch.begin()):
                self.subscriptions = filters
                self.connection.send([])

    async def drain(self) -> None:
        """Wait for the retained messages that were asked for."""
        # A later change of subscription is acknowledged after them, unless a full queue drops that.
        self.subscriptions ^= {self.topics.of(GONE, EVERYBODY)}
        settling = asyncio.ensure_future(self.connection.settle())
        try:
            size, deadline = -1, time.monotonic() + _LONGEST_WAIT_SECONDS
            while size != self._fetch.size or (not size and time.monotonic() < deadline):
                size = self._fetch.size
                if (await asyncio.wait([settling], timeout=_QUIET_SECONDS))[0]:
                    return settling.result()
        finally:
            settling.cancel()

    async def hear_everybody(self) -> None:
        """Until each retained record is confirmed by a live one, or has missed its heartbeat."""
        store = self.store
        await self.until(lambda: not store.awaits_confirmation(), store.config.rules.lease / 2)
        await self.until(lambda: store.robots.keys() <= self.states.keys(), _STATE_SECONDS)

    def jobs(self, deserted: bool) -> JobReader:
        return JobReader(self.ledger, self.store, self.states, deserted)

    def status(self) -> Status:
        store, assigned = self.store, self.store.census().assigned
        status: Status = {
            "robots": {name: self._robot(name) for name in sorted(store.robots)},
            "tasks": {
                name: {"signal": task.signal, "assigned": assigned.get(name, 0)}
                for name, task in sorted(store.tasks.items())
            },
            "jobs": self.jobs(deserted=not store.robots).all(),
            "floor": self.floor_id,
        }
        for name in self.lacking_floor():
            status["robots"][name]["lacks_floor"] = True
        if silent := self.places.absent(store.robots):
            status["silent"] = dict(sorted(silent.items()))
        if store.dropped:
            status["dropped"] = dict(sorted(store.dropped.items()))
        if self.cut:
            status["incomplete"] = CUT_SHORT
        if self.paused:
            status["paused"] = True
        if self.pause_reported_by:
            status["pause_reported_by"] = self.pause_reported_by
        return status

    def _robot(self, name: str) -> RobotStatus:
        record, state = self.store.robots[name].record, self.states.get(name)
        position = state.position if state else None
        robot: RobotStatus = {"task": record.task, "position": position}
        if state is not None:
            if state.reason:
                robot["reason"] = state.reason
            if cause := cause_of(state):
                robot["cause"] = cause
            if state.waits_for:
                robot["waits_for"] = state.waits_for
            if state.load:
                robot["load"] = state.load.job
            if state.cannot:
                robot["cannot"] = state.cannot
        return robot


@asynccontextmanager
async def survey(
    endpoint: Endpoint, topics: Topics, wait: bool = True, persist: bool = False
) -> AsyncGenerator[Survey]:
    """Yields once the retained messages are in, and with `wait` all jobs and robots too."""
    seen = Survey(topics)
    if wait:
        seen.subscriptions -= {topics.of(JOB)}  # The first fetch only has to find a marker.
    async with Connection(
        endpoint, topics, seen, name="status", persist=persist
    ) as seen.connection:
        await seen.connection.wait_connected()
        if not wait:
            await seen.drain()
        else:
            await seen.fetch_jobs()
            await seen.hear_everybody()
        yield seen


async def read_status(endpoint: Endpoint, topics: Topics) -> Status:
    async with survey(endpoint, topics) as seen:
        return seen.status()
