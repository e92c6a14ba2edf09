"""Checks that each robot, each task and each job gets on, unless the world explains why not."""

import math
from collections import defaultdict
from collections.abc import Collection

from ...broker.geometry import Point
from ..physics.body import SimulatedBody
from ..tasks.active import ActiveTask
from .deadlines import SAMPLE_SECONDS, Deadlines
from .hindrances import Hindrances
from .job_progress import JobProgress
from .traffic import Traffic
from .truth import Truth

# The least share of a robot that counts as wanted.
_WANTED = 0.25
# A robot that has been idle for less is only between two pieces of work.
_IDLE_ROUNDS, _IDLE_SECONDS = 5, 5.0
_TAKE_ALL_THAT_PAYS = ("paper", "adaptive", "greedy", "hungarian")
# Its thresholds are private, and may be too high for any work.
_MAY_STAY_IDLE = "threshold"
_FREE_TO_START = ("harvest", "cargo", "swap")


class Progress:
    """Call `check` on every tick, with the robots whose agents run."""

    def __init__(self, world: Truth, keep_out: float) -> None:
        self.hindrances = Hindrances(world, keep_out)
        self._world = world
        self._deadlines = Deadlines(world)
        self._traffic = Traffic(world, self.hindrances, self._deadlines)
        self._jobs = JobProgress(world, self.hindrances, self._traffic, self._deadlines)
        self._due = 0.0
        self._busy_at: dict[str, float] = {}
        self._signals: dict[str, float] = {}

    def check(self, running: Collection[str], is_last: bool) -> None:
        world, hindrances = self._world, self.hindrances
        if world.time < self._due and not is_last:
            return
        self._due = world.time + SAMPLE_SECONDS - 1e-9
        hindrances.update(running)
        self._traffic.check()
        holders = defaultdict[str, list[SimulatedBody]](list)
        idle: list[SimulatedBody] = []
        rules = world.config.rules
        long_ago = world.time - max(_IDLE_ROUNDS * rules.round * world.config.speed, _IDLE_SECONDS)
        for robot, body in hindrances.able.items():
            if body.task is not None:
                holders[body.task].append(body)
                self._busy_at[robot] = world.time
            elif self._busy_at.setdefault(robot, world.time) <= long_ago:
                idle.append(body)
        if hindrances.is_settled:
            for name, entry in world.tasks.entries.items():
                self._check_task(name, entry, holders[name], idle)
        self._jobs.check_loads()
        if world.shipments.truths:
            self._jobs.check_taken(holders, running)
            if hindrances.is_settled and idle and rules.policy != _MAY_STAY_IDLE:
                self._jobs.check_waiting(holders, idle, len(running))

    def _check_task(
        self, name: str, entry: ActiveTask, holders: list[SimulatedBody], idle: list[SimulatedBody]
    ) -> None:
        deadlines, signal, task = self._deadlines, entry.signal, entry.dynamics
        rose, self._signals[name] = signal > self._signals.get(name, 1.0), signal
        if rose or signal >= 1:
            deadlines.forget(name)
            return
        if holders and (place := entry.place) is not None:
            loads = sum(body.load is not None for body in holders)
            excused = any(map(self._traffic.has_cause_to_stand, holders))
            if not all(map(task.expects_travel, holders)):
                deadlines.forget(name)
            elif deadlines.wait_for_headway(name, loads, holders, excused) and (
                self._can_serve(holders, place)
            ):
                self._report(name, "can be reached, and is not served")
        # A jammed or paused robot does not count, since it must leave the task to another.
        load = len(holders)
        room = entry.gamma * (1 - signal) - load >= _WANTED
        wanting = (
            [body for body in idle if self._is_wanted(body, name, entry, load)] if room else []
        )
        if not wanting:
            deadlines.renew(name, "be taken")
        elif deadlines.wait_for_a_robot(name) and self._can_serve(wanting, entry.place):
            self._report(name, f"wants {wanting[0].id}, which stays idle")

    def _is_wanted(self, body: SimulatedBody, name: str, entry: ActiveTask, load: int) -> bool:
        world, kind, policy = self._world, entry.dynamics.kind, self._world.config.rules.policy
        # Another policy promises no equilibrium, but must not leave the most urgent work to nobody.
        if policy not in _TAKE_ALL_THAT_PAYS and (policy == _MAY_STAY_IDLE or load or entry.signal):
            return False
        lease, robot_type = world.store.robots.get(body.id), world.config.types[body.type]
        if lease is None or (cost := lease.record.costs.get(name)) is None:
            # It declares no cost, but that of a built-in kind is known.
            place = entry.place if kind in ("visit", "site") else None
            known = kind in _FREE_TO_START or place is not None
            if not known or name in robot_type.cannot or kind in robot_type.cannot:
                return False
            cost = robot_type.costs.get(name, robot_type.costs.get(kind, 0.0))
            if place is not None and (domain := world.config.motion.domain):
                cost += math.dist(body.position, place) / domain.diameter
        return entry.gamma * (1 - entry.signal - cost) - load >= _WANTED

    def _can_serve(self, bodies: list[SimulatedBody], place: Point | None) -> bool:
        hindrances = self.hindrances
        return place is None or (
            not hindrances.is_covered(place)
            and any(hindrances.has_route(body, place, math.inf) for body in bodies)
        )

    def _report(self, name: str, text: str) -> None:
        self._world.invariants.report("starvation", name, self._world.time, f"{name} {text}")
