"""Whether the robot has a load, by what its body senses and by what it has performed."""

from collections.abc import Iterable

from msgspec.structs import replace

from ....broker.causes import Cause
from ....broker.jobs.rules import Key, is_open, key_of, supersedes
from ....broker.messages import Job, Load, Progress, Stop, Unloaded
from ...progress.reason import Reason


def changes_of_load(stops: Iterable[Stop]) -> list[bool]:
    """In order: True for each stop that picks, and False for each that drops."""
    actions = (stop.action for stop in stops if stop.action)
    return [one.startswith("pick") for one in actions if one.startswith(("pick", "drop"))]


def needs_an_empty_robot(job: Job) -> bool:
    return changes_of_load(job.stops)[:1] == [True]


class LoadTracker:
    """`picked` is a load that the robot took on and has not seen go.

    A body that never reports `carrying` looks empty, so it is believed only once it is known to
    sense loads.
    """

    def __init__(self) -> None:
        self.picked: Load | None = None
        self._carrying = self._senses = False
        self._unloaded: str | None = None
        self._past: dict[tuple[Key, int], Progress] = {}

    @property
    def load(self) -> Load | None:
        return self.picked or (Load(sensed=True) if self._carrying else None)

    def reason(self, robot: str) -> Reason:
        what = f"the load of job {self.picked.job}" if self.picked else "a load"
        remedy = "" if self._carrying else f", and then `nashfleet unload {robot}`"
        return Reason(Cause.LOADED, f"it has {what}, so it picks no other; take it off{remedy}")

    def trust_the_body(self) -> None:
        self._senses = True

    def sense(self, carrying: bool) -> None:
        self._carrying = carrying
        if self.picked is None:
            return
        if carrying and not self.picked.sensed:
            self.picked, self._senses = replace(self.picked, sensed=True), True
        elif not carrying and self._senses:
            self.picked = None

    def expected(self, name: str, job: Job, token: str) -> Load | None:
        """What the robot may have if it vanishes during this job."""
        picks = any(changes_of_load(job.stops))
        return self.picked or (Load(name, token, self._senses) if picks else None)

    def perform(self, name: str, job: Job, index: int, token: str) -> None:
        """The action of that stop has been carried out."""
        done, rest = changes_of_load([job.stops[index]]), changes_of_load(job.stops[index + 1 :])
        if done == [True]:
            self.picked = Load(name, token, self._senses)
        elif done and rest[:1] != [False]:
            self.picked = None

    def finish(self, name: str) -> None:
        """The job is done. Whatever it leaves on the robot, its sender meant it to."""
        if self.picked is not None and self.picked.job == name:
            self.picked = None

    def hear(self, message: Unloaded, retained: bool) -> None:
        self._unloaded = message.token
        meant = self.picked is not None and message.token == self.picked.token
        if meant or (message.token is None and not retained):
            self.picked = None

    def remember(self, report: Progress) -> None:
        """A report on a job that this robot began. In the ledger a later sending may hide it."""
        sending = key_of(report), report.sending
        if (known := self._past.get(sending)) is None or supersedes(report, known):
            self._past[sending] = report

    def recall(self) -> None:
        """Once after a start: the last of those reports says what the robot was left with."""
        past, self._past = self._past.values(), {}
        last = max(past, key=lambda report: (is_open(report), report.number), default=None)
        if last is not None and last.load is not None and last.load.token != self._unloaded:
            self.picked, self._senses = last.load, self._senses or last.load.sensed
