"""Warnings for a valid scenario whose scale is probably not what its author meant."""

import math
import random
from collections.abc import Iterator
from typing import NamedTuple

import structlog

from ...broker.geometry import Point
from ...broker.messages import Config, Mark, RobotType
from ...world.tasks.kinds import known_kinds
from ..faults.kinds import Join
from ..plugins import load_plugins
from ..schema import PLAIN_TYPE, RobotsJoin, Scenario
from ..world_setup import make_config, plan_tasks, starting_places

# A shorter run is a trial that is not meant to finish, and nobody watches an endless one longer.
_TRIAL_SECONDS = 30.0
_ENDLESS_SECONDS = 3600.0


class _Trip(NamedTuple):
    seconds: float
    metres: float
    speed: float


def warn_of_scale(scenario: Scenario) -> None:
    """`scenario` has passed `validate`."""
    config = make_config(scenario, 0, lockstep=not scenario.faults)
    marks = marks_of_tasks(scenario, config)
    sites = [mark for own in marks.values() for mark in own if mark.shape == "site"]
    for warning in (_out_of_reach(scenario, config, marks), _in_degrees(scenario, sites)):
        if warning:
            structlog.get_logger().warning(warning)


def marks_of_tasks(scenario: Scenario, config: Config) -> dict[str, list[Mark]]:
    plans = plan_tasks(scenario, known_kinds(load_plugins(scenario.plugins)))
    return {
        name: plan.kind(name, plan.params, config, random.Random(0)).marks()
        for name, plan in plans.items()
    }


def _out_of_reach(scenario: Scenario, config: Config, marks: dict[str, list[Mark]]) -> str | None:
    """Judged by the straight way with nothing in it, so that the warning is never wrong."""
    endless = math.isinf(scenario.duration)
    time = _ENDLESS_SECONDS if endless else max(scenario.duration, _TRIAL_SECONDS)
    robots = list(_robots(scenario, config))
    far: dict[str, _Trip] = {}
    for name, own in marks.items():
        names = {name, scenario.tasks[name]["kind"]}
        able = [(robot, start) for robot, start in robots if names.isdisjoint(robot.cannot)]
        if own and able and all(trip.seconds > time for trip in _trips(able, own)):
            far[name] = min(_trips(able, own))
    if not far:
        return None
    name, trip = max(far.items(), key=lambda entry: entry[1])
    within = "an hour" if endless else f"the run's {scenario.duration:g} s"
    return (
        f"{len(far)} of {len(marks)} tasks are out of reach in {within}: {name!r} is "
        f"{trip.metres:.0f} m away, which takes {trip.seconds:.0f} s at {trip.speed:g} m/s. "
        f"Raise max_speed{'' if endless else ' or duration'}, or check that places are in metres"
    )


def _robots(scenario: Scenario, config: Config) -> Iterator[tuple[RobotType, Point]]:
    places = starting_places(scenario, config.motion)
    roster = scenario.robots.roster
    for name, place in zip(roster, places, strict=False):
        yield config.types[name], place
    for entry in (*scenario.events, *scenario.faults):
        if isinstance(entry, RobotsJoin | Join) and scenario.idle:
            yield config.types[entry.type or (roster or [PLAIN_TYPE])[0]], scenario.idle.centre


def _trips(robots: list[tuple[RobotType, Point]], marks: list[Mark]) -> Iterator[_Trip]:
    for robot, start in robots:
        metres = min(math.dist(start, mark.position) - mark.radius for mark in marks)
        yield _Trip(metres / robot.max_speed, metres, robot.max_speed)


def _in_degrees(scenario: Scenario, sites: list[Mark]) -> str | None:
    """Degrees taken for metres put all sites on one spot, well away from zero."""
    if not sites:
        return None
    xs, ys = ([site.position[axis] for site in sites] for axis in (0, 1))
    span = max(max(xs) - min(xs), max(ys) - min(ys))
    spot = max(scenario.robots.separation, *(site.radius for site in sites))
    small, large = sorted(max(map(abs, values)) for values in (xs, ys))
    if not (0 < span < min(spot, 1, large / 10) and small <= 90 and large <= 180):
        return None
    return (
        f"all {len(sites)} sites lie within {span:.2g} m of each other. If x and y are degrees, "
        "give them in a file of sites, in columns called lat and lon"
    )
