"""A sweep's folder: its plan, and a line for each run, written as the run ends."""

import reprlib
import sys
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, Literal, cast

import msgspec
from msgspec import Struct

from ...broker.errors import InputError
from ..files.disk import writing
from ..files.loading import settings_of

PLAN_FILE = "sweep.json"
RUNS_FILE = "runs.jsonl"


class Case(Struct, frozen=True):
    """One policy with one value of each varied key. `scenario` is the resolved TOML."""

    policy: str
    varied: dict[str, str]
    scenario: str

    @property
    def label(self) -> str:
        return " ".join([self.policy, *(f"{key}={value}" for key, value in self.varied.items())])


class Plan(Struct, frozen=True, kw_only=True):
    v: Literal[1] = 1
    scenario: str
    seeds: list[int]
    cases: list[Case]


class Run(Struct, frozen=True, kw_only=True):
    """A run of the plan's case number `case`: what `run --json` prints, or why it failed.

    `release` names the code that made it. The first two releases left that out.
    """

    v: Literal[1] = 1
    case: int
    seed: int
    result: dict[str, Any] | None = None
    error: str | None = None
    release: str | None = None


class SweepStore:
    """The runs of one plan. A failed run is kept on file, but is tried again on resuming."""

    def __init__(self, directory: Path, plan: Plan, file: BinaryIO) -> None:
        self.plan = plan
        self._path = directory / RUNS_FILE
        self._file = file
        self._runs = {(run.case, run.seed): run for run in self._read() if run.result is not None}

    @property
    def runs(self) -> list[Run]:
        """The runs so far, by case and seed."""
        return [self._runs[key] for key in sorted(self._runs)]

    def missing(self) -> list[tuple[int, int]]:
        """The (case, seed) still to run, in an order that keeps the cases level."""
        cases = range(len(self.plan.cases))
        keys = ((case, seed) for seed in self.plan.seeds for case in cases)
        return [key for key in keys if key not in self._runs]

    def add(self, run: Run) -> None:
        line = msgspec.json.encode(run) + b"\n"
        with writing(self._path):
            while line:
                line = line[self._file.write(line) :]
        self._runs[run.case, run.seed] = run

    def _read(self) -> Generator[Run, None, None]:
        self._file.seek(0)
        data = self._file.read()
        *lines, torn = data.split(b"\n")
        seeds = set(self.plan.seeds)
        for number, line in enumerate(lines, 1):
            try:
                run = msgspec.json.decode(line, type=Run)
                if run.seed not in seeds or not 0 <= run.case < len(self.plan.cases):
                    raise ValueError("it is not a run of this sweep")
            except (msgspec.DecodeError, ValueError) as error:
                raise InputError(
                    f"{self._path}, line {number}: {error}; delete the line to repeat its run"
                ) from None
            yield run
        self._file.truncate(len(data) - len(torn))


@contextmanager
def open_sweep(directory: Path, plan: Plan) -> Generator[SweepStore, None, None]:
    """Start `plan` in a new or empty folder, or resume it in its own."""
    plan_path, draft = directory / PLAN_FILE, directory / f"{PLAN_FILE}.part"
    if directory.exists() and not directory.is_dir():
        raise InputError(f"--out {directory} is a file; name a folder")
    with writing(directory):
        directory.mkdir(parents=True, exist_ok=True)
        if not plan_path.exists():
            if any(path != draft for path in directory.iterdir()):
                raise InputError(f"{directory} holds other files; name a new or empty folder")
            draft.write_bytes(msgspec.json.format(msgspec.json.encode(plan)) + b"\n")
            draft.replace(plan_path)
        if difference := _difference(read_plan(directory), plan):
            raise InputError(
                f"{directory} holds a different sweep ({difference}); "
                "repeat its command to resume it, or name another folder"
            )
        file = (directory / RUNS_FILE).open("a+b", buffering=0)
    with file:
        _lock(file, directory)
        yield SweepStore(directory, plan, file)


def read_plan(directory: Path) -> Plan:
    try:
        return msgspec.json.decode((directory / PLAN_FILE).read_bytes(), type=Plan)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(
            f"{directory / PLAN_FILE} is damaged or from a later release ({error}); "
            "name another folder"
        ) from None


def _difference(stored: Plan, wanted: Plan) -> str | None:
    if stored.scenario != wanted.scenario:
        return f"of the scenario {stored.scenario!r}"
    if set(stored.seeds) != set(wanted.seeds):
        return "with other seeds"
    if [case.label for case in stored.cases] != [case.label for case in wanted.cases]:
        return "with other policies or varied values"
    for old, new in zip(stored.cases, wanted.cases, strict=True):
        if old.scenario != new.scenario:
            try:
                changes = _changes(settings_of(old.scenario), settings_of(new.scenario))
            except InputError as error:
                return f"with settings that this release cannot read: {error}"
            if change := next(changes, None):
                return f"with other settings: {change}"
    return None


def _changes(old: Any, new: Any, path: tuple[str, ...] = ()) -> Iterator[str]:
    """Each setting that differs, under the key that `--set` takes."""
    if old == new:
        return
    before, after = _entries(old), _entries(new)
    if before and after:
        for key in before | after:
            yield from _changes(before.get(key), after.get(key), (*path, key))
    else:
        yield f"{'.'.join(path)} was {_shown(old)} and is now {_shown(new)}"


def _entries(value: Any) -> dict[str, Any]:
    if isinstance(value, list | tuple):
        return {str(index): item for index, item in enumerate(cast(list[Any], value))}
    return cast(dict[str, Any], value) if isinstance(value, dict) else {}


def _shown(value: object) -> str:
    return "not set" if value is None else reprlib.repr(value)


def _lock(file: BinaryIO, directory: Path) -> None:
    if sys.platform == "win32":
        return
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(f"another sweep is writing to {directory}; wait for it to end") from None
    except OSError:
        pass  # Some network file systems have no locks.
