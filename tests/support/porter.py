"""A body for `agent --body`, which writes each action that it performs to a file."""

import asyncio
import json
import time
from pathlib import Path

from nashfleet.agents import Body, Sensing


class Porter(Body):
    separation, latency = 0.3, 0.15

    def __init__(self, log, x=0.0, y=0.0, speed=2.0):
        self.log, self.max_speed = Path(log), speed
        self.start, self.velocity, self.since, self.seconds = (x, y), (0, 0), 0.0, 0.0

    @property
    def position(self):
        moved = min(time.monotonic() - self.since, self.seconds)
        return tuple(p + v * moved for p, v in zip(self.start, self.velocity, strict=True))

    async def sense(self):
        return Sensing(self.position)

    async def drive(self, velocity, seconds):
        self.start, self.since = self.position, time.monotonic()
        self.velocity, self.seconds = velocity, seconds

    async def perform(self, job, action):
        if action == "fumble":
            raise OSError("the gripper is stuck")
        with self.log.open("a", encoding="utf-8") as file:
            print(json.dumps([job, action, self.position]), file=file)
        await asyncio.sleep(0.2)


def flags(log, **settings):
    options = [f"--body-option={key}={value}" for key, value in {"log": log, **settings}.items()]
    return [f"--body={__file__}:Porter", *options]


def performed(log):
    lines = log.read_text(encoding="utf-8").splitlines() if log.exists() else []
    return [json.loads(line) for line in lines]
