"""Checks that each robot, each task and each job gets on, unless the world explains why not."""

import math
from collections import defaultdict
from collections.abc import Collection, Hashable

from ...broker.geometry import Point
from ...broker.ledger import Key, is_refusal
from ..physics.body import SimulatedBody
from ..tasks.active import ActiveTask
from ..tasks.shipments import Shipment
from .deadlines import SAMPLE_SECONDS, Deadlines
from .hindrances import Hindrances
from .traffic import Traffic
from .truth import Truth

# How long robots that hold some work may neither do any of it nor reach new ground.
_HELD_SECONDS = 180.0
# An equilibrium that leaves a quarter of a robot wanted is drawn within 80 rounds, all but surely.
_WANTED = 0.25
_WAITING_ROUNDS, _WAITING_SECONDS = 80, 60.0
# A robot that has been idle for less is only between two pieces of work.
_IDLE_ROUNDS, _IDLE_SECONDS = 5, 5.0
_LOST_LEASES, _LOST_SECONDS = 10, 30.0
_TAKE_ALL_THAT_PAYS = ("paper", "adaptive", "greedy", "hungarian")
# Its thresholds are private, and may be too high for any work.
_MAY_STAY_IDLE = "threshold"
_FREE_TO_START = ("harvest", "cargo", "swap")
_MOST_CELLS = 100_000


class Progress:
    """Call `check` on every tick, with the robots whose agents run."""

    def __init__(self, world: Truth, keep_out: float) -> None:
        self.hindrances = Hindrances(world, keep_out)
        self._world = world
        self._deadlines = Deadlines()
        self._traffic = Traffic(world, self.hindrances, self._deadlines)
        self._due = 0.0
        self._busy_at: dict[str, float] = {}
        self._signals: dict[str, float] = {}
        # For each task or job: how far it has come, and the ground that was covered since.
        self._trails: dict[Hashable, tuple[object, set[tuple[str, int, int]]]] = {}
        self._held_by: dict[Key, list[SimulatedBody]] = {}
        self._may_fail: set[Key] = set()

    def check(self, running: Collection[str], is_last: bool) -> None:
        world, hindrances = self._world, self.hindrances
        if world.time < self._due and not is_last:
            return
        self._due = world.time + SAMPLE_SECONDS - 1e-9
        hindrances.update(running)
        self._traffic.check()
        holders = defaultdict[str, list[SimulatedBody]](list)
        idle: list[SimulatedBody] = []
        long_ago = world.time - self._seconds(_IDLE_ROUNDS, _IDLE_SECONDS)
        for robot, body in hindrances.able.items():
            if body.task is not None:
                holders[body.task].append(body)
                self._busy_at[robot] = world.time
            elif self._busy_at.setdefault(robot, world.time) <= long_ago:
                idle.append(body)
        if hindrances.is_settled:
            for name, entry in world.tasks.entries.items():
                self._check_task(name, entry, holders[name], idle)
        if world.shipments.truths:
            self._check_begun_jobs(holders, running)
            if hindrances.is_settled and idle:
                self._check_waiting_jobs(holders, idle, len(running))

    def _check_task(
        self, name: str, entry: ActiveTask, holders: list[SimulatedBody], idle: list[SimulatedBody]
    ) -> None:
        deadlines, signal = self._deadlines, entry.signal
        rose, self._signals[name] = signal > self._signals.get(name, 1.0), signal
        if rose or signal >= 1:
            self._forget(name)
            return
        if holders and (place := entry.place) is not None:
            loads = sum(body.load is not None for body in holders)
            if not all(map(entry.dynamics.expects_travel, holders)):
                self._forget(name)
            elif self._is_overdue(name, loads, holders) and self._can_serve(holders, place):
                self._report("starvation", name, f"{name} can be reached, and is not served")
        wanting = [body for body in idle if self._is_wanted(body, name, entry, len(holders))]
        if not wanting:
            deadlines.renew(("waiting", name))
        elif self._has_waited(name) and self._can_serve(wanting, entry.place):
            self._report("starvation", name, f"{name} wants {wanting[0].id}, which stays idle")

    def _is_wanted(self, body: SimulatedBody, name: str, entry: ActiveTask, load: int) -> bool:
        world, kind, policy = self._world, entry.dynamics.kind, self._world.config.rules.policy
        # Another policy promises no equilibrium, but must not leave the most urgent work to nobody.
        if policy not in _TAKE_ALL_THAT_PAYS and (policy == _MAY_STAY_IDLE or load or entry.signal):
            return False
        lease, robot_type = world.store.robots.get(body.id), world.config.types[body.type]
        if lease is None or (cost := lease.record.costs.get(name)) is None:
            # It declares no cost, but that of a built-in kind is known.
            known = kind in _FREE_TO_START or (kind in ("visit", "site") and entry.place)
            if not known or name in robot_type.cannot or kind in robot_type.cannot:
                return False
            cost = robot_type.costs.get(name, robot_type.costs.get(kind, 0.0))
            if (
                kind not in _FREE_TO_START
                and entry.place
                and (domain := world.config.motion.domain)
            ):
                cost += math.dist(body.position, entry.place) / domain.diameter
        # Robots count in one that is jammed or paused until it leaves the task, as it must.
        return entry.gamma * (1 - entry.signal - cost) - load >= _WANTED

    def _can_serve(self, bodies: list[SimulatedBody], place: Point | None) -> bool:
        hindrances = self.hindrances
        return place is None or (
            not hindrances.is_covered(place)
            and any(hindrances.has_route(body, place, math.inf) for body in bodies)
        )

    def _check_begun_jobs(
        self, holders: dict[str, list[SimulatedBody]], running: Collection[str]
    ) -> None:
        world, hindrances, shipments = self._world, self.hindrances, self._world.shipments
        bodies, before, self._held_by = world.physics.bodies, self._held_by, {}
        on_a_job = {body.task for robot, body in bodies.items() if robot in running}
        keys = [*shipments.ledger.open, *filter(None, map(shipments.ledger.key_for, holders))]
        for key in dict.fromkeys([*before, *keys]):
            if (shipment := shipments.truths.get(key)) is None:
                continue
            name, word, crew = key[0], shipments.reported(key), holders.get(key[0], [])
            robots = self._held_by[key] = crew or before.get(key, [])
            owners = word.robots if word else ()
            hit = not all(map(hindrances.is_sound, owners))
            if word is not None and (hit or (word.presumed and not hindrances.is_settled)):
                self._may_fail.add(key)
            if word is not None and word.state in ("done", "failed"):
                if word.state == "failed" and not is_refusal(word):
                    self._check_failure(key, shipment, robots, word.reason)
                del self._held_by[key]
                self._may_fail.discard(key)
                self._forget(key)
            elif (shipment.visitors or (word and word.begun)) and name not in on_a_job:
                lease = world.config.rules.lease * world.config.speed
                patience = max(_LOST_SECONDS, _LOST_LEASES * lease)
                witnessed = hindrances.is_settled and hindrances.able
                if witnessed and self._deadlines.wait(("lost", key), patience):
                    text = f"{name} has begun; no robot is on it, and it has no result"
                    self._report("job-lost", name, text)
            elif not crew:
                if key not in shipments.ledger.open:
                    del self._held_by[key]
                    self._may_fail.discard(key)
            elif hindrances.is_settled and hindrances.able.keys() >= {*owners}:
                stage = sum(map(len, shipment.visitors.values())), self._stage(crew[0])
                if self._is_overdue(key, stage, crew) and self._can_do(crew, shipment):
                    self._report("job-stalled", name, f"{crew[0].id} gets nowhere with {name}")

    def _check_failure(
        self, key: Key, shipment: Shipment, robots: list[SimulatedBody], reason: str | None
    ) -> None:
        cancelled = self._world.shipments.ledger.jobs.get(key[0]) is None
        if (
            key in self._may_fail
            or cancelled
            or shipment.withdrawn
            or not self.hindrances.is_settled
        ):
            return
        if robots and any(map(self._traffic.met_an_obstacle, robots)):
            return
        if self._can_do(robots or [*self.hindrances.able.values()], shipment, patient=True):
            text = f"{key[0]} failed with nothing in the world to explain it: {reason}"
            self._report("job-failed", key[0], text)

    def _check_waiting_jobs(
        self, holders: dict[str, list[SimulatedBody]], idle: list[SimulatedBody], fleet: int
    ) -> None:
        world, shipments = self._world, self._world.shipments
        if world.config.rules.policy == _MAY_STAY_IDLE:
            return
        for key, shipment in shipments.waiting():
            name, team = key[0], shipment.job.team
            crew = holders.get(name, [])
            free = [body for body in idle if self._may_take(body, name, shipment)]
            if len(crew) + len(free) < team:
                if 1 < team <= fleet:
                    return  # Idle robots may be kept free for it.
            elif len(crew) < team and self._has_waited(key) and self._can_do(free, shipment):
                self._report("job-stalled", name, f"{name} waits, while {free[0].id} stays idle")

    def _may_take(self, body: SimulatedBody, name: str, shipment: Shipment) -> bool:
        world, job = self._world, shipment.job
        robot_type, lease = world.config.types[body.type], world.store.robots.get(body.id)
        return (
            job.robot in (None, body.id)
            and name not in world.tasks.entries
            and not {name, "job"} & {*robot_type.cannot}
            and robot_type.costs.get(name, robot_type.costs.get("job", 0.0)) <= 0
            # Agents of the first release take no jobs.
            and (lease is None or lease.record.uptime is not None)
            and not world.shipments.may_be_laden(body)
        )

    def _can_do(
        self, bodies: list[SimulatedBody], shipment: Shipment, patient: bool = False
    ) -> bool:
        """Whether the stops are free, and enough of these bodies have a way to them."""
        hindrances, job = self.hindrances, shipment.job
        ring = self._world.shipments.team_reach(job)
        stops = [((s.x, s.y), math.inf if ring else s.tolerance) for s in job.stops]
        posts = () if patient else self._traffic.posts
        for place, _ in stops:
            served = any(math.dist(place, post) < hindrances.keep_out + ring for post in posts)
            if served or hindrances.is_covered(place, ring, patient):
                return False
        able = sum(all(hindrances.has_route(b, *stop, patient) for stop in stops) for b in bodies)
        return able >= min(job.team, max(len(bodies), 1))

    def _stage(self, body: SimulatedBody) -> int:
        """Only its robot can tell that it has passed a stop with no action."""
        lease = self._world.store.robots.get(body.id)
        step = lease and lease.record.job
        return max(step.stage, 2) if step else 2

    def _is_overdue(self, work: Hashable, stage: object, holders: list[SimulatedBody]) -> bool:
        """Work gets on if its `stage` changes, or a robot reaches ground that is new since then."""
        side = self._world.config.motion.spacing
        reached, trail = self._trails.get(work) or (None, set[tuple[str, int, int]]())
        if stage != reached or len(trail) > _MOST_CELLS:
            trail.clear()
        known = len(trail)
        trail.update(
            (b.id, int(b.position[0] // side), int(b.position[1] // side)) for b in holders
        )
        self._trails[work] = stage, trail
        if len(trail) > known:
            self._deadlines.renew(("held", work))
            return False
        if any(map(self._traffic.has_cause_to_stand, holders)):
            return False
        slowest = min(body.max_speed for body in holders)
        return self._deadlines.wait(("held", work), _HELD_SECONDS + 4 * side / slowest)

    def _has_waited(self, work: Hashable) -> bool:
        patience = self._seconds(_WAITING_ROUNDS, _WAITING_SECONDS)
        return self._deadlines.wait(("waiting", work), patience)

    def _forget(self, work: Hashable) -> None:
        self._trails.pop(work, None)
        for clock in ("held", "waiting", "lost"):
            self._deadlines.renew((clock, work))

    def _seconds(self, rounds: int, least: float) -> float:
        config = self._world.config
        return max(rounds * config.rules.round * config.speed, least)

    def _report(self, check: str, subject: str, text: str) -> None:
        self._world.invariants.report(check, subject, self._world.time, text)
