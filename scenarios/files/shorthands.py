"""Writing out the `monitoring` and `swap` tables as plain tasks, and reading the files named."""

import math
from pathlib import Path
from statistics import fmean
from typing import Any

from msgspec.structs import replace

from ...broker.errors import InputError
from ...broker.floors.parts import pack, unpack
from ...broker.geometry import Box, Disc
from ...broker.limits import MAX_FILE_BYTES
from ..schema import FloorTable, Jobs, Monitoring, Scenario, SwapCircle
from .jobs import read_jobs
from .maps import read_map
from .sites import read_sites

# The paper's 4 m square reaches this much farther than its sites do.
_MARGIN = 1.25


def expand(scenario: Scenario, sets_urgency: bool) -> Scenario:
    """Whatever the file says itself, in `tasks`, `domain` or `idle`, wins over a shorthand."""
    if scenario.floor is not None:
        # A floor has edges of its own, and its middle may be a wall.
        bare = expand(replace(scenario, floor=None), sets_urgency)
        if scenario.swap is None:
            bare = replace(bare, domain=scenario.domain, idle=scenario.idle)
        return replace(bare, floor=_with_plan(scenario.floor))
    if scenario.monitoring is not None:
        scenario = _with_sites(scenario, scenario.monitoring, sets_urgency)
    if scenario.swap is not None:
        scenario = _with_circle(scenario, scenario.swap)
    if scenario.jobs is not None:
        scenario = replace(scenario, jobs=_with_rows(scenario.jobs, scenario.robot_ids))
    centre = scenario.domain.centre if scenario.domain else (0.0, 0.0)
    idle = scenario.idle or Disc(2 * scenario.robots.separation, centre)
    return replace(scenario, idle=idle, monitoring=None, swap=None)


def _with_rows(jobs: Jobs, robots: list[str]) -> Jobs:
    rows = [] if jobs.file is None else read_jobs(jobs.file, jobs.encoding, robots=robots)
    rows += (replace(row, name=row.name or f"row-{n}") for n, row in enumerate(jobs.rows, 1))
    return replace(jobs, file=None, encoding=None, rows=rows)


def _with_plan(table: FloorTable) -> FloorTable:
    if table.map is not None:
        plan = pack(read_map(table.map, table.cell))
        # A resolved scenario stands alone, unless that would make it too large to load.
        return (
            FloorTable(plan=plan)
            if len(plan.data) <= MAX_FILE_BYTES // 2
            else replace(table, plan=plan)
        )
    if table.plan is None:
        raise InputError(
            "floor: needs the key 'map', a ROS map's .yaml file or a MovingAI .map file"
        )
    if table.cell is not None:
        raise InputError("floor.cell: goes only with floor.map")
    try:
        return FloorTable(plan=pack(unpack(table.plan)))
    except InputError as error:
        raise InputError(f"floor.plan: {error}") from None


def _with_sites(scenario: Scenario, table: Monitoring, sets_urgency: bool) -> Scenario:
    sites = table.sites
    if isinstance(sites, str):
        sites = read_sites(Path(sites), table.encoding)
    tasks: dict[str, dict[str, Any]] = {}
    for number, site in enumerate(sites, start=1):
        name = site.name or f"site-{number}"
        if name in tasks:
            raise InputError(f"monitoring.sites: two sites are called {name!r}")
        tasks[name] = {
            "kind": "site",
            "gamma": table.gamma,
            "x": site.x,
            "y": site.y,
            "growth": table.growth if site.growth is None else site.growth,
            "drain": table.drain,
            "range": table.range,
            "capacity": table.capacity,
        }
    x, y = fmean(site.x for site in sites), fmean(site.y for site in sites)
    half = _MARGIN * max(table.range, *(math.dist((x, y), (s.x, s.y)) for s in sites))
    x, y, half = round(x, 6), round(y, 6), round(half, 6)
    # Sites fill in a second or in an hour, so urgency takes its pace from theirs.
    pace = round(fmean(task["growth"] for task in tasks.values()) / table.capacity, 12)
    return replace(
        scenario,
        game=scenario.game if sets_urgency else replace(scenario.game, urgency=min(pace, 1e9)),
        tasks=_merged(tasks, scenario),
        domain=scenario.domain or Box((x - half, y - half), (x + half, y + half)),
        idle=scenario.idle or Disc(2 * scenario.robots.separation, (x, y)),
    )


def _with_circle(scenario: Scenario, table: SwapCircle) -> Scenario:
    # So large a gamma makes the task worth taking whatever the others do.
    task = {"kind": "swap", "gamma": 1e9, "tolerance": table.tolerance}
    return replace(
        scenario,
        tasks=_merged({"swap": task}, scenario),
        idle=scenario.idle or Disc(table.radius),
        domain=scenario.domain or Disc(2 * table.radius),
        robots=replace(scenario.robots, start="ring"),
    )


def _merged(tasks: dict[str, dict[str, Any]], scenario: Scenario) -> dict[str, dict[str, Any]]:
    return tasks | {name: tasks.get(name, {}) | own for name, own in scenario.tasks.items()}
