"""How soon the page answers a click, in Chromium, with 100 robots and 10,000 jobs.

The robots are scripted: each sends ten states a second with a plan of 32 points, and five jobs end
every second. The broker and `nashfleet view` are processes of their own. A time runs from the
click to the first screen refresh after its result is in the page.
"""

import asyncio
import math
import shutil
import statistics
import subprocess
import sys
from collections.abc import AsyncGenerator, Generator, Iterator
from contextlib import asynccontextmanager, contextmanager
from itertools import count

from playwright.async_api import async_playwright

from nashfleet.broker.causes import Cause
from nashfleet.broker.jobs.rules import fingerprint
from nashfleet.broker.logs import configure_logs
from nashfleet.broker.messages import Job, Progress, Record, Reservation, State, Stop
from nashfleet.broker.node import Post
from nashfleet.broker.topics import RECORD, STATE, Topics
from nashfleet.broker.transport.connection import Connection
from nashfleet.broker.transport.endpoint import Endpoint
from report import Row, at_most

ROBOTS, JOBS, DONE_AT_FIRST, ROUNDS = 100, 10_000, 5_000, 20
TOPICS = Topics()
JOB = Job(stops=(Stop(2, 2, "pick"), Stop(48, 28, "drop")))
# For each kind of click, two that undo each other: what to click, and what shows its result.
CLICKS = {
    "selecting a robot": [
        (f"#robots tbody tr:nth-child({n + 1})", f"text('#pause-robot') == 'Pause r{n}'")
        for n in (3, 70)
    ],
    "choosing a state of jobs": [
        (f"#states [value={state}]", f"text('#jobs td:nth-child(2)') == '{state}'")
        for state in ("done", "waiting")
    ],
    "turning a page of jobs": [
        ("#later", "text('#rows').startsWith('51–')"),
        ("#earlier", "text('#rows').startsWith('1–')"),
    ],
    "pausing or resuming, until the broker has it": [
        ("#pause", "!find('#paused').hidden"),
        ("#resume", "find('#paused').hidden"),
    ],
}
TIME_A_CLICK = """async (target) => {
  const find = (selector) => document.querySelector(selector);
  const text = (selector) => find(selector)?.textContent ?? "";
  const began = performance.now();
  find(target).click();
  do await new Promise(requestAnimationFrame); while (!(RESULT));
  await new Promise((painted) => setTimeout(painted));
  return performance.now() - began;
}"""


class ScriptedFleet:
    subscriptions = frozenset[str]()

    def __init__(self, robots: int) -> None:
        self._robots = robots

    def connect(self, now: float) -> None:
        return None

    def receive(self, *_: object) -> None:
        raise AssertionError("it subscribes to nothing")

    def result(self, number: int) -> Post:
        robot, name = f"r{number % self._robots}", f"order-{number}"
        word = Progress(
            job=name,
            fingerprint=fingerprint(JOB),
            state="done",
            robots=(robot,),
            begun=True,
            number=number + 1,
        )
        return TOPICS.progress(robot, name), word, True

    def step(self, tick: int) -> Iterator[Post]:
        ended = DONE_AT_FIRST + tick // 2
        if tick % 2 == 0:
            yield self.result(ended)
        for n in range(self._robots):
            job = f"order-{JOBS - 1 - n}"
            if (tick + n) % 10 == 0:
                record = Record(incarnation=1, seq=tick + 1, task=job, takes_jobs=True)
                yield TOPICS.of(RECORD, f"r{n}", "1"), record, True
            yield TOPICS.of(STATE, f"r{n}", "0_0"), self._state(n, job, tick), False

    def _state(self, n: int, job: str, tick: int) -> State:
        """Each drives round a circle of its own, but one in ten waits for its neighbour."""
        waits = n % 10 == 3
        x, y, start = 5 * (n % 10) + 2.5, 3 * (n // 10) + 1.5, n + (0 if waits else tick / 10)
        path = [(x + math.cos(start + k / 8), y + math.sin(start + k / 8)) for k in range(32)]
        return State(
            position=path[0],
            velocity=(0, 0) if waits else (-math.sin(start), math.cos(start)),
            task=job,
            cause=Cause.WAITING if waits else None,
            reason=f"waiting: it lets r{n + 1} pass" if waits else None,
            waits_for=f"r{n + 1}" if waits else None,
            reservation=Reservation(
                path=tuple(path), radius=0.3, planned=32, asked=16, held=1 if waits else 8
            ),
        )

    async def play(self, connection: Connection) -> None:
        for number in range(JOBS):
            connection.send([(TOPICS.job(f"order-{number}"), JOB, True)])
            connection.send([self.result(number)] if number < DONE_AT_FIRST else [])
            await asyncio.sleep(0.05 if number % 100 == 0 else 0)
        for tick in count():
            connection.send(self.step(tick))
            await asyncio.sleep(0.1)


@contextmanager
def serving(*arguments: str) -> Generator[str]:
    """A command that serves, and the address with which its first line of output ends."""
    command = [sys.executable, "-m", "nashfleet.cli", *arguments, "--log-level=error"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout.readline().split()[-1]
        finally:
            process.kill()


@asynccontextmanager
async def busy_page(robots: int) -> AsyncGenerator[str]:
    with (
        serving("broker", "--port=0") as broker,
        serving("view", "--buttons", f"--broker={broker}") as url,
    ):
        fleet = ScriptedFleet(robots)
        async with Connection(Endpoint.parse(broker), TOPICS, fleet, name="fleet") as connection:
            await connection.wait_connected()
            playing = asyncio.create_task(fleet.play(connection))
            try:
                yield url
            finally:
                playing.cancel()


async def time_clicks(chromium: str) -> list[Row]:
    rows: list[Row] = []
    async with busy_page(ROBOTS) as url, async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"])
        page = await browser.new_page(viewport={"width": 1366, "height": 768})
        await page.goto(url)
        await page.locator(f"#robots tbody tr:nth-child({ROBOTS})").wait_for(timeout=60_000)
        await page.get_by_role("button", name=f"all {JOBS}").wait_for()
        for name, pair in CLICKS.items():
            times = []
            for target, result in pair * (ROUNDS // 2):
                await asyncio.sleep(0.3)
                times.append(await page.evaluate(TIME_A_CLICK.replace("RESULT", result), target))
            median = f"median {statistics.median(times):.0f} ms"
            rows.append(at_most(f"{name}: slowest of {ROUNDS} ({median})", max(times), 200, " ms"))
    return rows


def measure() -> Iterator[Row]:
    configure_logs("error")
    if chromium := shutil.which("chromium") or shutil.which("chromium-browser"):
        yield from asyncio.run(time_clicks(chromium))
    else:
        yield Row("a click on the page", "not measured: no chromium on PATH")
