"""A body that stays at the origin and performs at once. It times its agent's draws, too."""

import json
import time
from pathlib import Path
from typing import Self

from nashfleet.agents import Body, Sensing
from nashfleet.agents.game.chooser import Chooser
from nashfleet.agents.work.jobs.offers import Offers

TIMED = ((Chooser, "play"), (Offers, "refresh"))


class Stamp(Body):
    """When its agent ends, it writes to `report` the slowest and the mean call of each `TIMED`."""

    max_speed, separation, dt, latency = 1.0, 0.3, 0.01, 0.5

    def __init__(self, report: str) -> None:
        self.report = Path(report)
        self.times = [timed(*method) for method in TIMED]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.report.write_text(json.dumps([(worst, total / n) for worst, total, n in self.times]))

    async def sense(self) -> Sensing:
        return Sensing((0.0, 0.0), [])

    async def drive(self, velocity: tuple[float, float], seconds: float) -> None:
        pass


def timed(owner: type, method: str) -> list[float]:
    """The most and the total CPU seconds of its calls, and their number."""
    original, times = getattr(owner, method), [0.0, 0.0, 0.0]

    def call(*arguments: object) -> None:
        began = time.thread_time()
        original(*arguments)
        taken = time.thread_time() - began
        times[:] = max(times[0], taken), times[1] + taken, times[2] + 1

    setattr(owner, method, call)
    return times
