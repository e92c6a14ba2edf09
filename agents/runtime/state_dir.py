"""The file in which an agent keeps what must outlive a power cut."""

import sqlite3
import threading
from collections.abc import Generator, Iterator, MutableMapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from time import monotonic, time

from ...broker.errors import InputError
from ...broker.logs import LogThrottle
from ..fleet.host import Host

FILE_NAME = "state.sqlite3"
_VERSION = 1


class StateFile(MutableMapping[str, bytes]):
    """Payloads by topic. A thread writes the changes, so that a slow disk does not stall the robot.

    A failing disk is only logged.
    """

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
        self._unwritten: dict[str, bytes | None] = {}
        self._lock = threading.Lock()
        self._writer = ThreadPoolExecutor(1, "state")

    def __getitem__(self, topic: str) -> bytes:
        return self._payloads[topic]

    def __setitem__(self, topic: str, payload: bytes) -> None:
        self._payloads[topic] = payload
        self._change(topic, payload)

    def __delitem__(self, topic: str) -> None:
        del self._payloads[topic]
        self._change(topic, None)

    def __iter__(self) -> Iterator[str]:
        return iter(self._payloads)

    def __len__(self) -> int:
        return len(self._payloads)

    def sync(self) -> None:
        """Return once all changes so far are on the disk."""
        self._writer.submit(self._write).result()

    def close(self) -> None:
        self._writer.shutdown()

    def _change(self, topic: str, payload: bytes | None) -> None:
        with self._lock:
            if not self._unwritten:
                self._writer.submit(self._write)
            self._unwritten[topic] = payload

    def _write(self) -> None:
        with self._lock:
            changes, self._unwritten = self._unwritten, {}
        kept = [change for change in changes.items() if change[1] is not None]
        dropped = [(topic,) for topic, payload in changes.items() if payload is None]
        try:
            with self._database as database:
                database.executemany("REPLACE INTO retained VALUES (?, ?)", kept)
                database.executemany("DELETE FROM retained WHERE topic = ?", dropped)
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
        database = sqlite3.connect(path, timeout=1.0, check_same_thread=False)
    except (OSError, ValueError, sqlite3.Error) as error:
        raise InputError(f"cannot keep the agent's state in {state_dir}: {error}") from None
    with closing(database):
        try:
            storage = StateFile(database, path)
        except sqlite3.Error as error:
            busy = error.sqlite_errorcode == sqlite3.SQLITE_BUSY
            cause = "another agent is using it; give each its own folder" if busy else error
            raise InputError(f"cannot keep the agent's state in {path}: {cause}") from None
        with closing(storage):
            yield Host(storage, require_floor, time, storage.sync)
