"""Refusing scenarios whose keys are each well formed but cannot work together."""

import math
import random
from collections.abc import Collection, Iterable

from ...agents.registry import Registry
from ...broker.errors import InputError
from ...broker.limits import MAX_JOBS, MAX_ROBOTS, MAX_TASK_NAME, MAX_TASKS
from ...broker.messages import Config, Rules
from ...world.tasks.kinds import known_kinds
from ..faults.kinds import Aimed, JobFault, Join, RulesChange, SignalFault
from ..keys import not_found
from ..plugins import load_plugins
from ..schema import AddWork, RobotsJoin, RobotsLeave, Scenario, TaskEvent
from ..world_setup import TaskPlan, make_config, plan_tasks, starting_places

# Past these, the margins that a blind step needs leave robots no room to work.
_LONGEST_STEP_SECONDS = 0.5
_STEPS_ACROSS_DOMAIN = 20


def validate(scenario: Scenario) -> None:
    if len(scenario.tasks) > MAX_TASKS or any(len(n) > MAX_TASK_NAME for n in scenario.tasks):
        raise InputError(
            f"tasks: the limits are {MAX_TASKS} tasks and {MAX_TASK_NAME} characters in a name"
        )
    extras = load_plugins(scenario.plugins)
    kinds = known_kinds(extras)
    plans = plan_tasks(scenario, kinds)
    config = make_config(scenario, 0, lockstep=not scenario.unsynchronised)
    policies = Registry.with_extras(extras).policies
    _require("game.policy", "policy", [scenario.game.policy], policies)
    jobs = [row.name for row in scenario.jobs.rows] if scenario.jobs else []
    for name, table in scenario.robots.types.items():
        for key, named in (("costs", table.costs), ("cannot", table.cannot)):
            _require(f"robots.types.{name}.{key}", "task", named, [*plans, *kinds, "job", *jobs])
    if scenario.own_bodies and not scenario.own_bodies.config and scenario.game != Rules():
        raise InputError("game: robots would never hear these rules; set own_bodies.config = true")
    for index, fault in enumerate(scenario.faults):
        if isinstance(fault, JobFault):
            _require(f"faults.{index}.jobs", "job", fault.jobs, jobs)
        if isinstance(fault, RulesChange):
            _require(f"faults.{index}.policy", "policy", [fault.policy], policies)
            if (fault.round or math.inf) < scenario.dt or (
                fault.lease or math.inf
            ) < 3 * scenario.dt:
                raise InputError(f"faults.{index}: a round needs one time step, and a lease three")
    _check_time_step(scenario, config)
    _check_robots(scenario, config)
    _check_tasks(scenario, config, plans)
    _check_jobs(scenario)


def _require(key: str, what: str, named: Iterable[str | None], valid: Collection[str]) -> None:
    for name in named:
        if name is not None and name not in valid:
            raise InputError(f"{key}: {not_found(what, name, valid)}")


def _check_time_step(scenario: Scenario, config: Config) -> None:
    motion, rules = config.motion, scenario.game
    width = motion.domain.diameter if motion.domain else math.inf
    longest = min(
        _LONGEST_STEP_SECONDS, rules.heartbeat, width / _STEPS_ACROSS_DOMAIN / motion.top_speed
    )
    if scenario.dt > longest:
        raise InputError(
            f"dt = {scenario.dt:g}: too long for safety at {motion.top_speed:g} m/s in this domain "
            f"and with this lease; use {longest:.3g} or less"
        )
    if rules.round < scenario.dt:
        raise InputError(f"game.round = {rules.round:g}: must be at least dt ({scenario.dt:g})")


def _check_robots(scenario: Scenario, config: Config) -> None:
    robots = scenario.robots
    if robots.count is not None and robots.count < len(robots.roster):
        raise InputError(
            f"robots.count = {robots.count}: fewer than the {len(robots.roster)} of robots.types"
        )
    entries = [
        (f"{key}.{index}", entry)
        for key, listed in (("events", scenario.events), ("faults", scenario.faults))
        for index, entry in enumerate(listed)
    ]
    for key, entry in entries:
        if isinstance(entry, RobotsJoin | Join):
            _require(f"{key}.type", "robot type", [entry.type], config.types)
    if (total := scenario.robot_total) > MAX_ROBOTS:
        raise InputError(f"robots: {total} with those that join, over the limit of {MAX_ROBOTS}")
    ids = dict.fromkeys(scenario.robot_ids)
    for key, entry in entries:
        if isinstance(entry, RobotsLeave | Aimed):
            _require(f"{key}.robots", "robot", entry.robots, ids)
        if isinstance(entry, Aimed) and entry.robots and entry.count:
            raise InputError(f"{key}: give 'robots' or 'count', not both")
    if scenario.domain and scenario.idle and scenario.domain.depth(scenario.idle.centre) < 0:
        raise InputError("idle.centre: lies outside the domain")
    starting_places(scenario, config.motion)


def _check_tasks(scenario: Scenario, config: Config, plans: dict[str, TaskPlan]) -> None:
    """Builds each task once, away from any run, to hear its own objections."""
    tasks = {
        name: plan.kind(name, plan.params, config, random.Random(0)) for name, plan in plans.items()
    }
    for name, task in tasks.items():
        for mark in task.marks():
            if scenario.domain and scenario.domain.depth(mark.position) < -mark.radius - 1e-9:
                raise InputError(f"tasks.{name}: its {mark.shape} lies outside the domain")
    for index, event in enumerate(scenario.events):
        if isinstance(event, TaskEvent):
            _require(f"events.{index}.task", "task", [event.task], plans)
        if isinstance(event, AddWork):
            try:
                tasks[event.task].add(event.amount, event.at)
            except InputError as error:
                raise InputError(f"events.{index}: {error}") from None
    for index, fault in enumerate(scenario.faults):
        if isinstance(fault, SignalFault):
            _require(f"faults.{index}.task", "task", [fault.task], plans)


def _check_jobs(scenario: Scenario) -> None:
    rows, names = scenario.jobs.rows if scenario.jobs else [], set(scenario.tasks)
    if len(rows) > MAX_JOBS:
        raise InputError(f"jobs: {len(rows)} of them, over the limit of {MAX_JOBS}")
    ids = dict.fromkeys(scenario.robot_ids)
    for row in rows:
        where = f"jobs: {row.name!r}"
        if row.name in names:
            raise InputError(f"{where}: another job or a task has this name")
        names.add(row.name)
        try:
            stops = row.as_job().stops
        except ValueError as error:
            raise InputError(f"{where}: {error}") from None
        if ids:  # With none, the robots are processes that somebody else names.
            _require(where, "robot", [row.robot], ids)
        for stop in stops:
            if scenario.domain and scenario.domain.depth((stop.x, stop.y)) < 0:
                raise InputError(f"{where}: ({stop.x:g}, {stop.y:g}) lies outside the domain")
