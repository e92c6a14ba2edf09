"""A secured Mosquitto, set up from the generated files."""

import dataclasses

import psutil
import pytest

from nashfleet.broker.errors import InputError, LinkError, RefusedError
from nashfleet.broker.messages import Task
from nashfleet.broker.topics import RECORD, TASK
from nashfleet.broker.transport.endpoint import LOOPBACK, Endpoint
from nashfleet.broker.transport.mosquitto import access_list, configuration
from support.brokers import Mosquitto
from support.probes import TOPICS, Probe, connect, record, task
from support.waiting import eventually

USERS = {name: f"{name}-hunter2" for name in ("r1", "r2", "world", "signals", "viewer")}
OWNED = ["robots/{}/0", "state/{}/0", "command/{}"]
WORLDS = ["config", "tasks/a", "sense/r1", "sense/r2", "scene", "notices"]
ALL = WORLDS + [pattern.format(user) for user in USERS for pattern in OWNED]


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    folder = tmp_path_factory.mktemp("secured")
    with Mosquitto(folder, users=USERS, fleet=TOPICS.fleet, tls=True, websockets=True) as process:
        yield process


async def passed(broker, writer, reader, names):
    """Those of `names` that get from one user to another."""
    node, mark = Probe(TOPICS.prefix + "#"), TOPICS.task("mark")
    async with connect(broker.endpoint_for(reader), node):
        async with connect(broker.endpoint_for(writer), Probe()) as connection:
            connection.send([(TOPICS.prefix + name, None, False) for name in names])
        async with connect(broker.endpoint_for("world"), Probe()) as connection:
            connection.send([(mark, None, False)])
            await eventually(lambda: (mark, None, False) in node.heard)
    return {topic.removeprefix(TOPICS.prefix) for topic, *_ in node.heard if topic != mark}


@pytest.mark.parametrize(
    ("user", "allowed"),
    [
        ("r1", {"robots/r1/0", "state/r1/0", "command/r1"}),
        ("world", {*WORLDS, "robots/r1/0", "robots/r2/0", "robots/signals/0", "robots/viewer/0"}),
        ("signals", {"tasks/a"}),
        ("viewer", set()),
    ],
)
async def test_each_user_writes_only_its_own_topics(secured, user, allowed):
    # Two readers, as each is denied the topics that bear its own name.
    heard = [await passed(secured, user, reader, ALL) for reader in ("world", "viewer")]
    assert heard[0] | heard[1] == allowed


async def test_a_robot_reads_the_store_its_peers_and_its_own_sensing(secured):
    assert await passed(secured, "world", "r1", WORLDS) == {"config", "tasks/a", "sense/r1"}
    assert await passed(secured, "r2", "r1", ALL) == {"robots/r2/0", "state/r2/0"}


async def test_a_will_clears_only_its_own_robots_record(secured):
    watcher, robot = Probe(TOPICS.of(RECORD)), Probe(robot="r1")
    async with (
        connect(secured.endpoint_for("viewer"), watcher),
        connect(secured.endpoint_for("r1"), robot) as own,
        connect(secured.endpoint_for("r2"), Probe(robot="r1")) as mistaken,
    ):
        mistaken.drop()
        own.send([(robot.will, record(), True)])
        await watcher.hears(1)
        own.drop()
        assert await watcher.hears(2) == [(robot.will, record(), False), (robot.will, None, False)]


@pytest.mark.parametrize("persist", [True, False])
@pytest.mark.parametrize("url", ["url", "websocket_url"])
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"password": "not-hunter2"}, "refused the user 'r1': wrong name or password"),
        ({"username": None, "password": None}, "wants a user name and a password"),
        ({"ca_file": None}, "certificate is not trusted"),
        ({"host": "localhost"}, "not valid for 'localhost'"),
    ],
)
async def test_a_refusal_is_fatal_and_says_why(secured, change, cause, url, persist):
    endpoint = dataclasses.replace(secured.endpoint_for("r1", getattr(secured, url)), **change)
    with pytest.raises(RefusedError, match=cause) as caught:
        async with connect(endpoint, Probe(), persist) as connection:
            await connection.wait_connected()
    assert "hunter2" not in str(caught.value) and "\n" not in str(caught.value)


@pytest.mark.parametrize("scheme", ["mqtts", "ws", "wss"])
async def test_the_wrong_scheme_for_a_port_is_a_link_error(mosquitto, scheme):
    with pytest.raises(LinkError, match=r"^cannot reach the broker at .+$"):
        await connect(Endpoint(LOOPBACK, mosquitto.port, scheme), Probe()).__aenter__()


@pytest.mark.parametrize("tls", [False, True], ids=["ws", "wss"])
async def test_websockets_carry_messages_and_wills(tmp_path, tls):
    tasks = [task(), Task(signal=1, gamma=1, params={"text": "x" * 20_000}), task(2)]
    watcher, robot = Probe(TOPICS.of(TASK), TOPICS.of(RECORD)), Probe(robot="r1")
    with Mosquitto(tmp_path, tls=tls, websockets=True) as broker:
        endpoint = broker.endpoint_for(None, broker.websocket_url)
        async with connect(endpoint, watcher), connect(endpoint, robot) as connection:
            connection.send([(TOPICS.task("a"), one, False) for one in tasks])
            await watcher.hears(3)
            connection.drop()
            assert [message for _, message, _ in await watcher.hears(4)] == [*tasks, None]


def test_by_default_every_listener_is_on_loopback(secured):
    sockets = psutil.Process(secured.process.pid).net_connections()
    listening = {tuple(one.laddr) for one in sockets if one.status == psutil.CONN_LISTEN}
    assert listening == {(LOOPBACK, secured.port), (LOOPBACK, secured.websocket_port)}


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"cert_file": "cert.pem"}, "key file"),
        ({"access_file": "access"}, "password file"),
        ({"password_file": "a\nb"}, "line break"),
        ({"port": 0}, "port 0"),
        ({"websocket_port": 1883}, "port of their own"),
    ],
)
def test_a_bad_configuration_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        configuration(**settings)


def test_a_fleet_name_cannot_widen_the_access_list():
    with pytest.raises(InputError, match="fleet name"):
        access_list("#")
