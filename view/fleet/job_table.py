"""The page's table of jobs. A page asks for a few rows at a time, however long the queue is."""

from collections.abc import Callable, Iterable, Sequence
from itertools import chain, islice
from typing import Annotated, Literal, TypeVar

from msgspec import Meta, Struct

from ...broker.geometry import Point
from ...broker.jobs.ledger import MOST_RECORDS, Ledger
from ...broker.jobs.rules import Key
from .jobs import JobReader, JobStatus
from .needs import Need
from .onlooker import Onlooker

PAGE_ROWS = 50
STATES = ("active", "waiting", "failed", "done")
_LOOKED_AT = 20
_MOST_NEEDS = 3

Row = TypeVar("Row")


class JobQuery(Struct, frozen=True):
    """The rows from `start` on, among those in `state` whose job or robot has `search` in it."""

    state: Literal["", "active", "waiting", "failed", "done"] = ""
    search: str = ""
    start: Annotated[int, Meta(ge=0)] = 0


class JobLine(Struct):
    """A job that is `listed` can be cancelled, or cleared if it has ended."""

    name: str
    status: JobStatus
    listed: bool


class JobPage(Struct):
    lines: list[JobLine]
    start: int
    total: int
    size: int = PAGE_ROWS


def page_of(rows: Sequence[Row], start: int, line_of: Callable[[Row], JobLine]) -> JobPage:
    """Past the end, as when the table has shrunk, it is the last page."""
    start = min(start, max(len(rows) - 1, 0) // PAGE_ROWS * PAGE_ROWS)
    return JobPage([*map(line_of, rows[start : start + PAGE_ROWS])], start, len(rows))


def has_text(search: str, name: str, robots: Iterable[str]) -> bool:
    """`search` has been case-folded."""
    return search in name.casefold() or any(search in robot.casefold() for robot in robots)


class _Results:
    """The ended jobs by state. It is kept up name by name, since a picture cannot afford a scan."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._numbers: dict[str, dict[Key, int]] = {"failed": {}, "done": {}}
        self._keys: dict[str, tuple[Key, ...]] = {}
        self._changed: set[str] = set()
        ledger.on_change = self._note_change

    def count(self, state: str) -> int:
        self._catch_up()
        return len(self._numbers[state]) + len(self._refusals(state))

    def newest_first(self, state: str) -> list[Key]:
        self._catch_up()
        numbers = self._numbers[state]
        return self._refusals(state) + sorted(numbers, key=numbers.__getitem__, reverse=True)

    def _refusals(self, state: str) -> list[Key]:
        """Those that no robot has reported yet."""
        refused = self._ledger.refused if state == "failed" else ()
        return [key for key in refused if key not in self._ledger.entries]

    def _note_change(self, name: str) -> None:
        # Names must not pile up while no page is open.
        if len(self._changed) >= MOST_RECORDS:
            self._catch_up()
        self._changed.add(name)

    def _catch_up(self) -> None:
        ledger = self._ledger
        for name in self._changed:
            for key in self._keys.pop(name, ()):
                for numbers in self._numbers.values():
                    numbers.pop(key, None)
            for key in ledger.versions(name):
                self._keys[name] = ledger.versions(name)
                if (report := ledger.progress(key)) is not None:
                    state = "failed" if report.lost and name not in ledger.jobs else report.state
                    if state in self._numbers:
                        self._numbers[state][key] = report.number
        self._changed.clear()


class JobTable:
    """Active jobs come first, then the waiting ones in turn, and then results, the newest first."""

    def __init__(self, fleet: Onlooker) -> None:
        self._fleet = fleet
        self._results = _Results(fleet.ledger)

    def counts(self) -> dict[str, int]:
        ledger, active = self._fleet.ledger, self._active(self._reader())
        waiting = ledger.waiting - (len(active) - len(ledger.open))
        ended = {state: self._results.count(state) for state in ("failed", "done")}
        return {"active": len(active), "waiting": waiting, **ended}

    def page(self, query: JobQuery) -> JobPage:
        reader, search = self._reader(), query.search.casefold()
        states = (query.state,) if query.state else STATES
        keys = [*chain.from_iterable(self._keys(reader, state) for state in states)]
        if search:
            keys = [key for key in keys if has_text(search, key[0], self._robots(reader, key))]
        return page_of(keys, query.start, lambda key: self._line(reader, key))

    def first_lines(self) -> list[JobLine]:
        """A page of each state."""
        reader = self._reader()
        keys = (key for state in STATES for key in islice(self._keys(reader, state), PAGE_ROWS))
        return [self._line(reader, key) for key in keys]

    def stops(self) -> list[Point]:
        """Those of the active jobs, and of the next in turn."""
        reader, jobs = self._reader(), self._fleet.ledger.jobs
        keys = [*self._active(reader), *islice(self._keys(reader, "waiting"), _LOOKED_AT)]
        listed = (jobs[name] for name, _ in keys if name in jobs)
        return sorted({(stop.x, stop.y) for one in listed for stop in one.job.stops})

    def needs(self) -> list[Need]:
        """The latest failures that nobody has cleared, and jobs that stall at the queue's head."""
        reader = self._reader()
        failed = islice(self._keys(reader, "failed"), PAGE_ROWS)
        uncleared = filter(self._is_listed, failed)
        needs = [
            Need(
                f"Job {key[0]} failed: {reader.one(key).get('reason')}",
                "Clear it from the table, and add it anew if it is still wanted.",
            )
            for key in islice(uncleared, _MOST_NEEDS)
        ]
        stalled: dict[str, str] = {}
        for key in islice(self._keys(reader, "waiting"), _LOOKED_AT):
            if reason := reader.one(key).get("reason"):
                stalled.setdefault(reason, key[0])
        for reason, name in islice(stalled.items(), _MOST_NEEDS):
            remedy = "Start a robot that can do it, or cancel it."
            needs.append(Need(f"Job {name} cannot start: {reason}", remedy))
        return needs

    def _reader(self) -> JobReader:
        fleet = self._fleet
        return JobReader(fleet.ledger, fleet.store, fleet.states, deserted=False)

    def _keys(self, reader: JobReader, state: str) -> Iterable[Key]:
        if state == "active":
            return self._active(reader)
        if state == "waiting":
            queue = self._fleet.ledger.queue()
            return (listed.key for listed in queue if listed.key[0] not in reader.holders)
        return self._results.newest_first(state)

    def _active(self, reader: JobReader) -> list[Key]:
        ledger = self._fleet.ledger
        held = (ledger.jobs[name] for name in reader.holders if name in ledger.jobs)
        return sorted([*ledger.open, *(one.key for one in held if ledger.is_waiting(one))])

    def _robots(self, reader: JobReader, key: Key) -> Iterable[str]:
        report = self._fleet.ledger.progress(key)
        return (
            report.robots
            if report and report.state != "waiting"
            else reader.holders.get(key[0], ())
        )

    def _is_listed(self, key: Key) -> bool:
        ledger = self._fleet.ledger
        if (listed := ledger.jobs.get(key[0])) is not None:
            return listed.key == key or key in ledger.open
        report = ledger.progress(key)
        return key in ledger.refused or (report is not None and report.lost)

    def _line(self, reader: JobReader, key: Key) -> JobLine:
        return JobLine(key[0], reader.one(key), self._is_listed(key))
