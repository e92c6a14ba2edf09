"""The world's tasks: their dynamics, the bodies that serve them and the records that it writes."""

import random
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any

from ...broker.geometry import Point
from ...broker.messages import Config, Task
from ...broker.node import Post
from ...broker.topics import Topics
from ..physics.body import SimulatedBody
from .dynamics import Dynamics, Metrics

# What a broken sensor makes of the named task's record; None says nothing.
Distortion = Callable[[str, Task], Task | None]
_TTL_LEASES = 5


@dataclass(slots=True, eq=False)
class ActiveTask:
    dynamics: Dynamics
    gamma: float
    topic: str
    assigned: dict[SimulatedBody, None] = field(default_factory=dict[SimulatedBody, None])
    published: Task | None = None
    # The lowest urgent signal that was published since a check last set it back, and before.
    lowest: float = 1.0
    lowest_before: float = 1.0

    @property
    def signal(self) -> float:
        """The dynamics' signal, kept within what a message may hold."""
        return min(max(float(self.dynamics.signal), 0.0), 1.0)

    @property
    def place(self) -> Point | None:
        """Where its work is, if that is one place."""
        marks = self.dynamics.marks()
        return marks[0].position if len(marks) == 1 else None


class ActiveTasks:
    """`entries` holds the tasks that exist now."""

    def __init__(self, config: Config, topics: Topics) -> None:
        self.entries: dict[str, ActiveTask] = {}
        self.distortions: list[tuple[str | None, Distortion]] = []
        self.changed = False
        self.config = config
        self._topics = topics
        self._ever: list[Dynamics] = []
        self._vanished: list[str] = []
        # Bodies on tasks that somebody else publishes, or that may yet come back.
        self._elsewhere: dict[SimulatedBody, None] = {}

    def appear(self, name: str, kind: type[Dynamics], gamma: float, params: Any) -> None:
        if name not in self.entries:
            rng = random.Random(f"{self.config.seed}/task/{name}")
            dynamics = kind(name, params, self.config, rng)
            self.entries[name] = ActiveTask(dynamics, gamma, self._topics.task(name))
            self._ever.append(dynamics)
            for body in [body for body in self._elsewhere if body.task == name]:
                self.assign(body, name)

    def vanish(self, name: str) -> None:
        if name in self.entries:
            for body in list(self.entries[name].assigned):
                self.assign(body, None)
            self._vanished.append(self.entries.pop(name).topic)

    def assign(self, body: SimulatedBody, task: str | None) -> None:
        """Follow a robot's own choice. What it carried for its last task goes back."""
        entry = self.entries.get(body.task or "")
        if entry is not None and body in entry.assigned:
            del entry.assigned[body]
            entry.dynamics.release(body)
        self._elsewhere.pop(body, None)
        body.task, body.load, body.reading = task, None, {}
        if task is not None:
            (self.entries[task].assigned if task in self.entries else self._elsewhere)[body] = None

    def step(self, time: float, bodies: Collection[SimulatedBody]) -> None:
        for entry in self.entries.values():
            dynamics = entry.dynamics
            for body in entry.assigned:
                body.reading = dynamics.serve(body, time)
            dynamics.step(time, bodies)

    def publish(self, posts: list[Post], everything: bool) -> None:
        """Post the records that changed, or all of them."""
        posts.extend((topic, None, True) for topic in self._vanished)
        self._vanished, self.changed = [], False
        for name, entry in self.entries.items():
            task = self.record(entry)
            for target, distort in self.distortions:
                if task is not None and target in (None, name):
                    task = distort(name, task)
            if task is not None and (everything or task != entry.published):
                entry.published = task
                entry.lowest = min(entry.lowest, task.urgent_signal(self.config.rules.urgency))
                posts.append((entry.topic, task, True))

    def record(self, entry: ActiveTask) -> Task:
        dynamics = entry.dynamics
        return Task(
            signal=entry.signal,
            gamma=entry.gamma,
            kind=dynamics.kind,
            params=dynamics.published(),
            waiting=float(dynamics.waiting),
            ttl=_TTL_LEASES * self.config.rules.lease,
        )

    def finished(self) -> bool:
        for entry in self.entries.values():
            if not entry.dynamics.finished:
                return False
        return bool(self.entries)

    def metrics(self) -> Metrics:
        metrics: Metrics = {}
        for kind in dict.fromkeys(type(dynamics) for dynamics in self._ever):
            metrics |= kind.metrics([task for task in self._ever if type(task) is kind])
        return metrics
