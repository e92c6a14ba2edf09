"""What a large floor costs one agent process, which serves jobs on it through Mosquitto.

The floors have 1,000 x 1,000 pixels: offices at 5 cm, and at 1 m a grid with a million places.
"""

import asyncio
import json
import random
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Self

import numpy as np
import psutil

from nashfleet.agents import Body, Sensing
from nashfleet.broker.floors.parts import as_posts, pack
from nashfleet.broker.floors.plan import Floor
from nashfleet.broker.messages import Job, Stop
from nashfleet.broker.topics import Topics

SIDE, ROOM, SECONDS, JOBS = 1000, 100, 60, 200


class Runner(Body):
    """When its agent ends, it writes to `report` the longest time between two commands."""

    max_speed, separation = 2.0, 0.5

    def __init__(self, report: str, start: float) -> None:
        self.report, self.position = Path(report), (start, start)
        self.driven_at, self.longest, self.metres = None, 0.0, 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.report.write_text(json.dumps([self.longest, self.metres]))

    async def sense(self) -> Sensing:
        return Sensing(self.position, [])

    async def drive(self, velocity: tuple[float, float], seconds: float) -> None:
        now, before = time.monotonic(), self.driven_at
        self.driven_at, self.longest = now, max(self.longest, now - (before or now))
        self.position = tuple(p + v * self.dt for p, v in zip(self.position, velocity, strict=True))
        self.metres += self.dt * float(np.hypot(*velocity))


def offices(resolution: float) -> Floor:
    """Rooms with a door in each wall, and ragged walls, as a lidar leaves them."""
    rng, walls = np.random.default_rng(1), np.zeros((SIDE, SIDE), bool)
    for view in (walls, walls.T):
        for line in range(ROOM, SIDE, ROOM):
            solid = np.ones(SIDE, bool)
            for door in np.arange(0, SIDE, ROOM) + rng.integers(10, ROOM - 30, SIDE // ROOM):
                solid[door : door + 20] = False
            view[line : line + 2] |= solid
            view[[line - 1, line + 2]] |= solid & (rng.random((2, SIDE)) < 0.3)
    return Floor(walls, resolution)


async def serve(folder: Path, resolution: float) -> list:
    from nashfleet.view.status import survey
    from report import Row, at_most

    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    from support.brokers import Mosquitto
    from support.fleet import Processes

    topics, rng, report, peak = Topics(), random.Random(1), folder / "report", 0

    def stop() -> Stop:
        x, y = (resolution * (rng.randrange(0, SIDE, ROOM) + rng.uniform(20, 80)) for _ in "xy")
        return Stop(x, y)

    with Mosquitto(folder) as broker, Processes(folder) as processes:
        async with survey(broker.endpoint, topics, wait=False) as seen:
            seen.connection.send(as_posts(pack(offices(resolution)), topics))
            await seen.post(
                [(topics.job(f"j{n}"), Job(stops=(stop(), stop())), True) for n in range(JOBS)]
            )
            options = f"report={report}", f"start={resolution * 550}"
            flags = f"--body={__file__}:Runner", *(f"--body-option={each}" for each in options)
            agent = processes.agent(broker, "runner", *flags)
            await seen.until(lambda: bool(seen.store.robots), 30)
            process, began = psutil.Process(agent.pid), time.monotonic()
            before = sum(process.cpu_times()[:2])
            while time.monotonic() < began + SECONDS:
                peak = max(peak, process.memory_info().rss)
                await asyncio.sleep(0.2)
            share = (sum(process.cpu_times()[:2]) - before) / SECONDS
        agent.terminate()
        agent.wait()
    longest, metres = json.loads(report.read_text())
    name = f"At {resolution:g} m"
    return [
        at_most(f"{name}: peak memory", peak / 1e6, 150, " MB"),
        at_most(f"{name}: share of a core", 100 * share, 10, "%"),
        at_most(
            f"{name}: longest time between commands, due every 100 ms", 1e3 * longest, 199, " ms"
        ),
        Row(f"{name}: driven in {SECONDS} s", f"{metres:.0f} m"),
    ]


def measure() -> Iterator:
    for resolution in (0.05, 1.0):
        with tempfile.TemporaryDirectory() as folder:
            yield from asyncio.run(serve(Path(folder), resolution))
