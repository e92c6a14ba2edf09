"""The file in which an agent keeps what must outlive a power cut."""

import sqlite3
from collections.abc import Generator, Iterator, MutableMapping
from contextlib import closing, contextmanager
from pathlib import Path
from time import monotonic, time

from ...broker.errors import InputError
from ...broker.logs import LogThrottle
from ..fleet.host import Host

FILE_NAME = "state.sqlite3"
_VERSION = 1


class StateFile(MutableMapping[str, bytes]):
    """Payloads by topic. A change is on the disk when it returns; a failing disk is only logged."""

    def __init__(self, database: sqlite3.Connection, path: Path) -> None:
        self._database = database
        self._throttle = LogThrottle(60.0, lambda: {"file": str(path)})
        # The lock is held until the agent ends, so that two cannot share the file.
        database.execute("PRAGMA locking_mode = EXCLUSIVE")
        if (version := database.execute("PRAGMA user_version").fetchone()[0]) > _VERSION:
            raise InputError(f"{path} has version {version}, and this release reads {_VERSION}")
        database.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
            "CREATE TABLE IF NOT EXISTS retained (topic TEXT PRIMARY KEY, payload BLOB NOT NULL);"
            f"PRAGMA user_version = {_VERSION};"
        )
        self._payloads = dict[str, bytes](database.execute("SELECT topic, payload FROM retained"))

    def __getitem__(self, topic: str) -> bytes:
        return self._payloads[topic]

    def __setitem__(self, topic: str, payload: bytes) -> None:
        self._payloads[topic] = payload
        self._write("REPLACE INTO retained VALUES (?, ?)", topic, payload)

    def __delitem__(self, topic: str) -> None:
        del self._payloads[topic]
        self._write("DELETE FROM retained WHERE topic = ?", topic)

    def __iter__(self) -> Iterator[str]:
        return iter(self._payloads)

    def __len__(self) -> int:
        return len(self._payloads)

    def _write(self, statement: str, *values: str | bytes) -> None:
        try:
            self._database.execute(statement, values)
        except sqlite3.Error as error:
            self._throttle.warn(monotonic(), "cannot keep its state", cause=str(error))


@contextmanager
def open_host(state_dir: str | Path | None, require_floor: bool) -> Generator[Host]:
    """The host of an agent that runs in real time. The folder is made if it is missing."""
    if state_dir is None:
        yield Host(None, require_floor, time)
        return
    path = Path(state_dir, FILE_NAME)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        database = sqlite3.connect(path, timeout=1.0, isolation_level=None)
    except (OSError, ValueError, sqlite3.Error) as error:
        raise InputError(f"cannot keep the agent's state in {state_dir}: {error}") from None
    with closing(database):
        try:
            storage = StateFile(database, path)
        except sqlite3.Error as error:
            busy = error.sqlite_errorcode == sqlite3.SQLITE_BUSY
            cause = "another agent is using it; give each its own folder" if busy else error
            raise InputError(f"cannot keep the agent's state in {path}: {cause}") from None
        yield Host(storage, require_floor, time)
