"""What an operator does to a running fleet."""

import random
from collections.abc import Iterator

from msgspec.structs import replace

from ...broker.jobs.rules import fingerprint
from ...broker.limits import MAX_PRIORITY
from ...broker.messages import Job, Pause, Unloaded
from ...broker.topics import EVERYBODY, PAUSE, UNLOAD, Topics
from ...world.checks.hindrances import Hindrances
from ...world.world import World
from . import kinds as faults

# A fault's life: it acts, yields the robots that it hit, and heals when resumed.
Life = Iterator[list[str]]
_NEWS_SECONDS = 2.0


class Operator:
    """Speaks through the world's connection, so its orders wait while the broker is away."""

    def __init__(self, world: World, topics: Topics, hindrances: Hindrances) -> None:
        self._hindrances = hindrances
        self._world = world
        self._topics = topics
        self._random = random.Random(f"{world.config.seed}/operator")
        self._pauses: list[str] = []

    def pause(self, robots: list[str], fleet: bool) -> Life:
        names = [EVERYBODY] if fleet else robots
        self._pauses += names
        self._say_pauses(names)
        yield robots
        for name in names:
            self._pauses.remove(name)
        self._say_pauses(names)

    def act(self, fault: faults.JobFault) -> Life:
        shipments = self._world.shipments
        jobs = self._pick(fault)
        for name, job in jobs.items():
            if isinstance(fault, faults.Cancel):
                shipments.withdraw(name)
            elif isinstance(fault, faults.Change):
                shipments.send(name, self._changed(job), self._world.time)
            else:
                shipments.send(name, job, self._world.time)
        cleared_at, heard = self._world.time, self._is_heard()
        yield []
        for name, job in jobs.items() if isinstance(fault, faults.Cancel) else ():
            key = name, fingerprint(job)
            if self._random.random() < 0.5:  # As `jobs add` does, and another client may not.
                job = replace(job, sending=shipments.ledger.next_sending(key))
            shipments.send(name, job, self._world.time)
            if heard and self._is_heard() and self._world.time > cleared_at + _NEWS_SECONDS:
                shipments.truths[key].owed_since = cleared_at

    def _is_heard(self) -> bool:
        return self._hindrances.is_settled and bool(self._hindrances.able)

    def _say_pauses(self, names: list[str]) -> None:
        for name in names:
            self._world.outbox.put(self._topics.of(PAUSE, name), Pause(paused=name in self._pauses))

    def _pick(self, fault: faults.JobFault) -> dict[str, Job]:
        """The named jobs; or some at random, most likely of those that robots are on."""
        sent = self._world.shipments.sent
        names = [name for name in fault.jobs if name in sent]
        if not fault.jobs:
            held = sorted(sent.keys() & {body.task for body in self._world.physics.bodies.values()})
            for _ in range(fault.count if sent else 0):
                among = held if held and self._random.random() < 0.7 else sorted(sent)
                names.append(self._random.choice(among))
        return {name: sent[name] for name in names}

    def _changed(self, job: Job) -> Job:
        """It ends at a stop of some other job, or else has a higher priority."""
        last, sent = job.stops[-1], self._world.shipments.sent
        places = {(stop.x, stop.y) for other in sent.values() for stop in other.stops}
        places -= {(stop.x, stop.y) for stop in job.stops}
        if not places or self._random.random() < 0.25:
            return replace(job, priority=min(job.priority + 1, MAX_PRIORITY))
        x, y = self._random.choice(sorted(places))
        return replace(job, stops=(*job.stops[:-1], replace(last, x=x, y=y)))


class Unloader:
    """Takes the load off a robot that has been left with it for `seconds`, and tells it so."""

    def __init__(self, world: World, topics: Topics, seconds: float) -> None:
        self._world = world
        self._topics = topics
        self._seconds = seconds
        self._since: dict[tuple[str, str | None], float] = {}

    def look(self) -> None:
        world, loads = self._world, self._world.shipments.loads
        before, self._since = self._since, {}
        for robot, body in world.physics.bodies.items():
            state = world.states.get(robot)
            if state is None or state.load is None or body.task is not None:
                continue
            token = state.load.token
            since = self._since[robot, token] = before.get((robot, token), world.time)
            # A load that a fault put there is the fault's to take off.
            if world.time < since + self._seconds or loads.carried.get(body) == "":
                continue
            loads.unload(body)
            if token is not None and token != loads.answered.get(robot):
                loads.answered[robot] = token
                world.outbox.put(self._topics.of(UNLOAD, robot), Unloaded(token=token))
