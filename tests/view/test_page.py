"""The page in Chromium, on a fleet with no world. test_page_commands.py drives whole runs."""

import math

import pytest
from playwright.async_api import expect

from nashfleet.broker.errors import InputError
from nashfleet.broker.floors.parts import as_posts, pack
from nashfleet.broker.messages import Notice, Reasons, State, Task
from nashfleet.broker.topics import NOTICE, Topics
from nashfleet.broker.transport.embedded import embedded_broker
from nashfleet.view.fleet.palette import task_colours
from nashfleet.view.formats.floor_image import WALL
from nashfleet.view.live import serve_view
from support.browser import browser, open_page, spot_of  # noqa: F401
from support.floors import floor_from
from support.puppets import puppets
from support.waiting import eventually

pytestmark = pytest.mark.asyncio(loop_scope="module")

MARKUP = '<img src=x onerror="document.title=1">'
TASKS = {
    MARKUP: Task(signal=0.2, gamma=1),
    "__proto__": Task(signal=0.9, gamma=1, params={"x": 900, "y": 300}),
    "constructor": Task(signal=0.5, gamma=1, params={"x": -900, "y": -500}),
}
REASONS = Reasons({MARKUP: 0.8, "constructor": -0.25}, {MARKUP: 0.7})


def states():
    return {
        "r1": State(position=(100, 700), task=MARKUP, filtering=True, reasons=REASONS),
        "r2": State(position=(-300, 0)),
    }


class Full:
    has_cargo = False

    def add(self):
        raise InputError(f"no room for {MARKUP}")


async def test_clicking_a_robot_shows_why_it_chose_and_names_stay_text(browser):  # noqa: F811
    async with (
        embedded_broker() as endpoint,
        puppets(endpoint, states(), TASKS) as fleet,
        serve_view(endpoint, Topics(), controls=Full()) as url,
        open_page(browser, url, tolerate=["409"]) as page,
    ):
        await expect(page.locator("#legend li")).to_contain_text(
            [f"{MARKUP}1", "__proto__0", "constructor0", "idle1"]
        )
        spot = await eventually(lambda: spot_of(page, task_colours(TASKS)[MARKUP]))
        await page.locator("#map").click(position=spot)
        await expect(page.locator("#doing")).to_have_text(MARKUP)
        await expect(page.locator("#filter")).to_have_text("acting")
        await expect(page.locator("#reasons tbody tr")).to_have_text(
            [f"{MARKUP}0.8070%", "constructor−0.250%", "idle0.0030%"]
        )
        notice = Notice(time=1, kind=MARKUP, text=MARKUP)
        fleet.connection.send([(fleet.topics.of(NOTICE), notice, False)])
        await expect(page.locator("#events span").first).to_have_text(MARKUP)
        await expect(page.locator("#cargo")).to_be_hidden()
        await page.click("#add")
        await expect(page.get_by_role("alert")).to_have_text(f"no room for {MARKUP}")
        assert await page.locator("img").count() == 1, "only the logo"

        async def robot_is_near(x):
            now = await spot_of(page, task_colours(TASKS)[MARKUP])
            return now and abs(now["x"] - x) < 3

        # The wheel zooms about the pointer, which is on the robot, and then the map can be dragged.
        box = await page.locator("#map").bounding_box()
        await page.mouse.move(box["x"] + spot["x"], box["y"] + spot["y"])
        await page.keyboard.down("Control")
        await page.mouse.wheel(0, -400)
        await page.keyboard.up("Control")
        await page.mouse.down()
        await page.mouse.move(box["x"] + spot["x"] - 80, box["y"] + spot["y"], steps=2)
        await page.mouse.up()
        await eventually(lambda: robot_is_near(spot["x"] - 80))
        await page.locator("#map").dblclick()
        await eventually(lambda: robot_is_near(spot["x"]))

        for width in (320, 800, 1200):
            await page.set_viewport_size({"width": width, "height": 700})
            assert await page.evaluate("document.documentElement.scrollWidth") == width


async def test_the_page_outlives_its_server(browser):  # noqa: F811
    async with embedded_broker() as endpoint, puppets(endpoint, states(), TASKS) as fleet:
        first = serve_view(endpoint, Topics())
        url = await first.__aenter__()
        async with open_page(browser, url, tolerate=["net::ERR_"]) as page:
            await expect(page.locator("#alive")).to_have_text("2")
            await expect(page.locator("#buttons")).to_be_hidden()
            await first.__aexit__(None, None, None)
            await expect(page.locator("#link")).to_have_text("Waiting for the server")
            fleet.leave("r2")
            async with serve_view(endpoint, Topics(), port=int(url.split(":")[2][:-1])):
                await expect(page.locator("#link")).to_have_text("Live")
                await expect(page.locator("#events span")).to_have_text(["r1 joined"])


async def test_a_published_floor_is_drawn_where_it_lies(browser):  # noqa: F811
    """Turned by a quarter, the wall at the map's right end is at the top of the page."""
    floor = floor_from("...@ ...@", origin=(5, 5), yaw=math.pi / 2)
    async with (
        embedded_broker() as endpoint,
        puppets(endpoint, {}, {}) as fleet,
        serve_view(endpoint, Topics()) as url,
        open_page(browser, url) as page,
    ):
        await fleet.connection.wait_connected()
        fleet.connection.send(as_posts(pack(floor), fleet.topics))
        wall = await eventually(lambda: spot_of(page, WALL), 30)
        box = await page.locator("#map").bounding_box()
        assert wall["y"] < box["height"] / 4
        assert wall["x"] == pytest.approx(box["width"] / 2, abs=40)
