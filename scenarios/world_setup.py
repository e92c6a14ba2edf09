"""What follows from a scenario: the fleet's configuration, its tasks and its starting places."""

import difflib
import math
from itertools import islice
from typing import Any, NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from ..broker.errors import InputError
from ..broker.geometry import Disc, Point
from ..broker.messages import Config, Motion, Positive, RobotType
from ..world.physics.placement import ring, room_ahead, spots
from ..world.tasks.dynamics import Dynamics
from .faults.kinds import PositionNoise
from .floor import places_on_floor
from .keys import convert, not_found
from .schema import PLAIN_TYPE, Scenario, TypeTable


class TaskPlan(NamedTuple):
    kind: type[Dynamics]
    gamma: float
    params: Any


class _TaskHead(Struct):
    kind: str
    gamma: Positive


def plan_tasks(scenario: Scenario, kinds: dict[str, type[Dynamics]]) -> dict[str, TaskPlan]:
    plans: dict[str, TaskPlan] = {}
    whole = [name for name, table in scenario.tasks.items() if "kind" in table]
    for name, table in scenario.tasks.items():
        where, params = f"tasks.{name}", dict(table)
        # A table with nothing but a gamma was meant to override another task.
        if whole and table.keys() <= {"gamma"}:
            raise InputError(f"{where}: {not_found('task', name, whole)}")
        common = {key: params.pop(key) for key in ("kind", "gamma") if key in params}
        if len(common) < 2:
            # A mistyped "kind" or "gamma" is among the other keys.
            missing = "gamma" if "kind" in common else "kind"
            typos = difflib.get_close_matches(missing, params, n=1)
            common |= {typo: params[typo] for typo in typos}
        head = convert(common, _TaskHead, where)
        if head.kind not in kinds:
            raise InputError(f"{where}.kind: {not_found('kind', head.kind, kinds)}")
        kind = kinds[head.kind]
        plans[name] = TaskPlan(kind, head.gamma, convert(params, kind.Params, where))
    return plans


def make_config(
    scenario: Scenario, seed: int, *, lockstep: bool, speed: float = 1.0, epoch: int = 0
) -> Config:
    robots = scenario.robots
    types = {
        name: RobotType(
            table.max_speed or robots.max_speed,
            table.costs,
            table.cannot,
            table.max_acceleration or robots.max_acceleration,
            table.separation or robots.separation,
            turn_rate := table.max_turn_rate or robots.max_turn_rate,
            turn_rate and (table.lookahead or robots.lookahead),
        )
        for name, table in ({PLAIN_TYPE: TypeTable()} | robots.types).items()
    }
    noises = [fault.metres for fault in scenario.faults if isinstance(fault, PositionNoise)]
    motion = Motion(
        dt=scenario.dt,
        # The widest, since agents of the first release know no other.
        separation=max(robot_type.separation or 0 for robot_type in types.values()),
        top_speed=max(robot_type.max_speed for robot_type in types.values()),
        # By default a command may be one tick late.
        latency=0.0 if lockstep else robots.latency or scenario.dt,
        noise=max(noises, default=0.0),
        domain=scenario.domain,
    )
    narrowest = min(robot_type.separation or 0 for robot_type in types.values())
    mixed = narrowest < motion.separation
    if mixed or any(robot_type.max_acceleration for robot_type in types.values()):
        gap = max(room_ahead(kind, kind.max_speed, motion) for kind in types.values())
        motion = replace(motion, stopping_gap=gap, widest=motion.separation if mixed else 0.0)
    return Config(
        name=scenario.name,
        epoch=epoch,
        seed=seed,
        speed=speed,
        rules=replace(scenario.game, round=scenario.game.round / speed),
        motion=motion,
        idle=scenario.idle,
        types=types,
        floor=scenario.plan and scenario.plan.id,
    )


def starting_places(scenario: Scenario, motion: Motion) -> list[Point]:
    """A place for each robot of the roster; an InputError if they do not fit.

    On a floor some more follow, for robots that join.
    """
    wanted, start, idle = len(scenario.robots.roster), scenario.robots.start, scenario.idle
    idle = idle or Disc(motion.spacing)
    if scenario.plan is not None:
        given = ring(idle, wanted) if start == "ring" else [] if start == "idle" else start[:wanted]
        places = places_on_floor(scenario, scenario.plan, motion, given)
        places = places if start == "idle" or len(given) == wanted else given
    elif start == "idle":
        places = list(islice(spots(idle.centre, motion), wanted))
    elif start == "ring":
        most = math.pi / math.asin(min(1.0, motion.spacing / (2 * idle.radius)))
        places = ring(idle, min(wanted, int(most)))
    else:
        places = start[:wanted]
    if len(places) < wanted:
        raise InputError(
            f"robots.count: {wanted} robots do not fit; robots.start has room for {len(places)} "
            f"that keep {motion.spacing:.3g} m apart"
        )
    if motion.domain and any(motion.domain.depth(place) < 0 for place in places):
        raise InputError("robots.start: a robot would start outside the domain")
    return places
