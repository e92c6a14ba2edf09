import asyncio
import contextlib
import itertools
import socket
import subprocess
import sys
import threading

import pytest
from amqtt.broker import Broker
from structlog.testing import capture_logs

from nashfleet.broker.errors import LinkError, RefusedError
from nashfleet.broker.limits import MAX_MESSAGE_BYTES
from nashfleet.broker.messages import Task
from nashfleet.broker.topics import RECORD, TASK, encode
from nashfleet.broker.transport import connection as connection_module
from nashfleet.broker.transport import mqtt
from nashfleet.broker.transport.connection import Connection
from nashfleet.broker.transport.embedded import embedded_broker
from nashfleet.broker.transport.endpoint import LOOPBACK, Endpoint
from nashfleet.broker.transport.packets import (
    MAX_PACKET_BYTES,
    READ_BYTES,
    publish_packet,
    read_connect,
)
from support.brokers import reserve_port
from support.probes import TOPICS, Probe, connect, other_tasks, record, stranger, task
from support.waiting import eventually

TASKS, A = TOPICS.of(TASK), TOPICS.task("a")
CONNACK, SUBACK = b"\x20\x02\x00\x00", b"\x90\x03\x00\x01\x00"


@contextlib.asynccontextmanager
async def scripted_broker(*answers, requests=None):
    """Gives one answer to each request of a client, and then says nothing."""

    async def serve(reader, writer):
        with contextlib.closing(writer), contextlib.suppress(OSError):
            for answer in answers:
                request = await reader.read(1000)
                if requests is not None:
                    requests.append(request)
                writer.write(answer)
            await reader.read()

    async with await asyncio.start_server(serve, LOOPBACK, 0) as server:
        yield Endpoint(LOOPBACK, server.sockets[0].getsockname()[1])
        await eventually(lambda: not other_tasks())


def sized_task(size):
    return Task(signal=1, gamma=1, params={"text": "x" * size})


async def test_it_waits_for_the_broker_says_so_once_an_outage_and_resubscribes(broker):
    node = Probe(TASKS, robot="r1")
    with capture_logs() as logs:
        broker.kill()
        async with connect(broker.endpoint, node, persist=True) as connection:
            for outage in (1, 2):
                attempts = node.attempts
                await eventually(lambda attempts=attempts: node.attempts >= attempts + 2)
                assert not connection.connected
                connection.send([(A, task(99), True)])
                await connection.settle()
                broker.start()
                await connection.wait_connected()
                connection.send([(A, task(outage), True)])
                assert (await node.hears(outage))[outage - 1] == (A, task(outage), False)
                assert [line["event"] for line in logs] == ["waiting for the broker"] * outage
                broker.kill()
    assert not other_tasks()


async def test_without_persistence_a_missing_or_lost_broker_is_one_fatal_line(mosquitto):
    woken = asyncio.Event()
    async with connect(mosquitto.endpoint, Probe(), on_message=woken.set) as connection:
        woken.clear()
        mosquitto.kill()
        await woken.wait()
        with pytest.raises(LinkError, match=f"^lost the broker at {mosquitto.url}: .+$"):
            connection.send([])
    with pytest.raises(LinkError, match=f"^cannot reach .* {mosquitto.url}: connection refused$"):
        await connect(mosquitto.endpoint, Probe()).__aenter__()
    assert not other_tasks()


async def test_a_host_name_is_resolved(mosquitto):
    async with connect(Endpoint("localhost", mosquitto.port), Probe()) as connection:
        assert connection.connected


async def test_a_hanging_look_up_holds_up_neither_leaving_nor_the_interpreter(monkeypatch):
    release, threads = threading.Event(), []

    def hang(*_, **__):
        threads.append(threading.current_thread())
        release.wait()
        raise socket.gaierror(socket.EAI_NONAME, "unknown")

    monkeypatch.setattr(socket, "getaddrinfo", hang)
    try:
        async with connect(Endpoint("localhost", 1), Probe(), persist=True):
            await eventually(lambda: threads)
        assert threads[0].daemon and not other_tasks()
    finally:
        release.set()
    with pytest.raises(LinkError, match="host name was not found"):
        await connect(Endpoint("localhost", 1), Probe()).__aenter__()


@pytest.mark.parametrize(
    ("answers", "cause"),
    [
        ([], "does not answer"),
        ([CONNACK], "does not answer"),
        ([b"\x00\x02no"], "does not speak MQTT"),
        ([b"\x20\x02\x00\x03"], "unavailable"),
    ],
)
async def test_a_server_that_is_no_working_broker_is_a_link_error(monkeypatch, answers, cause):
    monkeypatch.setattr(connection_module, "_ATTEMPT_SECONDS", 2 if "answer" not in cause else 0.2)
    async with scripted_broker(*answers) as endpoint:
        with pytest.raises(LinkError, match=cause) as caught:
            await connect(endpoint, Probe(A)).__aenter__()
    assert type(caught.value) is LinkError


@pytest.mark.parametrize("persist", [True, False])
async def test_a_denied_subscription_is_fatal(persist):
    async with scripted_broker(CONNACK, b"\x90\x03\x00\x01\x80") as endpoint:
        with pytest.raises(RefusedError, match=f"denied the subscription to {A}"):
            async with connect(endpoint, Probe(A), persist) as connection:
                await connection.wait_connected()


async def test_a_dead_socket_is_noticed_and_each_attempt_has_its_own_id(monkeypatch):
    monkeypatch.setattr(mqtt, "_PULSE_SECONDS", 0.02)
    requests = []
    async with (
        scripted_broker(CONNACK, requests=requests) as endpoint,
        connect(endpoint, Probe(), persist=True),
    ):
        await eventually(lambda: len(requests) >= 2)
    assert b"probe-" in requests[0] and requests[0] != requests[1]


async def test_an_idle_link_is_kept_alive(monkeypatch, mosquitto):
    monkeypatch.setattr(mqtt, "_PULSE_SECONDS", 0.05)
    async with connect(mosquitto.endpoint, Probe()) as connection:
        await asyncio.sleep(0.7)
        assert connection.connected


async def test_a_frozen_broker_cannot_hold_up_a_cancelled_owner(broker):
    ready = asyncio.Event()

    async def own():
        async with connect(broker.endpoint, Probe(robot="r1")):
            ready.set()
            await asyncio.Event().wait()

    owner = asyncio.create_task(own())
    await ready.wait()
    broker.freeze()
    owner.cancel()
    await asyncio.wait([owner], timeout=2)
    assert owner.cancelled() and not other_tasks()


async def test_the_outgoing_buffer_is_bounded(mosquitto):
    async with connect(mosquitto.endpoint, Probe()) as connection:
        mosquitto.freeze()
        for _ in range(200):
            connection.send([(A, sized_task(200_000), False)])
        with pytest.raises(LinkError, match="stopped reading"):
            await connection.settle()


async def test_messages_wait_out_a_rest_and_settling_ends_it(mosquitto, monkeypatch):
    monkeypatch.setattr(mqtt, "_PULSE_SECONDS", 60)
    node, witness = Probe(A), Probe(A)
    async with (
        connect(mosquitto.endpoint, node) as connection,
        connect(mosquitto.endpoint, witness),
    ):
        connection.rest(60)
        connection.send([(A, task(1), False)])
        await witness.hears(1)
        assert node.heard == []
        node.subscriptions |= {TOPICS.task("b")}
        await asyncio.wait_for(connection.settle(), 10)
        connection.rest(0.05)
        connection.send([(A, task(2), False)])
        assert await node.hears(2) == [(A, task(1), False), (A, task(2), False)]


async def test_after_a_drop_it_stays_away(mosquitto):
    node = Probe(A)
    async with connect(mosquitto.endpoint, node, persist=True) as connection:
        await connection.wait_connected()
        connection.drop()
        connection.send([(A, task(), False)])
        await eventually(lambda: not other_tasks())
        assert (connection.connected, node.attempts, node.heard) == (False, 1, [])
        with pytest.raises(LinkError, match="closed"):
            await connection.wait_connected()


async def test_bad_messages_are_dropped_with_one_log_line(broker):
    bad = [
        b"{",
        b"\xff",
        b'{"signal": NaN, "gamma": 1}',
        b'{"signal": 2, "gamma": 1}',
        b'{"v": 2, "signal": 1, "gamma": 1}',
        encode(sized_task(MAX_MESSAGE_BYTES)),
    ]
    node = Probe(TASKS)
    with capture_logs() as logs:
        async with connect(broker.endpoint, node), stranger(broker.endpoint) as source:
            for payload in [*bad, b'{"signal": 0.5, "gamma": 1, "new": true}']:
                await source.publish(A, payload)
            assert await node.hears(1) == [(A, task(), False)]
    assert [(line["event"], line["topic"]) for line in logs] == [("dropped a bad message", A)]


async def test_a_huge_packet_and_a_stray_are_passed_over():
    packets = [(A, bytes(MAX_PACKET_BYTES)), (TOPICS.task("b"), b""), (A, encode(task()))]
    stream = SUBACK + b"".join(publish_packet(*packet, False) for packet in packets)
    node = Probe(A)
    with capture_logs() as logs:
        async with scripted_broker(CONNACK, stream) as endpoint, connect(endpoint, node):
            assert await node.hears(1) == [(A, task(), False)]
    assert "over the limit" in logs[0]["cause"]


async def test_an_oversized_post_is_not_sent(mosquitto):
    node = Probe(A)
    with capture_logs() as logs:
        async with connect(mosquitto.endpoint, node) as connection:
            connection.send([(A, sized_task(MAX_MESSAGE_BYTES), False), (A, task(), False)])
            assert await node.hears(1) == [(A, task(), False)]
    assert [line["event"] for line in logs] == ["did not send a message"]


async def test_a_flood_arrives_whole_and_leaves_the_loop_its_turns():
    packet, node, counts = publish_packet(A, encode(task()), False), Probe(A), [0]
    async with (
        scripted_broker(CONNACK, SUBACK + packet * 20_000) as endpoint,
        connect(endpoint, node, persist=True),
    ):
        while counts[-1] < 20_000:
            await asyncio.sleep(0)
            counts.append(len(node.heard))
    most = max(after - before for before, after in itertools.pairwise(counts))
    assert most <= READ_BYTES // len(packet) + 1


@pytest.mark.parametrize("checked", [True, False])
async def test_a_fault_in_the_node_reaches_the_owner(checked):
    node, woken = Probe(A), asyncio.Event()
    node.receive = lambda *_: 1 / 0
    async with embedded_broker() as endpoint:
        with pytest.raises(ZeroDivisionError):
            async with connect(endpoint, node, on_message=woken.set) as connection:
                woken.clear()
                connection.send([(A, task(), False)])
                await woken.wait()
                if checked:
                    connection.check()
                    pytest.fail("check() raised nothing")


async def test_on_a_stock_amqtt_strays_are_ignored_and_wills_clear():
    holder, port = reserve_port()
    plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    listeners = {"default": {"type": "tcp", "bind": f"{LOOPBACK}:{port}"}}
    stock, endpoint = Broker({"listeners": listeners, "plugins": plugins}), Endpoint(LOOPBACK, port)
    with holder:
        await stock.start()
    watcher, robot, newcomer = Probe(TOPICS.of(RECORD)), Probe(robot="r1"), Probe(A)
    async with connect(endpoint, watcher), connect(endpoint, robot) as doomed:
        doomed.send([(robot.will, record(), True)])
        await watcher.hears(1)
        async with connect(endpoint, newcomer) as connection:
            connection.send([(A, task(), False)])
            assert await newcomer.hears(1) == [(A, task(), False)]
        doomed.drop()
        assert (await watcher.hears(2))[1] == (robot.will, None, False)
        assert not stock.retained_messages
    await stock.shutdown()


def test_an_agent_imports_no_broker_and_no_numerics():
    code = "import sys, nashfleet.broker.transport.connection; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, check=True, text=True
    )
    assert not {"amqtt", "numpy", "aiohttp", "websockets"} & set(loaded.stdout.split())


@pytest.mark.parametrize("name", ["a", "raspberrypi", "robot.2", "x" * 64])
async def test_a_client_id_fits_every_broker(name):
    requests = []
    async with (
        scripted_broker(CONNACK, requests=requests) as endpoint,
        Connection(endpoint, TOPICS, Probe(), name=name, persist=False),
    ):
        identifier, keepalive = read_connect(requests[0])
    assert len(identifier) <= 23 and b"." not in identifier
    assert identifier.startswith(name[:5].encode()) and keepalive == 8
