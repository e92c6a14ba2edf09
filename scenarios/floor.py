"""A scenario's floor as its robots will find it: where they fit, and where they can start."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from math import dist, inf

import numpy as np

from ..agents.motion.filter.walls import wall_clearance
from ..agents.routes.field import Field
from ..agents.routes.roadmap import Roadmap
from ..agents.routes.search import gather
from ..agents.routes.survey import survey
from ..broker.errors import InputError
from ..broker.floors.parts import unpack
from ..broker.geometry import Point
from ..broker.messages import FloorPart, Motion
from ..world.physics.placement import ROOM
from .schema import Scenario

_SPARE_PLACES = 32
_MOST_REGIONS = 8
_MOST_NAMED = 10

floor_of = lru_cache(maxsize=2)(unpack)


@lru_cache(maxsize=4)
def roadmap_of(plan: FloorPart, separation: float, noise: float) -> Roadmap:
    surveying = survey(floor_of(plan), wall_clearance(separation, noise))
    while True:
        try:
            next(surveying)
        except StopIteration as finished:
            return finished.value


def regions_of(roadmap: Roadmap, places: Iterable[Point], most: float = inf) -> list[Field]:
    """A field for each connected part of the floor that holds one of `places`."""
    regions: list[Field] = []
    for node in filter(None, map(roadmap.entry, places)):
        if len(regions) < most and not any(region.has(node) for region in regions):
            regions.append(_whole_field(roadmap, node))
    return regions


def places_on_floor(
    scenario: Scenario, plan: FloorPart, motion: Motion, given: Sequence[Point]
) -> list[Point]:
    """Those `given`, checked, and then free ones for the other robots and for some that join."""
    floor, roster, types = floor_of(plan), scenario.robots.roster, scenario.robots.types
    troubles: list[str] = []
    for (x, y), name in zip(given, roster, strict=False):
        radius = ((name in types and types[name].separation) or scenario.robots.separation) / 2
        if (room := floor.clearance((x, y), radius)) < radius:
            near = f"is {room:.2g} m from a wall, and needs {radius:g} m"
            inside = "lies in a wall" if floor.is_on_map((x, y)) else "lies off the map"
            troubles.append(f"({x:g}, {y:g}) {near if room else inside}")
    if troubles:
        more = f"; and {len(troubles) - _MOST_NAMED} more" if len(troubles) > _MOST_NAMED else ""
        raise InputError(f"robots.start: {'; '.join(troubles[:_MOST_NAMED])}{more}")
    roadmap, gap = roadmap_of(plan, motion.separation, motion.noise), ROOM * motion.spacing
    centre = given[0] if given else scenario.idle.centre if scenario.idle else None
    if scenario.idle and (why := roadmap.obstruction(scenario.idle.centre, inf)):
        raise InputError(f"idle.centre: {why}")
    count = scenario.robot_total + _SPARE_PLACES
    free = gather(roadmap, centre or _busiest_place(scenario, roadmap), count, gap)
    inside = (at for at in free if motion.domain is None or motion.domain.depth(at) > gap / 2)
    return [*given, *(at for at in inside if all(dist(at, other) >= gap for other in given))]


@lru_cache(maxsize=4)
def _whole_field(roadmap: Roadmap, node: int) -> Field:
    field = Field(roadmap, node)
    field.spread(inf)
    return field


def _busiest_place(scenario: Scenario, roadmap: Roadmap) -> Point:
    """One in the part of the floor with the most work; with no work, in the largest part."""
    places = [(row.from_x, row.from_y) for row in (scenario.jobs.rows if scenario.jobs else ())]
    for table in scenario.tasks.values():
        if isinstance(table.get("x"), int | float) and isinstance(table.get("y"), int | float):
            places.append((table["x"], table["y"]))
    if not any(map(roadmap.entry, places)):
        nodes = np.flatnonzero(roadmap.spots)
        sample: list[int] = nodes[:: max(len(nodes) // 100, 1)].tolist()
        places = [roadmap.point(node) for node in sample]
        places.sort(key=lambda at: dist(at, roadmap.point(sample[len(sample) // 2])))
    entries = [node for node in map(roadmap.entry, places) if node]
    if not (regions := regions_of(roadmap, places, _MOST_REGIONS)):
        raise InputError(f"floor: a robot needs {2 * roadmap.radius:.2g} m, and fits nowhere on it")
    return roadmap.point(max(regions, key=lambda region: sum(map(region.has, entries))).source)
