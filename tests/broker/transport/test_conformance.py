"""What the fleet relies on, held alike by the memory broker, amqtt and Mosquitto."""

import asyncio
import contextlib
import itertools
import random
import time

import pytest

from nashfleet.broker.messages import Command, Sense
from nashfleet.broker.topics import COMMAND, RECORD, SENSE, TASK, Topics, matches
from nashfleet.broker.transport.memory import MemoryBroker
from nashfleet.broker.transport.packets import publish_packet
from support.brokers import Amqtt, Mosquitto
from support.probes import TOPICS, Probe, connect, record, task
from support.waiting import eventually

TASKS, RECORDS = TOPICS.of(TASK), TOPICS.of(RECORD)
A, B = TOPICS.task("a"), TOPICS.task("b")


class MemoryConnection:
    """The part of `Connection` that these tests use."""

    def __init__(self, broker, node):
        self._broker, self._node, self._will = broker, node, node.connect(0)
        will = self._will and (self._will, None, True)
        self._session = broker.connect(lambda *message: node.receive(*message, 0), will)

    async def __aenter__(self):
        await self.settle()
        return self

    async def __aexit__(self, *_):
        self.send([(self._will, None, True)] if self._will else [])
        self._session.close()

    async def settle(self):
        self.send([])

    def send(self, posts):
        self._session.follow(self._node.subscriptions)
        for post in posts:
            self._broker.publish(*post)

    def drop(self):
        self._session.drop()


@pytest.fixture(
    scope="module", params=[None, Amqtt, Mosquitto], ids=["memory", "amqtt", "mosquitto"]
)
def process(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("broker")
    with request.param(folder) if request.param else contextlib.nullcontext() as running:
        yield running


class Network:
    def __init__(self, process, stack):
        self._process, self._stack, self._memory = process, stack, MemoryBroker()
        self._marks = itertools.count(1)

    def connect(self, node):
        if self._process is None:
            return MemoryConnection(self._memory, node)
        return connect(self._process.endpoint, node)

    async def join(self, node):
        return await self._stack.enter_async_context(self.connect(node))

    async def all_heard(self, node, connection, sender):
        """All that `node` hears up to a mark that `sender` posts now."""
        mark = TOPICS.of(COMMAND, f"mark{next(self._marks)}")
        node.subscriptions |= {mark}
        await connection.settle()
        sender.send([(mark, None, False)])
        await eventually(lambda: (mark, None, False) in node.heard)
        node.heard.remove((mark, None, False))
        return node.heard

    async def stored(self, topic_filter, after):
        """What a newcomer gets, once the broker has all that `after` has sent."""
        witness = Probe()
        async with self.connect(witness) as connection:
            await self.all_heard(witness, connection, after)
            witness.subscriptions = frozenset([topic_filter])
            return await self.all_heard(witness, connection, after)


@pytest.fixture
async def network(process):
    async with contextlib.AsyncExitStack() as stack:
        network = Network(process, stack)
        yield network
        cleaner = await network.join(Probe())
        cleaner.send([(topic, None, True) for topic, *_ in await network.stored(TASKS, cleaner)])


async def test_a_newcomer_gets_the_last_retained_message_and_no_other(network):
    writer = await network.join(Probe())
    writer.send([(A, task(1), True), (A, task(2), True), (A, task(3), False), (B, task(), False)])
    assert await network.stored(TASKS, writer) == [(A, task(2), True)]


async def test_a_live_message_is_not_flagged_as_retained(network):
    node = Probe(TASKS)
    connection = await network.join(node)
    connection.send([(A, task(), True)])
    assert await network.all_heard(node, connection, connection) == [(A, task(), False)]


async def test_an_empty_payload_clears_the_topic_and_is_delivered(network):
    node = Probe(TASKS)
    await network.join(node)
    writer = await network.join(Probe())
    writer.send([(A, task(), True), (A, None, True)])
    assert await node.hears(2) == [(A, task(), False), (A, None, False)]
    assert await network.stored(TASKS, writer) == []


async def test_a_will_follows_the_last_record_and_clears_it(network):
    watcher, robot = Probe(RECORDS), Probe(robot="r1")
    watching, connection = await network.join(watcher), await network.join(robot)
    connection.send([(robot.will, record(), True)])
    connection.drop()
    assert await watcher.hears(2) == [(robot.will, record(), False), (robot.will, None, False)]
    assert await network.stored(RECORDS, watching) == []


async def test_a_clean_close_flushes_clears_once_and_sends_no_will(network):
    watcher, robot = Probe(RECORDS), Probe(robot="r1")
    watching = await network.join(watcher)
    async with network.connect(robot) as connection:
        connection.send([(robot.will, record(seq), True) for seq in range(200)])
    assert await network.stored(RECORDS, watching) == []
    heard = await network.all_heard(watcher, watching, watching)
    assert [message for _, message, _ in heard] == [*map(record, range(200)), None]


@pytest.mark.parametrize(
    ("filters", "expected"),
    [
        (["tasks/a"], ["tasks/a"]),
        (["tasks/+"], ["tasks/a", "tasks/b"]),
        (["+/a"], ["tasks/a", "sense/a"]),
        (["robots/+"], []),
        (["robots/#", "config/#"], ["robots/a/1", "config"]),
        (["tasks/a", "tasks/+"], ["tasks/a", "tasks/b"]),
    ],
)
async def test_wildcards_take_each_matching_message_once(network, filters, expected):
    node = Probe(*[TOPICS.prefix + name for name in filters])
    connection, writer = await network.join(node), await network.join(Probe())
    names = ["tasks/a", "tasks/b", "sense/a", "robots/a/1", "config"]
    writer.send([(TOPICS.prefix + name, None, False) for name in names])
    writer.send([(Topics("other").task("a"), None, False)])
    heard = await network.all_heard(node, connection, writer)
    assert [topic.removeprefix(TOPICS.prefix) for topic, *_ in heard] == expected


async def test_order_is_kept_across_topics(network):
    node = Probe(TASKS)
    await network.join(node)
    posts = [(TOPICS.task(str(n % 7)), task(n), n % 3 == 0) for n in range(1, 2001)]
    (await network.join(Probe())).send(posts)
    assert await node.hears(2000) == [(topic, message, False) for topic, message, _ in posts]


async def test_send_changes_subscriptions_before_it_publishes(network):
    node = Probe(A)
    connection = await network.join(node)
    node.subscriptions = frozenset([B])
    connection.send([(A, task(), False), (B, task(), False)])
    assert await network.all_heard(node, connection, connection) == [(B, task(), False)]


async def test_in_lockstep_every_robot_has_last_ticks_records_before_it_senses(network):
    generator, names = random.Random(1), [f"r{n}" for n in range(6)]
    world = Probe(TOPICS.of(COMMAND))
    sensing = await network.join(world)
    robots = {name: Probe(TOPICS.of(SENSE, name), robot=name) for name in names}
    links = {name: await network.join(robot) for name, robot in robots.items()}
    for tick in range(60):
        for name, robot in robots.items():
            robot.heard.clear()
            follows = [RECORDS] if generator.random() < 0.5 else []
            robot.subscriptions = frozenset([TOPICS.of(SENSE, name), *follows])
        for link in links.values():
            await link.settle()
        for name, robot in robots.items():
            command = (TOPICS.of(COMMAND, name), Command(tick=tick, velocity=(0, 0)), False)
            links[name].send([(robot.will, record(tick), True), command])
        await eventually(lambda tick=tick: len(world.heard) == (tick + 1) * len(names), interval=0)
        sense = Sense(epoch=0, tick=tick, time=0, type="a", position=(0, 0))
        sensing.send([(TOPICS.of(SENSE, name), sense, False) for name in names])
        for name, robot in robots.items():
            sensed = (TOPICS.of(SENSE, name), sense, False)
            await eventually(lambda robot=robot, sensed=sensed: sensed in robot.heard, interval=0)
            assert robot.heard[-1] == sensed
            seen = {topic: got.seq for topic, got, _ in robot.heard if matches(RECORDS, topic)}
            due = robots.values() if RECORDS in robot.subscriptions else []
            assert seen == {peer.will: tick for peer in due}


@contextlib.asynccontextmanager
async def raw_session(process, identifier, will, keepalive=0, clean=True):
    """A client that sends nothing by itself, not even pings."""
    if process is None:
        pytest.skip("the memory broker has no sockets and no client ids")

    def text(value):
        return len(value).to_bytes(2) + value.encode()

    flags = bytes([4, 0x24 | clean << 1])  # The level, then a retained Will.
    body = text("MQTT") + flags + keepalive.to_bytes(2) + text(identifier) + text(will) + text("")
    reader, writer = await asyncio.open_connection(process.endpoint.host, process.port)
    with contextlib.closing(writer):
        writer.write(bytes([0x10, len(body)]) + body)
        assert (await reader.readexactly(4))[::3] == b"\x20\x00"
        yield reader, writer


async def is_closed(reader):
    with contextlib.suppress(ConnectionError):
        return await asyncio.wait_for(reader.read(), 20) == b""
    return True


async def test_a_client_silent_past_its_keep_alive_is_closed_and_others_stay(network, process):
    watcher, wills = Probe(RECORDS), [TOPICS.of(RECORD, name, "0") for name in "abc"]
    await network.join(watcher)
    async with (
        raw_session(process, "unlimited", wills[0]),
        raw_session(process, "talking", wills[1], keepalive=2) as (_, talking),
    ):
        began = time.monotonic()
        async with raw_session(process, "silent", wills[2], keepalive=2) as (silent, _):
            closed = asyncio.create_task(is_closed(silent))
            while not closed.done():
                talking.write(publish_packet(B, b"", False))
                await asyncio.wait([closed], timeout=0.1)
        assert closed.result() and time.monotonic() - began > 2
        assert await watcher.hears(1) == [(wills[2], None, False)]


@pytest.mark.parametrize("clean", [True, False])
async def test_a_second_client_with_one_id_replaces_the_first(network, process, clean):
    watcher, will = Probe(RECORDS, A), TOPICS.of(RECORD, "twin", "0")
    await network.join(watcher)
    async with (
        raw_session(process, f"twin{clean}", will, clean=clean) as (older, _),
        raw_session(process, f"twin{clean}", will + "1", clean=clean) as (newer, writer),
    ):
        assert await is_closed(older)
        writer.write(publish_packet(A, b"", False) + b"\xc0\x00")
        assert await newer.readexactly(2) == b"\xd0\x00"
        await eventually(lambda: (A, None, False) in watcher.heard)
        # Mosquitto keeps the Will of a lasting session back, as the session goes on.
        wills = watcher.heard[:-1]
        assert wills == [(will, None, False)] or not (clean or wills)
        writer.write(b"\xe0\x00")
        assert await is_closed(newer)
