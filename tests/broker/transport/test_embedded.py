import asyncio
import contextlib
import gc
import socket

import psutil
import pytest
from amqtt.session import Session

from nashfleet.broker.errors import InputError
from nashfleet.broker.messages import Task
from nashfleet.broker.topics import RECORD, encode
from nashfleet.broker.transport import embedded_client, packets
from nashfleet.broker.transport.embedded import embedded_broker
from nashfleet.broker.transport.endpoint import LOOPBACK
from support.probes import TOPICS, Probe, connect, other_tasks, record, stranger, task
from support.waiting import eventually

A = TOPICS.task("a")
BIG = Task(signal=1, gamma=1, params={"text": "x" * 200_000})
CONNECT = b"\x10\x0d\x00\x04MQTT\x04\x02\x00\x00\x00\x01x"
CUT_SHORT = b"\x10\x02no"
SUBSCRIBE_TO_ALL = b"\x82\x06\x00\x01\x00\x01#\x00"


@pytest.fixture(autouse=True)
async def no_tracebacks(caplog):
    yield
    assert [line.getMessage() for line in caplog.get_records("call")] == []


@contextlib.asynccontextmanager
async def raw_client(endpoint, data):
    reader, writer = await asyncio.open_connection(endpoint.host, endpoint.port)
    with contextlib.closing(writer):
        writer.write(data)
        yield reader


async def test_it_listens_on_loopback_alone_and_frees_its_port():
    async with embedded_broker() as endpoint:
        listening = [one.laddr for one in psutil.Process().net_connections() if not one.raddr]
        assert [address.ip for address in listening if address.port == endpoint.port] == [LOOPBACK]
        with pytest.raises(InputError, match=f"port {endpoint.port} is already in use"):
            await embedded_broker(endpoint.port).__aenter__()
    assert not other_tasks()
    with socket.socket() as probe:
        assert probe.connect_ex((LOOPBACK, endpoint.port)) != 0


@pytest.mark.parametrize("turns", range(16))
async def test_it_shuts_down_at_any_stage_of_a_connection(turns):
    async with asyncio.timeout(60), contextlib.AsyncExitStack() as clients:
        async with embedded_broker() as endpoint:
            await clients.enter_async_context(raw_client(endpoint, CONNECT + SUBSCRIBE_TO_ALL))
            for _ in range(turns):
                await asyncio.sleep(0)
        assert not other_tasks()


async def test_it_shuts_down_with_clients_and_a_backlog():
    async with asyncio.timeout(60), contextlib.AsyncExitStack() as clients:
        async with embedded_broker() as endpoint:
            await clients.enter_async_context(raw_client(endpoint, CONNECT + SUBSCRIBE_TO_ALL))
            nodes = [Probe(A, robot=f"r{n}") for n in range(12)]
            links = [await clients.enter_async_context(connect(endpoint, node)) for node in nodes]
            for link in links:
                link.send([(A, task(), True)] * 5000)
            await nodes[0].hears(1)
        await eventually(lambda: not any(link.connected for link in links))
    assert not other_tasks()


async def test_the_dead_leave_no_session_and_no_record():
    def sessions():
        gc.collect()
        return sum(type(thing) is Session for thing in gc.get_objects())

    before, watcher, newcomer = sessions(), Probe(TOPICS.of(RECORD)), Probe(TOPICS.of(RECORD), A)
    async with embedded_broker() as endpoint, connect(endpoint, watcher):
        for number in range(500):
            robot = Probe(TOPICS.task(str(number)), robot=f"r{number}")
            async with connect(endpoint, robot) as connection:
                connection.send([(robot.will, record(), True)])
                connection.drop()
        await watcher.hears(1000)
        await eventually(lambda: sessions() <= before + 3, interval=0.3)
        async with connect(endpoint, newcomer) as connection:
            connection.send([(A, task(), False)])
            assert await newcomer.hears(1) == [(A, task(), False)]


async def test_a_frozen_subscriber_is_cut_off_and_others_carry_on(monkeypatch):
    monkeypatch.setattr(packets, "MAX_BACKLOG_BYTES", 1024 * 1024)
    node = Probe(A)
    async with (
        embedded_broker() as endpoint,
        raw_client(endpoint, CONNECT + SUBSCRIBE_TO_ALL) as frozen,
        connect(endpoint, node) as connection,
    ):
        await frozen.readexactly(9)
        for count in range(1, 101):
            connection.send([(A, BIG, False)])
            await eventually(lambda count=count: len(node.heard) == count, interval=0)
        assert len(await asyncio.wait_for(frozen.read(), 5)) < 50 * len(encode(BIG))


@pytest.mark.parametrize("qos", [0, 1, 2])
async def test_another_client_may_publish_at_any_qos_and_leave_at_once(qos):
    node, newcomer = Probe(A), Probe(A)
    async with embedded_broker() as endpoint, connect(endpoint, node):
        async with stranger(endpoint) as source:
            source.pending_calls_threshold = 100
            payloads = [encode(task(n)) for n in range(1, 51)]
            await asyncio.gather(*[source.publish(A, one, qos, retain=True) for one in payloads])
        assert await node.hears(50) == [(A, task(n), False) for n in range(1, 51)]
        async with connect(endpoint, newcomer):
            assert await newcomer.hears(1) == [(A, task(50), True)]


async def test_another_client_may_subscribe():
    async with (
        embedded_broker() as endpoint,
        connect(endpoint, Probe()) as connection,
        stranger(endpoint) as reader,
    ):
        await reader.subscribe("#", qos=1)
        connection.send([(A, BIG, False)])
        message = await anext(reader.messages)
    assert (message.topic.value, message.payload) == (A, encode(BIG))


@pytest.mark.parametrize(
    "data",
    [
        b"\xff" * 9,
        CUT_SHORT,
        b"GET / HTTP/1.1\r\n\r\n",
        packets.publish_packet(A, b"", False),
        CONNECT + packets.publish_packet("a/#", b"", False),
        CONNECT + b"\x30\xff\xff\xff\x7f",
    ],
)
async def test_a_client_that_breaks_the_protocol_is_disconnected_alone(monkeypatch, data):
    node = Probe(A)
    async with embedded_broker() as endpoint, connect(endpoint, node) as connection:
        monkeypatch.setattr(embedded_client, "_CONNECT_SECONDS", 0.2 if data == CUT_SHORT else 60)
        async with raw_client(endpoint, data) as reader:
            await asyncio.wait_for(reader.read(), 5)
        connection.send([(A, task(), False)])
        assert await node.hears(1) == [(A, task(), False)]
