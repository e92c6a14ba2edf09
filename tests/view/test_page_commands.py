"""The page in Chromium, served by the `nashfleet` command as a user starts it."""

import pytest
from playwright.async_api import expect

from nashfleet.broker.messages import Scene
from nashfleet.view.fleet.palette import task_colours
from nashfleet.view.recording import read_recording
from support import porter
from support.brokers import Amqtt
from support.browser import browser, open_page, spot_of  # noqa: F401
from support.page_server import command, page_url
from support.waiting import eventually

pytestmark = [pytest.mark.asyncio(loop_scope="module"), pytest.mark.slow]

HARVEST = task_colours(["cargo", "harvest"])["harvest"]


async def see_robots_move(page):
    before = await eventually(lambda: spot_of(page, HARVEST), 30, 0.1)

    async def moved():
        after = await spot_of(page, HARVEST)
        return after and abs(after["x"] - before["x"]) + abs(after["y"] - before["y"]) > 1

    await eventually(moved, 30, 0.1)


async def legend_total(page):
    return sum(map(int, await page.locator("#legend b").all_inner_texts()))


async def test_a_run_is_watched_and_steered_from_its_page(browser):  # noqa: F811
    async with (
        command("run", "colony", "--view", "--log-level=warning") as run,
        open_page(browser, await page_url(run)) as page,
    ):
        await expect(page.locator("#alive")).to_have_text("12")
        await page.select_option("#robot", "r03")
        await expect(page.locator("#reasons tbody tr")).to_contain_text(["harvest", "idle"])
        await see_robots_move(page)

        await page.get_by_role("button", name="Kill r03").click()
        await expect(page.locator("#alive")).to_have_text("11")
        assert await legend_total(page) == 11
        await expect(page.locator("#events")).to_contain_text("r03 died or left")

        await page.get_by_role("button", name="Add a robot").click()
        await expect(page.locator("#events")).to_contain_text("r13 joined")
        await page.get_by_role("button", name="Drop cargo").click()
        await expect(page.locator("#charts")).to_contain_text("cargo undelivered10")


async def test_the_page_follows_a_fleet_through_a_broker_restart(browser, tmp_path):  # noqa: F811
    with Amqtt(tmp_path) as broker:
        flags = ("--broker", broker.url, "--log-level=error")
        async with (
            command("world", "colony", *flags),
            command("agent", "--id", "ada", *flags),
            command("view", *flags) as view,
            open_page(browser, await page_url(view)) as page,
        ):
            await expect(page.locator("#alive")).to_have_text("1")
            await expect(page.locator("#name")).to_have_text("colony")
            await expect(page.locator("#buttons")).to_be_hidden()
            broker.kill()
            await expect(page.locator("#link")).to_have_text("Waiting for the broker")
            broker.start()
            await expect(page.locator("#link")).to_have_text("Live")
            await expect(page.locator("#events")).to_contain_text("the broker is back")
            await page.select_option("#robot", "ada")
            await expect(page.locator("#position")).to_contain_text(" m")
            place = await page.inner_text("#position")
            await expect(page.locator("#position")).not_to_have_text(place)
            await expect(page.locator("#alive")).to_have_text("1")


async def test_a_run_cut_by_sigkill_replays_with_pause_seek_and_speed(browser, tmp_path):  # noqa: F811
    flags = ("--transport=memory", "--set=duration=100000", "--out", tmp_path)
    async with command("run", "colony", *flags) as run:
        async for line in run.stdout:
            if b"taken away" in line:  # At 172.5 s
                break
    heard = read_recording(tmp_path / "recording.mcap")
    end = max(message.time for *_, message in heard if isinstance(message, Scene))
    assert run.returncode == -9 and end >= 170

    async with (
        command("replay", tmp_path / "recording.mcap") as replay,
        open_page(browser, await page_url(replay)) as page,
    ):
        await expect(page.locator("#link")).to_have_text("Replay")
        await page.get_by_role("button", name="Pause").click()
        await expect(page.locator("#play")).to_have_text("Play")
        for time, cargo in ((125, True), (60, False)):
            await page.locator("#seek").fill(str(time))
            await expect(page.locator("#clock")).to_have_text(f"{time}.0")
            assert ("added to cargo" in await page.inner_text("#events")) == cargo
        await page.select_option("#speed", "100")
        await page.locator("#seek").fill(str(int(end) - 60))
        await page.get_by_role("button", name="Play").click()
        await expect(page.locator("#clock")).to_have_text(f"{end:.1f}")
        await expect(page.locator("#play")).to_have_text("Play")


async def test_a_job_is_added_by_two_clicks_and_the_fleet_is_paused(browser):  # noqa: F811
    marked_up = 'jobs.rows=[{name="<b>&amp;", from_x=0, from_y=0, to_x=1, to_y=1, team=9}]'
    flags = ("--view", "--speed=3", "--set=robots.count=2", f"--set={marked_up}")
    async with (
        command("run", "delivery", *flags, "--log-level=error") as run,
        open_page(browser, await page_url(run)) as page,
    ):
        jobs = page.locator("#jobs")
        await expect(jobs).to_contain_text("<b>&amp;waiting")
        await expect(jobs).to_contain_text("it needs 9 robots")
        await page.get_by_role("button", name="Pause all").click()
        await expect(page.locator("#robot-tally")).to_have_text("2 paused")
        await page.get_by_role("button", name="Add a job").click()
        size = await page.locator("#map").bounding_box()
        for share in (0.45, 0.6):
            await page.locator("#map").click(
                position={"x": share * size["width"], "y": size["height"] / 2}
            )
        await page.get_by_label("Name").fill("job-1")
        await page.get_by_role("button", name="Send").click()
        await expect(jobs).to_contain_text("job-1waiting")
        await page.get_by_role("button", name="Resume all").click()
        await expect(jobs).to_contain_text("job-1done")
        await expect(page.locator("#paused")).to_be_hidden()


async def test_a_shift_is_run_from_the_page_alone(browser, mosquitto, processes, tmp_path):  # noqa: F811
    log, token, name = tmp_path / "actions", tmp_path / "token", "<img src=x> =1+1"
    token.write_text("0123456789abcdef\n")
    processes.agent(mosquitto, "ada", *porter.flags(log))
    bob = processes.agent(mosquitto, "bob", *porter.flags(log, y=9))
    async with (
        command("view", "--broker", mosquitto.url, "--token-file", token) as view,
        open_page(browser, await page_url(view), tolerate=["401"]) as page,
    ):
        jobs, needs, tally = (page.locator(id) for id in ("#jobs", "#needs", "#robot-tally"))

        async def press(label):
            await page.get_by_role("button", name=label, exact=True).click()

        async def add_job(job, start, end):
            await press("Add a job")
            for label, text in (("Name", job), ("Pick at", start), ("Drop at", end)):
                await page.get_by_label(label).fill(text)
            await press("Send")
            await expect(jobs).to_contain_text(f"{job}waiting")

        await expect(tally).to_have_text("2 idle")
        await press("Pause all")
        await expect(page.get_by_role("alert")).to_contain_text("token")
        await page.get_by_label("Token").fill(token.read_text().strip())
        await page.locator("#robots").get_by_text("ada").click()
        await press("Pause all")
        await expect(tally).to_have_text("2 paused")
        await expect(page.locator("#paused")).to_be_visible()

        await add_job("unwanted", "0, 1", "1, 1")
        await press("Cancel")
        await press("Cancel it?")
        await expect(jobs.get_by_text("unwanted")).to_be_hidden()
        await add_job(name, "1, 0", "2, 0.5")
        await press("Resume all")
        await expect(jobs).to_contain_text(f"{name}doneada1, 0 → 2, 0.5")
        assert [entry[:2] for entry in porter.performed(log)] == [[name, "pick"], [name, "drop"]]

        bob.kill()
        await expect(needs).to_contain_text("bob: is silent at (0.00, 9.00)")
        await expect(needs).to_contain_text("take it off the floor")
        await press("Forget bob")
        await press("Is bob off the floor?")
        await expect(needs).to_be_empty()
        await expect(page.locator("#charts")).to_be_hidden()
        assert await page.locator("img").count() == 1, "only the logo"
