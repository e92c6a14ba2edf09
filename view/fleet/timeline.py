"""What the page remembers of the past, in bounded memory: its charts and its list of events."""

import math
import secrets
from bisect import bisect_right
from collections.abc import Sequence

from msgspec import Struct

from .palette import natural_order

MAX_SAMPLES = 600
MAX_EVENTS = 100
_VALUES_PER_ANSWER = 20_000
_NAMED_ROBOTS = 3
_GATHER_SECONDS = 1.5


class Sample(Struct, frozen=True):
    time: float
    robots: int
    assigned: dict[str, int]
    signals: dict[str, float]
    gauges: dict[str, float]


class Event(Struct, frozen=True):
    time: float
    kind: str
    text: str


class Timeline:
    """Samples that thin out as time passes, and slide once they are `longest_step` apart.

    `era` changes whenever a page's copy stops being a start of this one.
    """

    def __init__(self, longest_step: float = math.inf) -> None:
        self._longest_step = longest_step
        self.clear()

    def clear(self) -> None:
        self.samples: list[Sample] = []
        self.era = secrets.token_hex(4)
        self._step = 0.1

    def is_due(self, time: float) -> bool:
        return not self.samples or time - self.samples[-1].time >= 0.95 * self._step

    def add(self, sample: Sample) -> None:
        self.samples.append(sample)
        if len(self.samples) <= MAX_SAMPLES:
            return
        if 2 * self._step > self._longest_step:
            del self.samples[0]
        else:
            del self.samples[1::2]
            self._step *= 2
            self.era = secrets.token_hex(4)

    def since(self, era: str, after: float) -> dict[str, object]:
        """The next of what a page lacks, which has the samples of `era` up to `after`."""
        first = bisect_right(self.samples, after, key=lambda s: s.time) if era == self.era else 0
        end, values = first, 0
        while end < len(self.samples) and values < _VALUES_PER_ANSWER:
            values += len(self.samples[end].signals) + len(self.samples[end].assigned)
            end += 1
        start = self.samples[0].time if self.samples else 0.0
        return {"era": self.era, "start": start, "samples": self.samples[first:end]}


class Journal:
    """The latest events. `events` is a new tuple after each change."""

    def __init__(self) -> None:
        self.events: tuple[Event, ...] = ()
        self._gathered: list[str] = []

    def add(self, event: Event) -> None:
        self.events = (*self.events[1 - MAX_EVENTS :], event)
        self._gathered = []

    def restamp(self, time: float) -> None:
        self.events = tuple(Event(time, event.kind, event.text) for event in self.events)

    def add_robots(self, time: float, kind: str, verb: str, robots: Sequence[str]) -> None:
        """Robots that come or go together share a line, so a large start hides nothing else."""
        if not robots:
            return
        earlier = self._gathered
        if earlier and self.events[-1].kind == kind:
            began = self.events[-1].time
            if time - began < _GATHER_SECONDS:
                self.events, time, robots = self.events[:-1], began, [*earlier, *robots]
        names = sorted(set(robots), key=natural_order)
        more = len(names) - _NAMED_ROBOTS
        listed = (
            ", ".join(names[:_NAMED_ROBOTS]) + f" and {more} more" if more > 1 else ", ".join(names)
        )
        self.add(Event(time, kind, f"{listed} {verb}"))
        self._gathered = names
