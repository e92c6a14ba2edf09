"""The sites and stops that walls keep every robot from."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import structlog

from ...agents.routes.field import why_unreachable
from ...agents.work.jobs.offers import stop_tolerance
from ...broker.geometry import Point
from ...broker.messages import Config
from ..floor import regions_of, roadmap_of
from ..schema import PLAIN_TYPE, Scenario
from ..world_setup import make_config, starting_places
from .reach import marks_of_tasks

_MOST_NAMED = 3


class LostPlace(NamedTuple):
    position: Point
    text: str
    job: str | None = None


def out_of_reach(scenario: Scenario) -> list[LostPlace]:
    """`scenario` has passed `validate`."""
    if (plan := scenario.plan) is None:
        return []
    config = make_config(scenario, 0, lockstep=not scenario.unsynchronised)
    motion, starts = config.motion, dict[float, list[Point]]()
    roster = scenario.robots.roster or [PLAIN_TYPE]
    for name, start in zip(roster, starting_places(scenario, motion), strict=False):
        starts.setdefault(config.types[name].separation or motion.separation, []).append(start)
    roadmaps = {size: roadmap_of(plan, size, motion.noise) for size in sorted(starts)}
    regions = {size: regions_of(roadmap, starts[size]) for size, roadmap in roadmaps.items()}
    lost: list[LostPlace] = []
    for what, (x, y), tolerance, job in _places(scenario, config):
        causes = [
            why_unreachable(roadmaps[size], regions[size], (x, y), tolerance) for size in roadmaps
        ]
        if causes and all(causes):
            lost.append(LostPlace((x, y), f"{what} at ({x:g}, {y:g}) {causes[0]}", job))
    return lost


def warn_of_walls(scenario: Scenario) -> None:
    if lost := out_of_reach(scenario):
        more = "; `nashfleet check` names them all" if len(lost) > _MOST_NAMED else ""
        named = "; ".join(place.text for place in lost[:_MOST_NAMED])
        structlog.get_logger().warning(
            f"no robot can reach {len(lost)} of the places: {named}{more}"
        )


def _places(scenario: Scenario, config: Config) -> Iterator[tuple[str, Point, float, str | None]]:
    """What each is, where, how near a robot must come, and its job if it has one."""
    for name, marks in marks_of_tasks(scenario, config).items():
        for mark in marks:
            yield f"the {mark.shape} of task {name!r}", mark.position, math.inf, None
    for row in scenario.jobs.rows if scenario.jobs else ():
        for stop in (job := row.as_job()).stops:
            tolerance = stop_tolerance(job, stop, config.motion.noise)
            yield f"the {stop.action} of job {row.name!r}", (stop.x, stop.y), tolerance, row.name
