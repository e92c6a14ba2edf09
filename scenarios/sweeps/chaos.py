"""The runs of a chaos sweep: one scenario, under another schedule of faults for each seed."""

import math

from msgspec.structs import replace

from ...broker.errors import InputError
from ..faults.chaos import Extent, random_faults
from ..schema import Scenario
from ..world_setup import make_config, starting_places

# A run of jobs ends with them, so its faults must come while they do.
_JOB_SLACK, _LAST_JOB_SECONDS = 1.3, 40.0


def with_random_faults(scenario: Scenario, seed: int) -> Scenario:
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
    stormy = replace(scenario, faults=[*scenario.faults, *random_faults(extent, seed)])
    starting_places(stormy, make_config(stormy, seed, lockstep=False).motion)
    return stormy
