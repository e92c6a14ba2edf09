"""What recording and watching cost: a colony run with and without a recorder, and a page's server
under pages that never rest.
"""

import asyncio
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

from nashfleet.broker.errors import InputError
from nashfleet.broker.logs import configure_logs
from nashfleet.broker.messages import Figure, Scene
from nashfleet.broker.topics import SCENE, Topics
from nashfleet.scenarios.files.loading import load_scenario
from nashfleet.scenarios.runs.runner import Plan, Run
from nashfleet.view.fleet.model import FleetModel
from nashfleet.view.fleet.onlooker import Onlooker
from nashfleet.view.fleet.timeline import Timeline
from nashfleet.view.server import Order, serve_page
from report import Row

ROUNDS, ROBOTS, SECONDS = 3, 1000, 3.0
GREEDY_PAGES = """
import sys, threading, urllib.request
opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
def ask():
    while True:
        opener.open(sys.argv[1] + "frame").read()
for _ in range(int(sys.argv[2])):
    threading.Thread(target=ask).start()
"""


def colony_seconds(recording: Path | None) -> float:
    run = Run(load_scenario("colony"), 1, Plan(transport="memory"))
    began = time.process_time()
    run.play(recording)
    return time.process_time() - began


def recording_peak(recording: Path, seconds: float) -> int:
    run = Run(load_scenario("colony", [f"duration={seconds}"]), 1, Plan(transport="memory"))
    tracemalloc.start()
    run.play(recording)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


class Crowd:
    def __init__(self) -> None:
        self.timeline, self.frames, topics = Timeline(), 0, Topics()
        self._model = FleetModel(Onlooker(topics), self.timeline)
        bodies = [Figure(f"r{n}", (n / 7, n / 3), "work") for n in range(ROBOTS)]
        self._model.receive(topics.of(SCENE), Scene(time=0, bodies=bodies), False)

    def frame(self, selected: str) -> dict[str, object]:
        self.frames += 1
        return {"picture": self._model.picture()}

    async def obey(self, order: Order) -> None:
        raise InputError("this page has no buttons")


async def serve_greedy(pages: int) -> Row:
    crowd = Crowd()
    async with serve_page(crowd, "127.0.0.1", 0) as url:
        with subprocess.Popen([sys.executable, "-c", GREEDY_PAGES, url, str(pages)]) as askers:
            await asyncio.sleep(1)
            frames, began = crowd.frames, time.process_time()
            await asyncio.sleep(SECONDS)
            share, rate = (time.process_time() - began) / SECONDS, (crowd.frames - frames) / SECONDS
            askers.kill()
    name = f"serving {ROBOTS} robots to {pages} pages that never rest"
    return Row(name, f"{share:.1%} of a core, {rate:.0f} frames a second")


def measure() -> Iterator[Row]:
    configure_logs("error")
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{attempt}.mcap") for attempt in range(ROUNDS)]
        pairs = [(colony_seconds(None), colony_seconds(path)) for path in paths]
        plain, recorded = map(min, zip(*pairs, strict=True))
        yield Row("CPU of a recorded colony, against a plain one", f"{recorded / plain:.2f}x")
        yield Row("size of its recording", f"{paths[0].stat().st_size / 1e6:.1f} MB")
        short, long = (recording_peak(Path(folder, f"{s}s.mcap"), s) for s in (300, 3000))
        yield Row("peak memory, recording 3,000 s against 300 s", f"{long / short:.2f}x")
    for pages in (1, 30):
        yield asyncio.run(serve_greedy(pages))
