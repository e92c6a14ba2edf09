"""What an operator does to a running fleet."""

import random
from collections.abc import Iterator

from msgspec.structs import replace

from ...broker.limits import MAX_PRIORITY
from ...broker.messages import Job, Pause
from ...broker.topics import EVERYBODY, PAUSE, Topics
from ...world.world import World
from . import kinds as faults

# A fault's life: it acts, yields the robots that it hit, and heals when resumed.
Life = Iterator[list[str]]


class Operator:
    """Speaks through the world's connection, so its orders wait while the broker is away."""

    def __init__(self, world: World, topics: Topics) -> None:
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
        yield []
        for name, job in jobs.items() if isinstance(fault, faults.Cancel) else ():
            shipments.send(name, job, self._world.time)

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
