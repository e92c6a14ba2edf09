"""Jobs in the world: it sends the scenario's, carries out actions, and knows where each load is."""

import math
from collections.abc import Collection, Iterator

from ...broker.jobs.ledger import JOBS, Ledger
from ...broker.jobs.rules import Key, fingerprint
from ...broker.limits import MAX_JOBS, MAX_RESULTS
from ...broker.messages import Job, Mark, Motion, Perform, Performed, Progress
from ...broker.node import Post
from ...broker.topics import Topics
from ..physics.body import SimulatedBody
from .dynamics import Metrics
from .loads import Loads
from .outbox import Outbox
from .shipment import Shipment, Trip

# Team members stand this many spacings from a stop for each of them, at most.
_TEAM_REACH = 2.0
_MOST_MARKS = 200

# News takes time, in which a job may still begin or end as it was first sent.
_NEWS_SECONDS = 5.0


class Shipments:
    """`ledger` is what robots report, and `truths` what really happened.

    Each action takes `seconds`. `wrongs` collects the actions that should not have been performed,
    each as a check, a job and a text.
    """

    def __init__(self, topics: Topics, motion: Motion, outbox: Outbox) -> None:
        self.ledger = Ledger(topics)
        self.truths: dict[Key, Shipment] = {}
        self.sent: dict[str, Job] = {}
        self.loads = Loads()
        self.wrongs: list[tuple[str, str, str]] = []
        self.unreleased = 0
        self.seconds = 0.0
        self._topics = topics
        # A body that has arrived may be off by its noise, and may still roll a little.
        self._slack, self._spacing = 3 * motion.noise + 0.05, motion.spacing + motion.stopping_gap
        self._outbox = outbox
        self._stations: dict[tuple[float, float], Mark] = {}
        self._began: dict[SimulatedBody, tuple[str, float]] = {}
        self._listed: dict[str, Shipment] = {}
        self._trips: dict[SimulatedBody, tuple[Shipment, Trip]] = {}
        self._results: dict[SimulatedBody, Performed] = {}

    @property
    def in_use(self) -> bool:
        return bool(self.truths or self.unreleased)

    def send(self, name: str, job: Job, time: float) -> None:
        self.sent[name] = job
        self._outbox.put(self._topics.job(name), job)
        self._shipment(name, job, time)

    def withdraw(self, name: str) -> None:
        del self.sent[name]
        self._outbox.put(self._topics.job(name), None)

    def note(self, name: str, job: Job, time: float) -> None:
        """A job was published, by the world or by anybody else."""
        if (shipment := self._shipment(name, job, time)) is None:
            return
        before, self._listed[name] = self._listed.get(name), shipment
        if before is not shipment or job.sending > shipment.job.sending:
            shipment.sendings, shipment.replaces = shipment.sendings + 1, None
        if before is not None and before is not shipment:
            trip = before.trip or (before.replaces and before.replaces[0])
            shipment.replaces = trip and (trip, time)
        shipment.job = job

    def cancel(self, name: str, time: float) -> None:
        """A job was cleared, by the world or by anybody else."""
        self._outbox.discard(topic := self._topics.job(name))
        if topic not in self._outbox.said:
            self.sent.pop(name, None)
        listed = self._listed.pop(name, None)
        under_way = [self.truths.get(key) for key in self.ledger.open if key[0] == name]
        for shipment in filter(None, [listed, *under_way] if listed else ()):
            shipment.cleared_at, shipment.owed_since = time, None

    def farewell(self) -> list[Post]:
        """The results of its jobs go, or the next run would find them done."""
        topics: list[str] = []
        for (name, _), entry in self.ledger.entries.items():
            if self._topics.job(name) in self._outbox.said:
                topics += [self._topics.progress(holder, name) for holder in entry.holders]
        return [(topic, None, True) for topic in topics]

    def performed(self, body: SimulatedBody) -> Performed | None:
        return self._results.get(body)

    def of(self, body: SimulatedBody) -> Shipment | None:
        """The job that the body's robot is on."""
        return self._truth(body.task, body) if body.task and self.truths else None

    def is_performing(self, body: SimulatedBody) -> bool:
        order, result = body.command and body.command.perform, self._results.get(body)
        return order is not None and (result is None or result.token != order.token)

    def team_reach(self, job: Job) -> float:
        """How much farther from a stop the members of its team may stand."""
        return _TEAM_REACH * (job.team - 1) * self._spacing

    def waiting(self) -> Iterator[tuple[Key, Shipment]]:
        """The jobs that nobody has claimed, in turn."""
        keys = (listed.key for listed in self.ledger.queue())
        return ((key, self.truths[key]) for key in keys if key in self.truths)

    def step(self, time: float, bodies: Collection[SimulatedBody], slow: Collection[str]) -> None:
        for body in bodies:
            shipment, trip = self._trips.get(body, (None, None))
            if shipment and trip and body.command and body.task == shipment.name:
                trip.tended_at = time if trip.delivered_at is None else trip.tended_at
            order, result = body.command and body.command.perform, self._results.get(body)
            if order is None or (result is not None and result.token == order.token):
                continue
            if self._began.get(body, ("",))[0] != order.token:
                self._began[body] = (order.token, time)
                self.loads.begin(body, order.action)
            if time >= self._began[body][1] + self.seconds - 1e-9 and body.id not in slow:
                self._results[body] = Performed(order.token, self._perform(body, order, time))

    def reported(self, key: Key) -> Progress | None:
        return self.ledger.progress(key)

    def unended(self) -> list[Key]:
        """The jobs that are still wanted, and reported neither done nor failed."""
        waiting = [listed.key for listed in self.ledger.queue()]
        unheard = [(name, 0) for name in self.sent if name not in self.ledger.jobs]
        return [*waiting, *self.ledger.open, *unheard]

    def finished(self) -> bool:
        ledger = self.ledger
        return not (self.unreleased or ledger.waiting or ledger.open or self.unended())

    def marks(self) -> list[Mark]:
        return list(self._stations.values())

    def gauges(self) -> dict[str, float]:
        ledger = self.ledger
        return {"not begun (jobs)": ledger.waiting, "begun (jobs)": len(ledger.open)}

    def metrics(self) -> Metrics:
        words = {key: word.state for key in self.truths if (word := self.reported(key))}
        done = [self.truths[key] for key, state in words.items() if state == "done"]
        spans = [(t.released_at, t.deliveries[-1].tended_at) for t in done if t.deliveries]
        first = min((truth.released_at for truth in self.truths.values()), default=0.0)
        total = sum(end - start for start, end in spans)
        makespan = max(end for _, end in spans) - first if spans and self.finished() else None
        return {
            "jobs_done": len(done),
            "jobs_failed": sum(state == "failed" for state in words.values()),
            "service_mean": round(total / len(spans), 6) if spans else None,
            "makespan": makespan and round(makespan, 6),
        }

    def _shipment(self, name: str, job: Job, time: float) -> Shipment | None:
        key = name, fingerprint(job)
        if key not in self.truths and len(self.truths) < 10 * (MAX_JOBS + MAX_RESULTS):
            self.truths[key] = Shipment(name, job, time)
        for stop in job.stops:
            if len(self._stations) < _MOST_MARKS:
                self._stations[stop.x, stop.y] = Mark("station", (stop.x, stop.y), task=JOBS)
        return self.truths.get(key)

    def _truth(self, name: str, body: SimulatedBody) -> Shipment | None:
        """The version of a job that the body's robot has claimed, or else the latest."""
        for key in self.ledger.open:
            if key[0] == name and (word := self.reported(key)) and body.id in word.robots:
                return self.truths.get(key)
        if (sent := self.sent.get(name)) is not None and name not in self.ledger.jobs:
            return self.truths.get((name, fingerprint(sent)))
        key = self.ledger.key_for(name)
        return key and self.truths.get(key)

    def _perform(self, body: SimulatedBody, order: Perform, time: float) -> str | None:
        """Returns why the action fails, if it does."""
        truth, trip = self._trips.get(body, (None, None))
        if truth is None or truth.name != order.job or order.stop <= truth.actions[0]:
            truth, trip = self._truth(order.job, body), None
        if truth is None or order.stop not in (actions := truth.actions):
            return "the world knows of no such stop"
        job, stop = truth.job, truth.job.stops[order.stop]
        reach = stop.tolerance + self._slack + self.team_reach(job)
        if math.dist(body.position, (stop.x, stop.y)) > reach:
            return "the body is not at the stop"
        if earlier := actions[: actions.index(order.stop)]:
            if trip is None or body not in trip.visitors.get(earlier[-1], ()):
                return "the body has no load"
        else:
            trip = self._trip_to_join(truth, body, time)
        if trip is None or body in trip.visitors.setdefault(order.stop, []):
            self._wrong("job-twice", truth, f"an action of {truth.name} was performed twice")
            return "the station is empty"
        trip.visitors[order.stop].append(body)
        self._trips[body] = truth, trip
        if self.loads.complete(body, order.action, truth.name):
            self._wrong("job-stacked", truth, f"{body.id} picks {truth.name} onto another load")
        if order.stop == actions[-1] and len(trip.visitors[order.stop]) == job.team:
            trip.delivered_at = trip.tended_at = time
        return None

    def _trip_to_join(self, truth: Shipment, body: SimulatedBody, time: float) -> Trip | None:
        """For a first action: that of its team, or a new one if a sending allows it."""
        began_at = self._began[body][1]
        if truth.trips:
            trip = truth.trips[-1]
            crew = trip.visitors[truth.actions[0]]
            if body not in crew and len(crew) < truth.job.team:
                present = trip.tended_at >= began_at - _NEWS_SECONDS
                if present or truth.trip is trip:
                    return trip
        if len(truth.trips) >= max(truth.sendings, 1):
            return None
        if truth.replaces and truth.replaces[0].tended_at > truth.replaces[1] + _NEWS_SECONDS:
            self._wrong("job-twice", truth, f"{truth.name} was changed under way, and picked again")
        cleared = truth.name not in self._listed and truth.cleared_at
        if cleared and began_at > cleared + _NEWS_SECONDS:
            self._wrong("job-cancelled", truth, f"{truth.name} was begun after it was cancelled")
        truth.trips.append(Trip(truth.sendings, time))
        return truth.trips[-1]

    def _wrong(self, check: str, truth: Shipment, text: str) -> None:
        self.wrongs.append((check, truth.name, text))
