import asyncio
import socket
from urllib.parse import urlsplit

import aiohttp
import pytest

from nashfleet.broker.errors import InputError, RefusedError
from nashfleet.broker.messages import Reasons, State, Task
from nashfleet.broker.topics import Topics
from nashfleet.broker.transport.embedded import embedded_broker
from nashfleet.broker.transport.endpoint import Endpoint
from nashfleet.view.live import serve_view
from support.puppets import frame_when, press, puppets

TOPICS = Topics()


class Buttons:
    def __init__(self, has_cargo=True):
        self.has_cargo, self.pressed = has_cargo, []

    def kill(self, robot):
        if robot != "r1":
            raise InputError(f"no robot is called {robot}")
        self.pressed.append("kill")

    def add(self):
        self.pressed.append("add")

    def drop_cargo(self):
        self.pressed.append("cargo")


@pytest.fixture
async def endpoint():
    async with embedded_broker() as endpoint:
        yield endpoint


@pytest.fixture
async def http():
    async with aiohttp.ClientSession() as session:
        yield session


async def test_a_real_fleet_is_drawn_from_its_states_and_tasks(endpoint, http):
    reasons = Reasons({"dock": 0.4}, {"dock": 1.0})
    states = {"r1": State(position=(3, 4), task="dock", filtering=True, reasons=reasons)}
    tasks = {"dock": Task(signal=0.25, gamma=1, params={"x": 10, "y": -2})}
    async with puppets(endpoint, states, tasks), serve_view(endpoint, TOPICS) as url:
        frame = await frame_when(http, url, lambda f: f["events"] and f["reasons"], robot="r1")
    assert url.startswith("http://127.0.0.1:")
    picture = frame["picture"]
    assert picture["robots"] == [
        {"id": "r1", "position": [3, 4], "task": "dock", "filtering": True, "activity": "working"}
    ]
    assert [(mark["position"], mark["level"]) for mark in picture["marks"]] == [([10, -2], 0.75)]
    assert picture["now"]["assigned"] == {"dock": 1}
    assert frame["reasons"] == {"utilities": {"dock": 0.4}, "probabilities": {"dock": 1.0}}


async def test_buttons_reach_the_controls_and_refusals_come_back(endpoint, http):
    buttons = Buttons()
    async with serve_view(endpoint, TOPICS, controls=buttons) as url:
        for action in ("kill", "add", "cargo"):
            assert (await press(http, url, action=action, robot="r1"))[0] == 200
        assert await press(http, url, action="kill", robot="r9") == (409, "no robot is called r9")
        assert (await press(http, url, action=7))[0] == 400
        assert (await press(http, url, action="kill", robot="r" * 2000))[0] == 413
    assert buttons.pressed == ["kill", "add", "cargo"]


@pytest.mark.parametrize(
    ("controls", "shown"),
    [
        (None, []),
        (Buttons(False), ["pause", "resume", "job", "cancel", "forget", "unload", "kill", "add"]),
    ],
)
async def test_a_button_that_is_not_shown_cannot_be_pressed(endpoint, http, controls, shown):
    async with serve_view(endpoint, TOPICS, controls=controls) as url:
        assert (await frame_when(http, url, bool))["buttons"] == shown
        assert (await press(http, url, action="cargo"))[0] == 409


@pytest.mark.parametrize(
    "headers",
    [
        {},
        {"Origin": "null"},
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1"},
        {"Origin": "http://rebound.example", "Host": "rebound.example"},
    ],
)
async def test_other_sites_cannot_press_buttons(endpoint, http, headers):
    buttons = Buttons()
    async with (
        serve_view(endpoint, TOPICS, controls=buttons) as url,
        http.post(f"{url}order", json={"action": "add"}, headers=headers) as answer,
    ):
        assert answer.status == 403
    assert buttons.pressed == []


@pytest.mark.parametrize(
    ("host", "status"),
    [("localhost:9000", 200), ("[::1]:9000", 200), ("127.0.0.1.example", 403), ("[", 403)],
)
async def test_a_published_port_is_answered_by_address_and_not_by_name(
    endpoint, http, host, status
):
    async with (
        serve_view(endpoint, TOPICS) as url,
        http.get(f"{url}frame", headers={"Host": host}) as answer,
    ):
        assert answer.status == status


async def test_a_view_on_all_addresses_is_opened_on_loopback(endpoint, http):
    buttons = Buttons()
    async with serve_view(endpoint, TOPICS, host="0.0.0.0", controls=buttons) as url:
        assert url.startswith("http://127.0.0.1:")
        await press(http, url, action="add")
    assert buttons.pressed == ["add"]


async def test_only_the_pages_files_are_served_and_never_in_a_frame(endpoint, http):
    async with serve_view(endpoint, TOPICS) as url:
        async with http.get(url) as answer:
            assert "frame-ancestors 'none'" in answer.headers["Content-Security-Policy"]
        async with http.get(f"{url}..%2Fview.py") as answer:
            assert answer.status == 404


async def test_a_page_that_stops_reading_holds_up_nobody(endpoint, http):
    states = {f"r{n}": State(position=(n, 0)) for n in range(100)}
    async with puppets(endpoint, states, {}) as fleet, serve_view(endpoint, TOPICS) as url:
        await frame_when(http, url, lambda f: f["events"] and "97 more" in f["events"][0]["text"])
        stalled = socket.create_connection(("127.0.0.1", urlsplit(url).port))
        stalled.sendall(b"GET /frame HTTP/1.1\r\nHost: localhost\r\n\r\n" * 1000)
        fleet.leave("r7")
        frame = await frame_when(http, url, lambda frame: frame["events"][-1]["kind"] == "death")
        assert frame["events"][-1]["text"] == "r7 died or left"
    # The server has stopped without waiting for it.
    stalled.close()


async def test_a_port_in_use_is_a_clear_error(endpoint):
    with pytest.raises(
        InputError, match=f"cannot serve the page on 127.0.0.1 port {endpoint.port}"
    ):
        async with serve_view(endpoint, TOPICS, port=endpoint.port):
            pass


async def test_a_broker_that_refuses_the_view_ends_it():
    async def refuse(reader, writer):
        await reader.read(1024)
        writer.write(b"\x20\x02\x00\x05")  # CONNACK: not authorised
        await reader.read()
        writer.close()

    async with await asyncio.start_server(refuse, "127.0.0.1", 0) as server:
        endpoint = Endpoint("127.0.0.1", server.sockets[0].getsockname()[1])
        with pytest.raises(RefusedError):
            async with serve_view(endpoint, TOPICS):
                await asyncio.Event().wait()
