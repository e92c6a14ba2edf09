"""The SQLite file. Each write is one transaction, so a kill leaves it whole."""

import secrets
import sqlite3
from collections.abc import Generator
from contextlib import closing, contextmanager
from pathlib import Path

import msgspec
from msgspec.structs import astuple

from ...broker.errors import InputError, NashfleetError
from ...broker.messages import FloorPart
from .records import PERIOD_SECONDS, Changes, History, JobRecord

FORMAT_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"Nash")
_SCHEMA = f"""
PRAGMA auto_vacuum = FULL;
BEGIN;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE about (fleet TEXT, writer TEXT, floor BLOB, trimmed_before REAL);
INSERT INTO about DEFAULT VALUES;
CREATE TABLE jobs (
    name TEXT, fingerprint INTEGER, sending INTEGER, stamp REAL, state TEXT, changed REAL,
    robots TEXT, stops TEXT, reason TEXT, reported_by TEXT, sent REAL, started REAL, ended REAL,
    PRIMARY KEY (name, fingerprint, sending, stamp));
CREATE INDEX jobs_by_change ON jobs (changed);
CREATE TABLE watches (start REAL PRIMARY KEY, until REAL);
CREATE TABLE robot_time (period INTEGER, robot TEXT, activity TEXT, seconds REAL,
    PRIMARY KEY (period, robot, activity)) WITHOUT ROWID;
CREATE TABLE waits (period INTEGER, x INTEGER, y INTEGER, seconds REAL,
    PRIMARY KEY (period, x, y)) WITHOUT ROWID;
COMMIT;
"""
# A record with no stamp is about the latest sending of its number. A result stands when the store
# forgets it, and each time stays as it was first known.
_PUT_JOB = """
INSERT INTO jobs VALUES (?1, ?2, ?3, coalesce(?4, (
        SELECT max(stamp) FROM jobs WHERE (name, fingerprint, sending) = (?1, ?2, ?3)
    ), 0), ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13)
ON CONFLICT (name, fingerprint, sending, stamp) DO UPDATE SET
    state = excluded.state, changed = excluded.changed, robots = excluded.robots,
    reason = excluded.reason, reported_by = excluded.reported_by, ended = excluded.ended,
    stops = coalesce(stops, excluded.stops), sent = coalesce(sent, excluded.sent),
    started = coalesce(started, excluded.started)
WHERE state != 'done' AND (state != 'failed' OR excluded.state IN ('active', 'done'))
"""
_ADD_SECONDS = """
INSERT INTO {} VALUES (?, ?, ?, ?)
ON CONFLICT (period, {}) DO UPDATE SET seconds = seconds + excluded.seconds
"""
_OLDEST_PERIOD = f"""
SELECT min(period) FROM (SELECT CAST(min(changed) / {PERIOD_SECONDS} AS INTEGER) AS period FROM jobs
    UNION SELECT min(period) FROM robot_time UNION SELECT min(period) FROM waits)
"""


class HistoryFile:
    """Opens or starts the history of `fleet`, which it keeps within `most_bytes`.

    With no `path` it is in memory. The last to open a file is its one writer.
    """

    def __init__(self, path: Path | None, fleet: str, most_bytes: float) -> None:
        self._path, self._most_bytes, self._writer = path, most_bytes, secrets.token_hex(8)
        with _explained(path, "open", InputError):
            self._db = sqlite3.connect(
                path.absolute() if path else ":memory:", check_same_thread=False
            )
            try:
                self._claim(fleet)
            except BaseException:
                self._db.close()
                raise

    def close(self) -> None:
        self._db.close()

    def unended_jobs(self) -> list[JobRecord]:
        with _explained(self._path, "read", InputError):
            return _jobs(self._db, "WHERE state IN ('waiting', 'active')")

    def write(self, changes: Changes) -> None:
        """All of them, or with a `NashfleetError` none."""
        with _explained(self._path, "write", NashfleetError), self._db as db:
            db.execute("BEGIN IMMEDIATE")
            if _value(db, "SELECT writer FROM about") != self._writer:
                raise NashfleetError(f"another `view` has taken over the history {self._path}")
            db.executemany(_PUT_JOB, map(astuple, changes.jobs))
            db.executemany("REPLACE INTO watches VALUES (?, ?)", changes.watches.items())
            for statement, sums in (
                (_ADD_SECONDS.format("robot_time", "robot, activity"), changes.robot_seconds),
                (_ADD_SECONDS.format("waits", "x, y"), changes.wait_seconds),
            ):
                db.executemany(statement, [(*key, seconds) for key, seconds in sums.items()])
            if changes.floor is not None:
                db.execute("UPDATE about SET floor = ?", [msgspec.json.encode(changes.floor)])
            while self._used_bytes() > self._most_bytes and self._drop_oldest_period():
                pass

    def read(self) -> History:
        return _read(self._db)

    def _claim(self, fleet: str) -> None:
        with self._db as db:
            if not _value(db, "SELECT count(*) FROM sqlite_master"):
                db.executescript(_SCHEMA)
            _check_format(db, self._path)
            if (owner := _value(db, "SELECT fleet FROM about")) not in (None, fleet):
                raise InputError(f"{self._path} is the history of the fleet {owner}, not {fleet}")
            db.execute("UPDATE about SET fleet = ?, writer = ?", (fleet, self._writer))

    def _used_bytes(self) -> int:
        pages, free, size = (
            self._db.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("page_count", "freelist_count", "page_size")
        )
        return (pages - free) * size

    def _drop_oldest_period(self) -> bool:
        db, period = self._db, _value(self._db, _OLDEST_PERIOD)
        if not isinstance(period, int):
            return False
        end = (period + 1) * PERIOD_SECONDS
        db.execute("DELETE FROM jobs WHERE changed < ?", [end])
        db.execute("DELETE FROM watches WHERE until <= ?", [end])
        for table in ("robot_time", "waits"):
            db.execute(f"DELETE FROM {table} WHERE period <= ?", [period])
        db.execute("UPDATE about SET trimmed_before = ?", [end])
        return True


def read_history(path: Path) -> History:
    """It may be in use. The file is opened to write, since that is how a cut write is undone."""
    if not path.is_file():
        raise InputError(f"there is no history at {path}; `nashfleet view --history` keeps one")
    with _explained(path, "read", InputError), closing(sqlite3.connect(path.absolute())) as db:
        db.execute("BEGIN")
        _check_format(db, path)
        return _read(db)


def _read(db: sqlite3.Connection) -> History:
    fleet, floor, cut = db.execute("SELECT fleet, floor, trimmed_before FROM about").fetchone()
    robots: dict[str, dict[str, float]] = {}
    for robot, activity, seconds in db.execute(
        "SELECT robot, activity, sum(seconds) FROM robot_time GROUP BY robot, activity"
    ):
        robots.setdefault(robot, {})[activity] = seconds
    waits = db.execute("SELECT x, y, sum(seconds) FROM waits GROUP BY x, y")
    watches = "SELECT max(start, ?1), until FROM watches WHERE until >= ?1 ORDER BY start"
    return History(
        fleet=fleet or "",
        jobs=_jobs(db, "ORDER BY coalesce(sent, changed), rowid"),
        watches=db.execute(watches, [cut or 0]).fetchall(),
        robot_seconds=robots,
        wait_seconds={(x, y): seconds for x, y, seconds in waits},
        floor=floor and msgspec.json.decode(floor, type=FloorPart),
        trimmed=cut is not None,
    )


def _jobs(db: sqlite3.Connection, clause: str) -> list[JobRecord]:
    return [JobRecord(*row) for row in db.execute(f"SELECT * FROM jobs {clause}")]


def _value(db: sqlite3.Connection, query: str) -> object:
    return db.execute(query).fetchone()[0]


def _check_format(db: sqlite3.Connection, path: Path | None) -> None:
    if _value(db, "PRAGMA application_id") != _APPLICATION_ID:
        raise InputError(f"{path} is not a nashfleet history")
    if (version := _value(db, "PRAGMA user_version")) != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release of nashfleet reads version "
            f"{FORMAT_VERSION}"
        )


@contextmanager
def _explained(path: Path | None, verb: str, kind: type[NashfleetError]) -> Generator[None]:
    try:
        yield
    except (sqlite3.Error, msgspec.DecodeError) as error:
        raise kind(f"cannot {verb} the history {path}: {error}") from None
