"""Checks that each job ends, and fails only for a cause."""

import math
from collections.abc import Collection, Mapping

from ...broker.jobs.rules import Key, is_refusal
from ...broker.messages import Progress
from ..physics.body import SimulatedBody
from ..tasks.shipment import Shipment
from .deadlines import Deadlines
from .hindrances import Hindrances
from .traffic import Traffic
from .truth import Truth

Holders = Mapping[str, list[SimulatedBody]]
# The `JobStep.stage` from which a robot cannot go back to an earlier one.
_COMMITTED = 2


class JobProgress:
    """`holders` has the able bodies on each task or job, and `idle` those that have long been."""

    def __init__(
        self, world: Truth, hindrances: Hindrances, traffic: Traffic, deadlines: Deadlines
    ) -> None:
        self._world = world
        self._hindrances = hindrances
        self._traffic = traffic
        self._deadlines = deadlines
        self._crews: dict[Key, list[SimulatedBody]] = {}
        self._may_fail: set[Key] = set()

    def check_taken(self, holders: Holders, running: Collection[str]) -> None:
        world, ledger = self._world, self._world.shipments.ledger
        before, self._crews = self._crews, {}
        tended = {body.task for robot, body in world.physics.bodies.items() if robot in running}
        for key in dict.fromkeys([*before, *ledger.open, *map(ledger.key_for, holders)]):
            if key is None or (shipment := world.shipments.truths.get(key)) is None:
                continue
            word, crew = ledger.progress(key), holders.get(key[0], [])
            if word is not None and self._was_hit(word):
                self._may_fail.add(key)
            if word is not None and word.state in ("done", "failed"):
                if word.state == "failed" and not is_refusal(word) and key in before:
                    self._check_failure(key, shipment, crew or before[key], word)
                self._deadlines.forget(key)
            elif crew or key in ledger.open or shipment.trip:
                self._crews[key] = crew or before.get(key, [])
                if self._hindrances.is_settled:
                    self._check_held(key, shipment, crew, word, key[0] in tended)
        self._may_fail &= self._crews.keys()

    def check_waiting(self, holders: Holders, idle: list[SimulatedBody], fleet: int) -> None:
        for key, shipment in self._world.shipments.waiting():
            name, team = key[0], shipment.job.team
            crew = holders.get(name, [])
            free = [body for body in idle if self._may_take(body, shipment)]
            if len(crew) + len(free) < team:
                if 1 < team <= fleet:
                    return  # Idle robots may be kept free for it.
                continue
            overdue = len(crew) < team and self._deadlines.wait_for_a_robot(key)
            if overdue and self._can_do(free, shipment):
                self._report("job-stalled", name, f"waits, while {free[0].id} stays idle")

    def check_loads(self) -> None:
        """A robot that is left with a load says so."""
        world, deadlines = self._world, self._deadlines
        carried = world.shipments.loads.carried
        for robot, body in self._hindrances.able.items() if carried else ():
            state = world.states.get(robot)
            if not state or state.load or carried.get(body, body.task) == body.task:
                deadlines.renew(body, "name its load")
            elif deadlines.wait_for_news(body, "name its load"):
                self._report("load", robot, "has a load, and does not say so")

    def _was_hit(self, word: Progress) -> bool:
        """Whether a fault acts on its robots, or on others that may have taken them for dead."""
        hindrances = self._hindrances
        doubted = word.presumed and not hindrances.is_settled
        return doubted or not all(map(hindrances.is_sound, word.robots))

    def _check_held(
        self,
        key: Key,
        shipment: Shipment,
        crew: list[SimulatedBody],
        word: Progress | None,
        is_tended: bool,
    ) -> None:
        shipments, able, deadlines = self._world.shipments, self._hindrances.able, self._deadlines
        name, owners = key[0], word.robots if word else ()
        if not is_tended:
            begun = shipment.trip or (word and word.begun)
            if begun and able and deadlines.wait_for_news(key, "have a result"):
                self._report("job-lost", name, "has begun; no robot is on it, and it has no result")
        elif crew and able.keys() >= {*owners}:
            excused = any(map(self._traffic.has_cause_to_stand, crew))
            if name in shipments.ledger.jobs or any(map(shipments.is_performing, crew)):
                deadlines.renew(key, "be left")
            elif deadlines.wait_for_news(key, "be left"):
                self._report("job-cancelled", name, f"is cancelled, and {crew[0].id} stays on it")
            stuck = deadlines.wait_for_headway(key, self._stage(shipment, crew[0]), crew, excused)
            if stuck and self._can_do(crew, shipment):
                self._report("job-stalled", name, f"gets nowhere with {crew[0].id}")

    def _check_failure(
        self, key: Key, shipment: Shipment, crew: list[SimulatedBody], word: Progress
    ) -> None:
        hindrances = self._hindrances
        if key in self._may_fail or shipment.cleared_at is not None or not hindrances.is_settled:
            return
        if any(map(self._traffic.met_an_obstacle, crew)):
            return
        if self._can_do(crew or [*hindrances.able.values()], shipment, patient=True):
            text = f"failed with nothing in the world to explain it: {word.reason}"
            self._report("job-failed", key[0], text)

    def _may_take(self, body: SimulatedBody, shipment: Shipment) -> bool:
        world, name = self._world, shipment.name
        robot_type, lease = world.config.types[body.type], world.store.robots.get(body.id)
        state = world.states.get(body.id)
        return (
            shipment.job.robot in (None, body.id)
            and name not in world.tasks.entries
            and not {name, "job"} & {*robot_type.cannot}
            and robot_type.costs.get(name, robot_type.costs.get("job", 0.0)) <= 0
            # Agents of the first release take no jobs.
            and (lease is None or lease.record.uptime is not None)
            and not world.shipments.loads.may_carry(body, state and state.load)
        )

    def _can_do(
        self, bodies: list[SimulatedBody], shipment: Shipment, patient: bool = False
    ) -> bool:
        """Whether the stops are free, and enough of these bodies have a way to them."""
        hindrances, job = self._hindrances, shipment.job
        ring = self._world.shipments.team_reach(job)
        stops = [((s.x, s.y), math.inf if ring else s.tolerance) for s in job.stops]
        posts = () if patient else self._traffic.posts
        for place, _ in stops:
            served = any(math.dist(place, post) < hindrances.keep_out + ring for post in posts)
            if served or hindrances.is_covered(place, ring, patient):
                return False
        able = sum(all(hindrances.has_route(b, *stop, patient) for stop in stops) for b in bodies)
        return able >= min(job.team, max(len(bodies), 1))

    def _stage(self, shipment: Shipment, body: SimulatedBody) -> tuple[int, int]:
        """Its actions so far. Only its robot can tell that it has passed a stop with none."""
        lease, trip = self._world.store.robots.get(body.id), shipment.trip
        step = lease and lease.record.job
        actions = sum(map(len, trip.visitors.values())) if trip else 0
        return actions, step.stage if step and step.stage > _COMMITTED else 0

    def _report(self, check: str, subject: str, text: str) -> None:
        self._world.invariants.report(check, subject, self._world.time, f"{subject} {text}")
