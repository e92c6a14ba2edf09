"""Each flaw is named, on Mosquitto or on an embedded broker that is given that one flaw."""

import asyncio

import pytest
from structlog.testing import capture_logs

from nashfleet.broker.doctor import checkups, fetch, probe, trials
from nashfleet.broker.doctor.checkups import check_store, checking_broker
from nashfleet.broker.doctor.probe import open_probe
from nashfleet.broker.doctor.trials import examine
from nashfleet.broker.errors import NashfleetError
from nashfleet.broker.topics import Topics
from nashfleet.broker.transport.embedded import _Broker, embedded_broker
from nashfleet.broker.transport.embedded_client import Client
from nashfleet.broker.transport.proxy import fault_proxy
from support.brokers import Mosquitto
from support.probes import TOPICS, other_tasks
from support.waiting import eventually


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(probe, "_PATIENCE_SECONDS", 0.2)
    monkeypatch.setattr(probe, "_POLL_SECONDS", 0.02)
    monkeypatch.setattr(checkups, "_RETRY_SECONDS", 0.02)
    monkeypatch.setattr(trials, "_SLOW_SECONDS", 1)
    monkeypatch.setattr(trials, "MAX_STORED", 3)
    monkeypatch.setattr(fetch, "_BUSY_SECONDS", 0.0)
    monkeypatch.setattr(fetch, "_QUIET_SECONDS", 0.02)


def complaints(findings):
    return [f"{one.verdict} {one.trial}: {one.text}" for one in findings if one.verdict != "ok"]


async def stored(endpoint):
    async with open_probe(endpoint) as reader:
        await reader.follow("#")
        assert await reader.echoes("mark")
        return [topic for topic, _, retained in reader.heard if retained]


def without_wildcards(patch):
    """As RabbitMQ."""
    serve = _Broker._publish_retained_messages_for_subscription

    async def only_exact(self, subscription, session):
        if "+" not in subscription[0]:
            await serve(self, subscription, session)

    patch.setattr(_Broker, "_publish_retained_messages_for_subscription", only_exact)


def without_a_store(patch):
    forward = _Broker.forward
    patch.setattr(
        _Broker, "forward", lambda self, topic, data, _: forward(self, topic, data, False)
    )


def without_dots(patch):
    """As RabbitMQ, which reads a dot as a slash."""
    forward = _Broker.forward
    patch.setattr(
        _Broker, "forward", lambda self, topic, *rest: forward(self, topic.replace(".", "/"), *rest)
    )


def dropping_retained_in_company(patch):
    """As aedes 1.2."""
    handle = Client._handle

    def drop(self, packet):
        if packet[0] != 0x31 or not any(later[0] == 0x30 for later in self._inbox):
            handle(self, packet)

    patch.setattr(Client, "_handle", drop)


def with_retained_late(patch):
    forward = _Broker.forward

    def delay(self, topic, payload, retain):
        if retain and payload.isdigit():
            asyncio.get_running_loop().call_soon(forward, self, topic, payload, retain)
        else:
            forward(self, topic, payload, retain)

    patch.setattr(_Broker, "forward", delay)


def serving_once(patch):
    serve, served = _Broker._publish_retained_messages_for_subscription, set()

    async def once(self, subscription, session):
        if (session.client_id, subscription[0]) not in served or "+" in subscription[0]:
            await serve(self, subscription, session)
        served.add((session.client_id, subscription[0]))

    patch.setattr(_Broker, "_publish_retained_messages_for_subscription", once)


async def nothing(*_):
    pass


def without_wills(patch):
    patch.setattr(_Broker, "_broadcast_message", nothing)


def with_plain_wills(patch):
    patch.setattr(_Broker, "retain_message", nothing)


async def test_a_good_broker_passes_every_trial_and_keeps_nothing(broker):
    async with open_probe(broker.endpoint) as witness:
        await witness.follow("#")
        findings = await examine(broker.endpoint, TOPICS, "robot.2")
    assert (len(findings), complaints(findings)) == (8, [])
    assert await stored(broker.endpoint) == []
    written = {topic for topic, payload, _ in witness.heard if payload}
    assert written and all(topic.startswith(f"{TOPICS.prefix}doctor/") for topic in written)


@pytest.mark.parametrize(
    ("flaw", "robot", "fleet", "complaint"),
    [
        (without_wildcards, None, "default", "FAIL retained: it sends no retained messages to a"),
        (without_a_store, None, "default", "FAIL retained: it keeps no retained messages"),
        (without_dots, "robot.2", "default", "so rename 'robot.2'"),
        (without_dots, None, "hall.1", "so rename 'hall.1'"),
        (without_dots, "robot-2", "default", "note names"),
        (dropping_retained_in_company, None, "default", "FAIL order: it drops a retained message"),
        (with_retained_late, None, "default", "note order: it reorders"),
        (serving_once, None, "default", "note fetch: not tried"),
        (without_wills, None, "default", "FAIL will: it sends no Will"),
        (with_plain_wills, None, "default", "note will"),
    ],
)
async def test_a_flaw_is_named_alone_and_nothing_is_kept(
    monkeypatch, flaw, robot, fleet, complaint
):
    flaw(monkeypatch)
    async with embedded_broker() as endpoint:
        [found] = complaints(await examine(endpoint, Topics(fleet), robot))
        assert complaint in found
        assert await stored(endpoint) == []


async def test_a_slow_broker_is_noted_and_not_accused_of_more(monkeypatch):
    monkeypatch.setattr(trials, "_SLOW_SECONDS", 0.01)
    async with (
        embedded_broker() as endpoint,
        fault_proxy(endpoint, lambda *_: [0.01], lambda _: False) as far,
    ):
        [found] = complaints(await examine(far, TOPICS, None))
    assert found.startswith("note round trip")


async def test_a_mosquitto_without_retained_messages_is_named_everywhere(tmp_path):
    with Mosquitto(tmp_path, settings="retain_available false") as broker:
        [found] = complaints(await examine(broker.endpoint, TOPICS, None))
        assert "retain_available" in found
        with pytest.raises(NashfleetError, match="retain_available"):
            await check_store(broker.endpoint, TOPICS)
        broker.kill()
        assert "connection refused" in complaints(await examine(broker.endpoint, TOPICS, None))[0]
        with capture_logs() as logs:
            async with checking_broker(broker.endpoint, TOPICS, "a"):
                await asyncio.to_thread(broker.start)
                await eventually(lambda: not other_tasks())
        assert ["retain_available" in line["cause"] for line in logs] == [True]


async def test_under_the_access_list_only_the_doctor_complains_of_permissions(tmp_path):
    users = dict.fromkeys(["a", "world", "viewer"], "secret")
    with Mosquitto(tmp_path, users=users, fleet=TOPICS.fleet) as broker:
        for user, robot in [("a", "a"), ("a", None), ("world", None)]:
            assert complaints(await examine(broker.endpoint_for(user), TOPICS, robot)) == []
        for user, robot in [("a", "b"), ("world", "world"), ("viewer", None)]:
            [found] = complaints(await examine(broker.endpoint_for(user), TOPICS, robot))
            assert found.startswith("FAIL permissions") and "must be its user name" in found
        with capture_logs() as logs:
            await check_store(broker.endpoint_for("viewer"), TOPICS)
        assert logs == []


async def test_a_reader_is_stopped_by_a_tasks_name_and_only_warned_of_wills(monkeypatch):
    without_dots(monkeypatch)
    without_wills(monkeypatch)
    async with embedded_broker() as endpoint:
        with capture_logs() as logs:
            await check_store(endpoint, TOPICS, ["dock"])
        assert ["no Will" in line["cause"] for line in logs] == [True]
        with pytest.raises(NashfleetError, match=r"rename 'dock\.1'"):
            await check_store(endpoint, TOPICS, ["dock.1"])


@pytest.mark.parametrize("turns", range(0, 400, 40))
async def test_a_checkup_that_is_cut_short_leaves_nothing(turns):
    async with embedded_broker() as endpoint:
        async with checking_broker(endpoint, TOPICS):
            for _ in range(turns):
                await asyncio.sleep(0)
        assert await stored(endpoint) == []
    assert not other_tasks()
