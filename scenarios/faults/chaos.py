"""A random schedule of faults for each seed."""

import random
from collections.abc import Callable, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from ...broker.geometry import Point
from . import kinds as faults

# Faults end by this share of the run, which leaves the rest for the checks after healing.
_LAST_HEAL = 0.75
_LONGEST_LEASES = 8
_MAY_LAST = (faults.Crash, faults.Jam, faults.RulesChange)
_MAY_BE_LONG = (faults.Pausing, faults.SlowAction, faults.Obstruction)
_SILENCING = (faults.Crash, faults.Freeze, faults.LinkFault, faults.ShortFetch)
# In the end a robot must believe a position that stays the same.
_LONGEST_JUMP_SECONDS = 1.0


class Extent(NamedTuple):
    """What a schedule must know of its scenario."""

    duration: float
    dt: float
    round: float
    lease: float
    robots: int
    separation: float
    tasks: Sequence[str]


class Shift(NamedTuple):
    """What the faults of a shift must also know.

    `places` are where the work is, and `long` is a time that no job may be blocked for. Such a
    fault must end by `end`.
    """

    places: Sequence[Point]
    has_jobs: bool
    own_bodies: bool
    speed: float
    long: float
    end: float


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


def random_shift_faults(
    extent: Extent, shift: Shift, others: Sequence[faults.Fault], seed: int
) -> list[faults.Fault]:
    """1 to 6 more, half of them during one of the `others`."""
    rng, window = random.Random(f"{seed}/shift"), _LAST_HEAL * extent.duration
    schedule: list[faults.Fault] = []
    for _ in range(rng.randint(1, 6)):
        fault, other = _random_shift_fault(extent, shift, rng), rng.choice(others)
        during = other.at + rng.uniform(-0.1, 1) * (other.duration or extent.lease)
        duration = min(rng.uniform(0.1, _LONGEST_LEASES) * extent.lease, window / 2)
        at = min(max(rng.choice([during, rng.uniform(0, window)]), 0.0), window - duration)
        if isinstance(fault, faults.PositionJump):
            duration = min(duration, rng.uniform(0.1, _LONGEST_JUMP_SECONDS))
        elif isinstance(fault, _MAY_BE_LONG) and shift.has_jobs and rng.random() < 0.25:
            duration = min(shift.long, _LAST_HEAL * shift.end - at)
        lasts = isinstance(fault, faults.JobFault) and not (
            isinstance(fault, faults.Cancel) and rng.random() < 0.5
        )
        fault = replace(fault, at=round(at, 2), duration=None if lasts else round(duration, 2))
        schedule.append(fault)
    everything = [*others, *schedule]
    survivable = (_survivable(fault, everything, extent, shift) for fault in schedule)
    return sorted(filter(None, survivable), key=lambda fault: fault.at)


def _random_shift_fault(extent: Extent, shift: Shift, rng: random.Random) -> faults.Fault:
    robots = max(extent.robots, 1)
    few, any_number = rng.randint(1, max(1, robots // 3)), rng.randint(1, robots)
    choices: list[faults.Fault] = [
        faults.Blind(count=few),
        faults.Pausing(count=few, fleet=rng.random() < 0.3),
        faults.PowerCut(keep_retained=rng.random() < 0.5),
    ]
    if shift.places:
        (ax, ay), (bx, by) = rng.choice(shift.places), rng.choice(shift.places)
        share, radius = rng.choice([0, rng.random()]), extent.separation * rng.uniform(0.2, 1)
        x, y = round(ax + share * (bx - ax), 2), round(ay + share * (by - ay), 2)
        choices.append(faults.Obstruction(x=x, y=y, radius=min(max(round(radius, 2), 0.01), 3)))
    if shift.own_bodies:
        # Farther than any body could go, since no robot could notice less.
        metres = rng.uniform(2, 10) * max(shift.speed, extent.separation)
        choices.append(faults.PositionJump(count=few, metres=round(metres, 2)))
    if shift.has_jobs:
        choices += [
            faults.Cancel(count=rng.randint(1, 3)),
            faults.Change(count=rng.randint(1, 3)),
            faults.Resend(count=rng.randint(1, 6)),
            faults.SlowAction(count=few),
            faults.ShortFetch(count=any_number, keep=rng.randint(8, 40)),
        ]
    if shift.has_jobs and not extent.tasks:
        choices.append(faults.Loading(count=any_number))
    return rng.choice(choices)


def _survivable(
    fault: faults.Fault, everything: Sequence[faults.Fault], extent: Extent, shift: Shift
) -> faults.Fault | None:
    """A result outlives a power cut only in the broker, or on the disk of a robot that is heard."""
    if not isinstance(fault, faults.PowerCut):
        return fault
    start, end = fault.at - 3 * extent.lease, fault.at + (fault.duration or 0) + 3 * extent.lease
    near = [
        other
        for other in everything
        if other is not fault
        and other.at <= end
        and (other.duration is None or other.at + other.duration >= start)
    ]
    if any(isinstance(other, faults.Outage) for other in near):
        return None
    unheard = any(isinstance(other, _SILENCING) for other in near)
    left = any(isinstance(other, faults.Join) and other.at <= end for other in everything)
    return replace(fault, keep_retained=True) if unheard or left or not shift.own_bodies else fault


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
