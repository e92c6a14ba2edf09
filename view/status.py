"""One look at the store, with live robots only."""

import asyncio
import time
from typing import TypedDict

from ..broker.messages import Message
from ..broker.store import Store
from ..broker.topics import CONFIG, RECORD, TASK, Topics
from ..broker.transport.connection import Connection
from ..broker.transport.endpoint import Endpoint

_POLL_SECONDS = 0.01
_LONGEST_WAIT_SECONDS = 30.0


class RobotStatus(TypedDict):
    task: str | None


class TaskStatus(TypedDict):
    signal: float
    assigned: int


class Status(TypedDict):
    robots: dict[str, RobotStatus]
    tasks: dict[str, TaskStatus]


class _Reader:
    def __init__(self, topics: Topics) -> None:
        self.store = Store(topics)
        self.subscriptions = frozenset({topics.of(TASK), topics.of(RECORD)})

    def connect(self, now: float) -> None:
        return None

    def receive(self, topic: str, message: Message | None, retained: bool, now: float) -> None:
        self.store.receive(topic, message, retained, now)


async def read_status(endpoint: Endpoint, topics: Topics) -> Status:
    """Waits until each retained record is confirmed by a live one, or has missed its heartbeat."""
    reader = _Reader(topics)
    store = reader.store
    async with Connection(endpoint, topics, reader, name="status", persist=False) as connection:
        # A later subscription is acknowledged after the retained messages of the first ones.
        reader.subscriptions |= {topics.of(CONFIG)}
        await connection.settle()
        began = time.monotonic()
        while store.awaits_confirmation() and time.monotonic() - began < min(
            store.config.rules.lease / 2, _LONGEST_WAIT_SECONDS
        ):
            await asyncio.sleep(_POLL_SECONDS)
            connection.check()
    assigned = store.census().assigned
    return {
        "robots": {name: {"task": old.record.task} for name, old in sorted(store.robots.items())},
        "tasks": {
            name: {"signal": task.signal, "assigned": assigned.get(name, 0)}
            for name, task in sorted(store.tasks.items())
        },
    }
