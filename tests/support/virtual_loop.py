"""Runs asyncio code, `run_agent` included, on a clock that jumps instead of waiting."""

import asyncio
import contextlib
import selectors
from unittest import mock

from nashfleet.agents.runtime import shell
from nashfleet.broker.transport.memory import MemoryBroker


class _Skipping(selectors.DefaultSelector):
    now = 0.0

    def select(self, timeout=None):
        assert timeout is not None, "every task waits for something that will never happen"
        self.now += timeout
        return []


class VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self):
        self._skipping = _Skipping()
        super().__init__(self._skipping)

    def time(self):
        return self._skipping.now


def run_virtually(coroutine):
    with asyncio.Runner(loop_factory=VirtualLoop) as runner:
        return runner.run(coroutine)


@contextlib.contextmanager
def broker_in_memory(delay=0.005):
    """Agents that start inside connect to this broker, whatever their URL."""
    broker = MemoryBroker()

    class Connection:
        def __init__(self, endpoint, topics, node, *, clock, **_):
            self.node, self.clock = node, clock

        async def __aenter__(self):
            will = self.node.connect(self.clock()), None, True
            self.session = broker.connect(self.deliver, will)
            self.session.follow(self.node.subscriptions)

        async def __aexit__(self, *_):
            self.session.drop()

        def deliver(self, topic, message, retained):
            self.node.receive(topic, message, retained, self.clock())

        def send(self, posts):
            self.session.follow(self.node.subscriptions)
            publish = broker.publish
            asyncio.get_running_loop().call_later(delay, lambda: [publish(*p) for p in posts])

    with mock.patch.object(shell, "Connection", Connection):
        yield broker


@contextlib.asynccontextmanager
async def running(*coroutines):
    tasks = [asyncio.create_task(coroutine) for coroutine in coroutines]
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()
        for task in tasks:
            with contextlib.suppress(asyncio.CancelledError):
                await task
