import asyncio
import contextlib

import pytest

from nashfleet.broker.errors import InputError, LinkError
from nashfleet.broker.topics import RECORD, TASK
from nashfleet.broker.transport.embedded import embedded_broker
from nashfleet.broker.transport.endpoint import LOOPBACK, Endpoint
from nashfleet.broker.transport.proxy import fault_proxy
from support.probes import TOPICS, Probe, connect, other_tasks, record, task
from support.waiting import eventually

TASKS, RECORDS = TOPICS.of(TASK), TOPICS.of(RECORD)


def at_once(topic, upward):
    return [0.0]


def never(upward):
    return False


@pytest.fixture
async def upstream():
    async with embedded_broker() as endpoint:
        yield endpoint


@pytest.mark.parametrize("way_up", [True, False])
async def test_messages_are_lost_doubled_and_delayed_one_way(upstream, way_up):
    fates = {"late": [0.2], "lost": [], "twice": [0.0, 0.0], "plain": [0.0]}

    def fate(topic, upward):
        return fates[TOPICS.split(topic)[1]] if upward == way_up else [0.0]

    node, now = Probe(TASKS), asyncio.get_running_loop().time
    async with fault_proxy(upstream, fate, never) as near, connect(near, node) as connection:
        start = now()
        connection.send([(TOPICS.task(name), task(), False) for name in fates])
        names = [TOPICS.split(topic)[1] for topic, *_ in await node.hears(4)]
    assert names == ["twice", "twice", "plain", "late"]
    assert now() - start >= 0.2


@pytest.mark.parametrize("crash", [True, False])
async def test_equal_delays_keep_their_order_and_the_close_comes_last(broker, crash):
    watcher, robot = Probe(RECORDS), Probe(robot="r1")
    async with (
        connect(broker.endpoint, watcher),
        fault_proxy(broker.endpoint, lambda *_: [0.05], never) as near,
    ):
        async with connect(near, robot) as connection:
            for seq in range(300):
                connection.send([(robot.will, record(seq), True)])
                await asyncio.sleep(0)
            if crash:
                connection.drop()
        heard = await watcher.hears(301)
        assert [message for _, message, _ in heard] == [*map(record, range(300)), None]
    assert not other_tasks()


async def test_a_pulled_cable_holds_subscriptions_and_the_close_until_it_is_back(upstream):
    asked, cut = [], False

    def severed(upward):
        asked.append(upward)
        return cut and upward

    async def some_polls():
        asked.clear()
        await eventually(lambda: asked.count(True) >= 5)

    watcher, robot = Probe(RECORDS), Probe(robot="r1")
    async with (
        connect(upstream, watcher),
        fault_proxy(upstream, at_once, severed) as near,
        connect(near, robot) as connection,
    ):
        cut, robot.subscriptions = True, frozenset([TASKS])
        settling = asyncio.create_task(connection.settle())
        await some_polls()
        assert not settling.done()
        cut = False
        await settling
        cut = True
        connection.drop()
        await some_polls()
        assert watcher.heard == []
        cut = False
        assert await watcher.hears(1) == [(robot.will, None, False)]


async def test_an_upstream_that_is_down_closes_the_clients_socket(mosquitto):
    async with fault_proxy(mosquitto.endpoint, at_once, never) as near:
        async with connect(near, Probe()) as connection:
            mosquitto.kill()
            await eventually(lambda: not connection.connected)
        with pytest.raises(LinkError, match=r"closed the connection|reset|broken pipe"):
            await connect(near, Probe()).__aenter__()


async def test_leaving_cuts_live_connections_and_leaves_no_task(mosquitto):
    async with contextlib.AsyncExitStack() as clients:
        async with fault_proxy(mosquitto.endpoint, lambda *_: [60.0], never) as near:
            connection = await clients.enter_async_context(connect(near, Probe()))
            connection.send([(TOPICS.task("a"), task(), False)])
        await eventually(lambda: not connection.connected)
    assert not other_tasks()


async def test_a_fault_in_the_schedule_is_raised_on_leaving(upstream):
    with pytest.raises(ZeroDivisionError):
        async with (
            fault_proxy(upstream, lambda *_: [1 / 0], never) as near,
            connect(near, Probe()) as connection,
        ):
            connection.send([(TOPICS.task("a"), task(), False)])
            await eventually(lambda: not connection.connected)


@pytest.mark.parametrize("scheme", ["mqtts", "ws", "wss"])
async def test_only_plain_mqtt_can_be_proxied(scheme):
    with pytest.raises(InputError, match="plain mqtt://"):
        await fault_proxy(Endpoint(LOOPBACK, 1, scheme), at_once, never).__aenter__()
