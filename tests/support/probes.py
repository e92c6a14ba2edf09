"""A node that only remembers, for testing transports."""

import asyncio
import itertools

import aiomqtt

from nashfleet.broker.messages import Record, Task
from nashfleet.broker.topics import RECORD, Topics
from nashfleet.broker.transport.connection import Connection
from support.waiting import eventually

TOPICS = Topics()


def task(number=1):
    return Task(signal=0.5, gamma=number)


def record(seq=0):
    return Record(incarnation=1, seq=seq)


class Probe:
    """Follows `filters`. As a `robot`, it takes a new record topic for each connection."""

    def __init__(self, *filters, robot=None):
        self.subscriptions = frozenset(filters)
        self.heard = []
        self.will = None
        self.attempts = 0
        self._robot = robot
        self._links = itertools.count()

    def connect(self, now):
        self.attempts += 1
        if self._robot is not None:
            self.will = TOPICS.of(RECORD, self._robot, str(next(self._links)))
        return self.will

    def receive(self, topic, message, retained, now):
        self.heard.append((topic, message, retained))

    async def hears(self, count):
        await eventually(lambda: len(self.heard) >= count)
        return self.heard


def connect(endpoint, node, persist=False, **options):
    return Connection(endpoint, TOPICS, node, name="probe", persist=persist, **options)


def stranger(endpoint):
    """A client that shares no code with ours."""
    return aiomqtt.Client(endpoint.host, endpoint.port)


def other_tasks():
    return asyncio.all_tasks() - {asyncio.current_task()}
