"""A random schedule of faults for each seed."""

import random
from collections.abc import Callable, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from . import kinds as faults

# Faults end by this share of the run, which leaves the rest for the checks after healing.
_LAST_HEAL = 0.75
_LONGEST_LEASES = 8
_MAY_LAST = (faults.Crash, faults.Jam, faults.RulesChange)


class Extent(NamedTuple):
    """What a schedule must know of its scenario."""

    duration: float
    dt: float
    round: float
    lease: float
    robots: int
    separation: float
    tasks: Sequence[str]


def random_faults(extent: Extent, seed: int) -> list[faults.Fault]:
    """3 to 10 faults. They overlap freely, and some are for good."""
    rng = random.Random(f"{seed}/chaos")
    window = _LAST_HEAL * extent.duration
    # Half the faults crowd round one moment, since most bugs need two at once.
    storm = rng.uniform(0, window)
    schedule: list[faults.Fault] = []
    for _ in range(rng.randint(3, 10)):
        duration = min(rng.uniform(0.1, _LONGEST_LEASES) * extent.lease, window / 2)
        near = storm + rng.uniform(-2, 2) * extent.lease
        at = min(max(rng.choice([near, rng.uniform(0, window)]), 0.0), window - duration)
        fault = replace(_random_fault(extent, rng), at=round(at, 2), duration=round(duration, 2))
        if type(fault) in _MAY_LAST and rng.random() < 0.3:
            fault = replace(fault, duration=None)
        schedule.append(fault)
    return sorted(schedule, key=lambda fault: fault.at)


def _random_fault(extent: Extent, rng: random.Random) -> faults.Fault:
    robots = max(extent.robots, 1)
    few, any_number = rng.randint(1, max(1, robots // 3)), rng.randint(1, robots)
    task = rng.choice([None, *extent.tasks])

    def up_to(limit: float) -> float:
        return round(rng.uniform(0, limit), 3)

    def on_link(fault: faults.Fault) -> faults.Fault:
        link, direction = rng.choice(["store", "both"]), rng.choice(["up", "down", "both", "both"])
        return replace(fault, count=any_number, link=link, direction=direction)

    makers: list[Callable[[], faults.Fault]] = [
        lambda: faults.Crash(count=few, silent=rng.random() < 0.5),
        lambda: faults.Restart(count=few, silent=rng.random() < 0.5),
        lambda: faults.Freeze(count=few),
        lambda: faults.Join(count=few),
        lambda: faults.Drift(count=any_number, rate=round(up_to(0.4) - 0.2, 3)),
        lambda: on_link(faults.Delay(seconds=up_to(2), jitter=up_to(0.5))),
        lambda: on_link(faults.Delay(seconds=up_to(extent.dt), jitter=up_to(extent.dt))),
        lambda: on_link(faults.Loss(rate=up_to(0.6))),
        lambda: on_link(faults.Duplicate(rate=up_to(0.6), seconds=up_to(2))),
        lambda: on_link(faults.Reorder(rate=up_to(0.6), seconds=up_to(2))),
        lambda: on_link(faults.Partition()),
        lambda: faults.Outage(keep_retained=rng.random() < 0.5),
        lambda: faults.NoisySignal(task=task, amplitude=up_to(0.5)),
        lambda: faults.StuckSignal(task=task),
        lambda: faults.SilentSignal(task=task),
        lambda: faults.PositionNoise(count=any_number, metres=up_to(extent.separation / 5)),
        lambda: faults.ClockStep(count=few, seconds=rng.choice([-1, 1]) * round(10 ** up_to(5))),
        lambda: faults.Jam(count=few),
        lambda: faults.SlowAction(count=any_number),
        lambda: faults.PluginError(count=any_number, part=rng.choice(("step", "cost", "policy"))),
        lambda: faults.WorldRestart(
            speed_factor=round(1 - up_to(0.3), 3), gamma_factor=round(2 ** (up_to(2) - 1), 3)
        ),
        lambda: faults.RulesChange(
            round=max(extent.dt, round(extent.round * 2 ** (up_to(3) - 1), 3)),
            lease=max(3 * extent.dt, 0.3, min(round(extent.lease * 2 ** (up_to(2) - 1), 3), 3600)),
        ),
    ]
    return rng.choice(makers)()
