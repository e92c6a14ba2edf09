"""The page's controls on a fleet with no world, and who may use them."""

import asyncio

import aiohttp
import pytest
from structlog.testing import capture_logs

from nashfleet.broker.errors import InputError
from nashfleet.broker.floors.parts import as_posts, pack
from nashfleet.broker.messages import Load, Sighting, State
from nashfleet.broker.topics import STATE, Topics
from nashfleet.broker.transport.embedded import embedded_broker
from nashfleet.broker.transport.fetch import JobFetch
from nashfleet.view import live
from nashfleet.view.access import Token, is_loopback
from nashfleet.view.live import serve_view
from nashfleet.view.status import read_status
from support.floors import floor_from
from support.puppets import frame_when, press, puppets

TOPICS = Topics()
SECRET = "0123456789abcdef"
ORDERS = [
    {"action": "pause"},
    {"action": "resume"},
    {"action": "job", "job": "j", "start": [0.5, 0.5], "end": [1.5, 0.5]},
    {"action": "cancel", "job": "j"},
    {"action": "forget", "robot": "lost"},
    {"action": "unload", "robot": "laden"},
]


@pytest.fixture
async def http():
    async with aiohttp.ClientSession() as session:
        yield session


@pytest.fixture
async def endpoint():
    """Of a fleet that has a floor, a silent robot and one with a load."""
    states = {"laden": State(load=Load("old", "token"))}
    async with embedded_broker() as endpoint, puppets(endpoint, states, {}) as fleet:
        await fleet.connection.wait_connected()
        lost = State(position=(1, 1), sighting=Sighting(1, 1, (1, 1)))
        floor = as_posts(pack(floor_from("...@ ...@")), TOPICS)
        fleet.connection.send([(TOPICS.of(STATE, "lost", "0_0"), lost, True), *floor])
        yield endpoint


async def wait_for_fleet(http, url):
    def is_whole(frame):
        controls = [need.get("control") for need in frame["picture"]["needs"]]
        return (
            frame["link"][0] == "up"
            and frame["picture"]["floor"]
            and controls == ["forget", "unload"]
        )

    return await frame_when(http, url, is_whole)


async def test_with_a_token_each_control_is_refused_without_it(endpoint, http):
    async with serve_view(endpoint, TOPICS, token=Token(SECRET)) as url:
        frame = await wait_for_fleet(http, url)
        assert frame["buttons"] == [order["action"] for order in ORDERS]
        assert SECRET not in str(frame)
        for order in ORDERS:
            tries = (None, SECRET[:-1], "é" * 16, SECRET)
            assert [(await press(http, url, one, **order))[0] for one in tries] == [401] * 3 + [200]
            other_site = {"Origin": "http://other.example", "Authorization": f"Bearer {SECRET}"}
            async with http.post(f"{url}order", json=order, headers=other_site) as answer:
                assert answer.status == 403
        events = (await frame_when(http, url, bool))["events"]
    assert [event["text"] for event in events if event["kind"] == "operator"] == [
        "paused the fleet",
        "resumed the fleet",
        "added j",
        "took back j",
        "forgot lost",
        "said that laden is unloaded",
    ]
    assert "silent" not in await read_status(endpoint, TOPICS)


async def test_beyond_loopback_with_no_token_only_the_pause_works(endpoint, http, monkeypatch):
    monkeypatch.setattr(live, "is_loopback", lambda _: False)
    with capture_logs() as logs:
        async with serve_view(endpoint, TOPICS, may_pause=True) as url:
            await wait_for_fleet(http, url)
            assert [(await press(http, url, **one))[0] for one in ORDERS] == [200] * 2 + [409] * 4
    assert "whoever can reach the page" in logs[0]["event"]


def test_only_this_machines_own_addresses_count_as_loopback():
    assert all(map(is_loopback, ["127.0.0.1", "::1", "localhost"]))
    assert not any(map(is_loopback, ["", "0", "0.0.0.0", "::", "192.0.2.1", "localhost.example"]))


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"end": [3.5, 0.5]}, "(3.5, 0.5) lies in a wall"),
        ({"job": "j"}, "there is a job called j"),
        ({"job": "n" * 101}, "1 to 100 characters"),
        ({"robot": "a/b"}, "not a valid id"),
        ({"priority": 1e6}, "priority"),
        ({"action": "cancel"}, "no job is called 'other'"),
        ({"action": "forget", "robot": "nobody"}, "the silent ones are: lost"),
    ],
)
async def test_a_mistake_is_named_and_changes_nothing(endpoint, http, change, complaint):
    async with serve_view(endpoint, TOPICS, may_pause=True) as url:
        await wait_for_fleet(http, url)
        await press(http, url, **ORDERS[2])
        status, text = await press(http, url, **ORDERS[2] | {"job": "other"} | change)
        assert status == 409 and complaint in text
        async with http.get(f"{url}jobs") as answer:
            assert [line["name"] for line in (await answer.json())["lines"]] == ["j"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_token_file_is_read_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "token").write_bytes(f"{SECRET}\r\n".encode(encoding))
    assert Token.read(tmp_path / "token").admits(f"Bearer {SECRET}")


@pytest.mark.parametrize("text", ["", "short", f"{SECRET} x", "x" * 2000])
def test_a_weak_or_malformed_token_is_refused(tmp_path, text):
    (tmp_path / "token").write_text(text)
    with pytest.raises(InputError, match="16 to 256 ASCII"):
        Token.read(tmp_path / "token")


@pytest.mark.parametrize("ending", ["terminate", pytest.param("freeze", marks=pytest.mark.slow)])
async def test_a_broker_that_goes_away_kills_no_robot(mosquitto, http, ending):
    """One that shuts down sends every Will first. One that hangs outlasts the leases."""

    def texts(frame):
        return [event["text"] for event in frame["events"]]

    async with (
        serve_view(mosquitto.endpoint, TOPICS) as url,
        puppets(mosquitto.endpoint, {"r1": State()}, {}, will="r1") as fleet,
    ):
        await frame_when(http, url, texts)
        mosquitto.freeze() if ending == "freeze" else mosquitto.process.terminate()
        await frame_when(http, url, lambda frame: len(texts(frame)) > 1)
        mosquitto.kill()
        await asyncio.to_thread(mosquitto.start)
        fleet.states["r1"] = State(position=(1, 1))
        frame = await frame_when(
            http, url, lambda f: len(texts(f)) > 2 and f["picture"]["robots"][0].get("position")
        )
    assert [text.partition(",")[0] for text in texts(frame)] == [
        "r1 joined",
        "the broker is away",
        "the broker is back",
    ]


async def test_a_job_that_the_broker_loses_needs_a_person_until_it_is_cleared(mosquitto, http):
    def troubles(frame):
        return " ".join(need["trouble"] for need in frame["picture"]["needs"])

    async with serve_view(mosquitto.endpoint, TOPICS, may_pause=True) as url:
        await frame_when(http, url, lambda frame: frame["link"][0] == "up")
        assert (await press(http, url, **ORDERS[2]))[0] == 200
        mosquitto.kill()
        await asyncio.to_thread(mosquitto.start)
        await frame_when(http, url, lambda frame: "Job j failed: lost" in troubles(frame))
        assert (await press(http, url, **ORDERS[3]))[0] == 200
        assert troubles(await frame_when(http, url, bool)) == ""


async def test_a_page_that_lacks_some_jobs_says_so_and_sends_none(endpoint, http, monkeypatch):
    monkeypatch.setattr(JobFetch, "end", lambda _: False)
    async with serve_view(endpoint, TOPICS, may_pause=True) as url:
        await frame_when(http, url, lambda f: "max_queued_messages" in str(f["picture"]["needs"]))
        assert [(await press(http, url, **one))[0] for one in ORDERS[:3]] == [200, 200, 409]
