"""The runs of a chaos sweep: one scenario, under another schedule of faults for each seed."""

import math
import random
from collections.abc import Collection

from msgspec.structs import replace

from ...broker.errors import InputError
from ..checks.reach import marks_of_tasks
from ..faults.chaos import Extent, Shift, random_faults, random_shift_faults
from ..faults.kinds import KINDS
from ..keys import not_found
from ..schema import Scenario
from ..world_setup import make_config, starting_places

# A run of jobs ends with them, so its faults must come while they do.
_JOB_SLACK, _LAST_JOB_SECONDS = 1.3, 40.0
# A long fault lasts for this share of the time after which a blocked job fails.
_LONG = 1.2


def with_random_faults(scenario: Scenario, seed: int, without: Collection[str] = ()) -> Scenario:
    """A seed draws the same faults whatever kinds it must do `without`."""
    for kind in without:
        if kind not in KINDS:
            raise InputError(f"--without: {not_found('fault', kind, KINDS)}")
    if scenario.duration == math.inf:
        raise InputError("duration = inf: chaos needs runs that end")
    busy_for = math.inf
    if scenario.jobs is not None and scenario.jobs.rows and not scenario.tasks:
        busy_for = _JOB_SLACK * max(row.at for row in scenario.jobs.rows) + _LAST_JOB_SECONDS
    extent = Extent(
        duration=min(scenario.duration, busy_for),
        dt=scenario.dt,
        round=scenario.game.round,
        lease=scenario.game.lease,
        robots=len(scenario.robots.roster),
        separation=scenario.robots.separation,
        tasks=list(scenario.tasks),
    )
    drawn = random_faults(extent, seed)
    drawn += random_shift_faults(extent, _shift(scenario), drawn, seed)
    kept = [fault for fault in drawn if fault.kind not in without]
    stormy = _equipped(replace(scenario, faults=[*scenario.faults, *kept]), seed)
    starting_places(stormy, make_config(stormy, seed, lockstep=False).motion)
    return stormy


def _shift(scenario: Scenario) -> Shift:
    config, rows = (
        make_config(scenario, 0, lockstep=False),
        scenario.jobs.rows if scenario.jobs else [],
    )
    places = [mark.position for own in marks_of_tasks(scenario, config).values() for mark in own]
    places += [(stop.x, stop.y) for row in rows for stop in row.as_job().stops]
    return Shift(
        places=places,
        has_jobs=bool(rows),
        own_bodies=scenario.own_bodies is not None,
        speed=config.motion.top_speed,
        long=_LONG * scenario.game.job_timeout,
        end=scenario.duration,
    )


def _equipped(scenario: Scenario, seed: int) -> Scenario:
    """As a site must be to get through such a day: robots have disks, and somebody unloads them."""
    rng, own, jobs = random.Random(f"{seed}/site"), scenario.own_bodies, scenario.jobs
    if jobs is not None and jobs.unloading is None:
        jobs = replace(jobs, unloading=round(rng.uniform(1, 30), 1))
    if own is not None:
        own = replace(own, state_dir=True, carrying=own.carrying or rng.random() < 0.5)
    return replace(scenario, jobs=jobs, own_bodies=own)
