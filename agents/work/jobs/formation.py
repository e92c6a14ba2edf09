"""Where a robot on a job heads: its place at a stop, abreast of its mates, and in its turn."""

import math
from collections.abc import Mapping, Sequence

from ....broker.geometry import Point
from ....broker.messages import JobStep, Record, Stop
from ..navigation import Navigation

# The first stages of a `JobStep`.
APPROACHING, ARRIVED, COMMITTED = 0, 1, 2
# Lengths in clearances.
_PITCH, _WAITING_ROOM = 1.2, 2.5
# Mates' records are this old at most, so a lead of this much travel slows nobody down.
_LEAD_SECONDS, _LEAST_LEAD_METRES = 0.75, 0.25


def place_at(stop: Stop, robot: str, members: Sequence[str], navigation: Navigation) -> Point:
    """The stop itself, or for a team the robot's place round it: on a ring, if no wall is near."""
    if len(members) == 1:
        return stop.x, stop.y
    rank = sorted(members).index(robot)
    places = navigation.gather((stop.x, stop.y), len(members), _PITCH * navigation.clearance)
    if places is not None:
        return places[rank] if rank < len(places) else (stop.x, stop.y)
    radius, domain = _ring_radius(len(members), navigation), navigation.motion.domain
    x, y = (
        domain.clamp((stop.x, stop.y), radius + navigation.arrival) if domain else (stop.x, stop.y)
    )
    angle = math.tau * rank / len(members)
    return x + radius * math.cos(angle), y + radius * math.sin(angle)


def abreast(
    step: JobStep, place: Point, mates: Sequence[JobStep], speed: float, navigation: Navigation
) -> Point | None:
    """The goal that leaves no mate far behind; None to wait for one."""
    behind = max((mate.remaining for mate in mates), default=0.0)
    short = behind - _LEAD_SECONDS * speed - _LEAST_LEAD_METRES
    if short <= 0:
        return place
    if short >= step.remaining:
        return None
    return place if navigation.floor else _toward(place, step.position, short)


def out_of_the_way(
    step: JobStep, job: str, records: Mapping[str, Record], navigation: Navigation
) -> Point | None:
    """Where to wait while another job's team uses the stop; None if it is this robot's turn.

    Teams that each held a part of one ring would wait for their mates for ever.
    """
    near: dict[str, list[JobStep]] = {job: [step]}
    room = 0.0
    for record in records.values():
        other = record.job
        if other is None or record.task is None or (other.team == 1 and record.task != job):
            continue
        rings = _ring_radius(other.team, navigation) + _ring_radius(step.team, navigation)
        reach = rings + _WAITING_ROOM * navigation.clearance
        meets = math.dist(other.stop, step.stop) < rings + navigation.clearance
        if meets and math.dist(other.position, other.stop) < reach + 2 * navigation.clearance:
            near.setdefault(record.task, []).append(other)
            room = max(room, reach) if record.task != job else room

    def precedence(name: str) -> tuple[bool, bool, bool, str]:
        steps = near[name]
        assembled = sum(one.remaining == 0 for one in steps) == steps[0].team
        laden = any(one.stage > COMMITTED for one in steps)
        return not assembled, steps[0].team == 1, not laden, name

    if min(near, key=precedence) == job:
        return None
    return _toward(step.stop, step.position, room)


def stands_at_a_stop(step: JobStep) -> bool:
    """Not one that was edged off it: that robot must take its turn again, or two could lock."""
    return step.stage >= COMMITTED and step.stage % 2 == 0 and not step.remaining


def user_of(place: Point, near: float, job: str, records: Mapping[str, Record]) -> str | None:
    """A live robot that is paused or at work `near` the place, and not on this job."""
    for robot, record in records.items():
        # An older agent says only how far it is with its job.
        step = record.job
        at = record.stands_at or (step.position if step and stands_at_a_stop(step) else None)
        if at is not None and record.task != job and math.dist(at, place) < near:
            return robot
    return None


def _ring_radius(team: int, navigation: Navigation) -> float:
    return _PITCH * navigation.clearance / (2 * math.sin(math.pi / team)) if team > 1 else 0.0


def _toward(start: Point, end: Point, length: float) -> Point:
    angle = math.atan2(end[1] - start[1], end[0] - start[0])
    return start[0] + length * math.cos(angle), start[1] + length * math.sin(angle)
