"""Jobs in the world: it sends the scenario's, carries out actions, and knows where each load is."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from ...broker.ledger import JOBS, Key, Ledger, fingerprint
from ...broker.limits import MAX_JOBS, MAX_RESULTS
from ...broker.messages import Job, Mark, Motion, Perform, Performed, Progress
from ...broker.node import Post
from ...broker.topics import Topics
from ..physics.body import SimulatedBody
from .dynamics import Metrics
from .outbox import Outbox

# Team members stand this many spacings from a stop for each of them, at most.
_TEAM_REACH = 2.0
_MOST_MARKS = 200


@dataclass(slots=True)
class Shipment:
    """`visitors` has, for each stop with an action, the bodies that performed it.

    It is `withdrawn` once its sender has cancelled it.
    """

    job: Job
    released_at: float
    visitors: dict[int, list[SimulatedBody]] = field(default_factory=dict[int, list[SimulatedBody]])
    delivered_at: float | None = None
    withdrawn: bool = False

    @property
    def actions(self) -> list[int]:
        return [index for index, stop in enumerate(self.job.stops) if stop.action is not None]


class Shipments:
    """`ledger` is what robots report, and `truths` what really happened.

    Each action takes `seconds`. `repeated` collects the jobs whose action was performed once too
    often, as when a robot comes to an empty station.
    """

    def __init__(self, topics: Topics, motion: Motion, outbox: Outbox) -> None:
        self.ledger = Ledger(topics)
        self.truths: dict[Key, Shipment] = {}
        self.sent: dict[str, Job] = {}
        self.repeated: list[str] = []
        self.unreleased = 0
        self.seconds = 0.0
        self._topics = topics
        # A body that has arrived may be off by its noise, and may still roll a little.
        self._slack, self._spacing = 3 * motion.noise + 0.05, motion.spacing + motion.stopping_gap
        self._outbox = outbox
        self._stations: dict[tuple[float, float], Mark] = {}
        self._began: dict[SimulatedBody, tuple[str, float]] = {}
        self._laden: set[SimulatedBody] = set()
        self._results: dict[SimulatedBody, Performed] = {}

    @property
    def in_use(self) -> bool:
        return bool(self.truths or self.unreleased)

    def send(self, name: str, job: Job, time: float) -> None:
        self.sent[name] = job
        self._outbox.put(self._topics.job(name), job)
        self.note(name, job, time)

    def withdraw(self, name: str) -> None:
        del self.sent[name]
        self._outbox.put(self._topics.job(name), None)

    def note(self, name: str, job: Job, time: float) -> None:
        """A job was published, by the world or by anybody else."""
        if len(self.truths) < 10 * (MAX_JOBS + MAX_RESULTS):
            self.truths.setdefault((name, fingerprint(job)), Shipment(job, time))
        for stop in job.stops:
            if len(self._stations) < _MOST_MARKS:
                self._stations[stop.x, stop.y] = Mark("station", (stop.x, stop.y), task=JOBS)

    def cancel(self, name: str) -> None:
        """A job was cleared, by the world or by anybody else."""
        self._outbox.discard(topic := self._topics.job(name))
        if topic not in self._outbox.said:
            self.sent.pop(name, None)
        if (truth := self._truth(name)) is not None:
            truth.withdrawn = True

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
        return self._truth(body.task) if body.task and self.truths else None

    def is_performing(self, body: SimulatedBody) -> bool:
        order, result = body.command and body.command.perform, self._results.get(body)
        return order is not None and (result is None or result.token != order.token)

    def may_be_laden(self, body: SimulatedBody) -> bool:
        """Whether it has begun a pick, and has completed no drop since."""
        return body in self._laden

    def team_reach(self, job: Job) -> float:
        """How much farther from a stop the members of its team may stand."""
        return _TEAM_REACH * (job.team - 1) * self._spacing

    def waiting(self) -> Iterator[tuple[Key, Shipment]]:
        """The jobs that nobody has claimed, in turn."""
        keys = (listed.key for listed in self.ledger.queue())
        return ((key, self.truths[key]) for key in keys if key in self.truths)

    def carries(self, body: SimulatedBody) -> bool:
        truth = self._truth(body.task or "")
        return (
            truth is not None
            and truth.delivered_at is None
            and any(body in bodies for bodies in truth.visitors.values())
        )

    def step(self, time: float, bodies: Collection[SimulatedBody], slow: Collection[str]) -> None:
        for body in bodies:
            order, result = body.command and body.command.perform, self._results.get(body)
            if order is None or (result is not None and result.token == order.token):
                continue
            if self._began.get(body, ("",))[0] != order.token:
                self._began[body] = (order.token, time)
                if order.action == "pick":
                    self._laden.add(body)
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
        spans = [(t.released_at, t.delivered_at) for t in done if t.delivered_at is not None]
        first = min((truth.released_at for truth in self.truths.values()), default=0.0)
        total = sum(end - start for start, end in spans)
        makespan = max(end for _, end in spans) - first if spans and self.finished() else None
        return {
            "jobs_done": len(done),
            "jobs_failed": sum(state == "failed" for state in words.values()),
            "service_mean": round(total / len(spans), 6) if spans else None,
            "makespan": makespan and round(makespan, 6),
        }

    def _truth(self, name: str) -> Shipment | None:
        listed = self.ledger.jobs.get(name)
        if listed is not None:
            return self.truths.get(listed.key)
        return next((self.truths.get(key) for key in self.ledger.open if key[0] == name), None)

    def _perform(self, body: SimulatedBody, order: Perform, time: float) -> str | None:
        """Returns why the action fails, if it does."""
        sent = self.sent.get(order.job)
        truth = self._truth(order.job) or (sent and self.truths[order.job, fingerprint(sent)])
        if truth is None or order.stop not in (actions := truth.actions):
            return "the world knows of no such stop"
        job, stop = truth.job, truth.job.stops[order.stop]
        reach = stop.tolerance + self._slack + self.team_reach(job)
        if math.dist(body.position, (stop.x, stop.y)) > reach:
            return "the body is not at the stop"
        earlier = actions[: actions.index(order.stop)]
        if earlier and body not in truth.visitors.get(earlier[-1], ()):
            return "the body has no load"
        visitors = truth.visitors.setdefault(order.stop, [])
        if body in visitors or len(visitors) >= job.team:
            self.repeated.append(order.job)
            return "the station is empty"
        visitors.append(body)
        if order.action == "drop":
            self._laden.discard(body)
        if order.stop == actions[-1] and len(visitors) == job.team:
            truth.delivered_at = time
        return None
