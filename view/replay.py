"""A recording, played in the live page with pause, seek and speed.

The file is read once, in the background, and what the page would have shown goes to a scratch
file. A seek is then one look-up, however long the recording is.
"""

import asyncio
import math
import tempfile
import time
from array import array
from bisect import bisect_right
from collections.abc import AsyncGenerator
from contextlib import asynccontextmanager
from pathlib import Path
from typing import IO

import msgspec
import zstandard

from ..broker.errors import InputError
from ..broker.messages import Message, State
from .fleet.job_table import JobLine, JobPage, JobQuery, has_text, page_of
from .fleet.model import FleetModel
from .fleet.onlooker import Onlooker
from .fleet.timeline import Event, Timeline
from .recording import read_recording, recorded_topics
from .server import Order, serve_page

SPEED_RANGE = (0.1, 100.0)
_PICTURE_SECONDS = 0.09
_SLICE_SECONDS = 0.01
# No robot's id holds a slash.
_PICTURES, _EVENTS, _JOBS = "/pictures", "/events", "/jobs"


@asynccontextmanager
async def serve_replay(
    path: Path | str, *, host: str = "127.0.0.1", port: int = 0
) -> AsyncGenerator[str]:
    """Serve the recording at `path`, and yield the page's URL. Playing starts when it is opened."""
    with tempfile.TemporaryFile() as scratch:
        player = _Player(_Reel(path, _Tracks(scratch)))
        async with serve_page(player, host, port) as url:
            reading = asyncio.create_task(player.reel.read())
            try:
                yield url
            finally:
                reading.cancel()
                await asyncio.wait([reading])


class _Tracks:
    """Named values that change with time, kept as JSON in a file."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._size = 0
        self._index: dict[str, tuple[array[float], array[int], array[int]]] = {}
        self._compress = zstandard.ZstdCompressor(level=1).compress

    def put(self, track: str, moment: float, value: object) -> None:
        self._file.seek(self._size)
        length = self._file.write(self._compress(msgspec.json.encode(value)))
        self._file.flush()
        moments, starts, lengths = self._index.setdefault(
            track, (array("d"), array("q"), array("q"))
        )
        moments.append(moment)
        starts.append(self._size)
        lengths.append(length)
        self._size += length

    def at(self, track: str, moment: float) -> msgspec.Raw | None:
        moments, starts, lengths = self._index.get(track, ((), (), ()))
        entry = bisect_right(moments, moment) - 1
        if entry < 0:
            return None
        self._file.seek(starts[entry])
        return msgspec.Raw(zstandard.decompress(self._file.read(lengths[entry])))


class _Reel:
    """Shows a recording to a fleet model, and keeps what it saw, from `start` to `end`."""

    def __init__(self, path: Path | str, tracks: _Tracks) -> None:
        self.tracks = tracks
        self._path, self._topics = path, recorded_topics(path)
        self.model = FleetModel(Onlooker(self._topics), Timeline())
        self.start = self.end = 0.0
        self.reading = True
        self.trouble: str | None = None
        self._pictured = -math.inf
        self._events: tuple[Event, ...] | None = None
        self._job_changes = (-1, -1)
        self._latest: dict[str, object] = {}

    async def read(self) -> None:
        moment = pause_at = 0.0
        try:
            for heard, topic, message in read_recording(self._path):
                if heard > moment >= self._pictured + _PICTURE_SECONDS:
                    self._keep_picture(moment)
                moment = heard
                self._take(moment, topic, message)
                if time.monotonic() >= pause_at:
                    await asyncio.sleep(0.001)
                    pause_at = time.monotonic() + _SLICE_SECONDS
            self._keep_picture(moment)
        except InputError as error:
            self.trouble = str(error)
        except OSError as error:
            self.trouble = f"cannot write the replay's scratch file: {error.strerror}"
        finally:
            self.reading = False

    def _take(self, moment: float, topic: str, message: Message | None) -> None:
        self.model.receive(topic, message, False)
        if isinstance(message, State):
            robot = self._topics.split(topic)[1]
            for track, value in (
                (robot, message.reasons),
                (f"{robot}/cannot", self.model.cannot(robot) or None),
            ):
                if value != self._latest.get(track):
                    self._latest[track] = value
                    self.tracks.put(track, moment, value)

    def _keep_picture(self, moment: float) -> None:
        self.model.tick(moment, moment - self.end)
        self.tracks.put(_PICTURES, moment, self.model.picture())
        if self._events is not self.model.journal.events:
            self._events = self.model.journal.events
            self.tracks.put(_EVENTS, moment, self._events)
        changes = self.model.ledger.changes, self.model.store.robot_changes
        if changes != self._job_changes:
            self._job_changes = changes
            self.tracks.put(_JOBS, moment, self.model.jobs.first_lines())
        if self._pictured < 0:
            self.start = moment
        self._pictured = self.end = moment


class _Player:
    """The one playhead, which all open pages share. It moves only while a page is looking."""

    def __init__(self, reel: _Reel) -> None:
        self.reel = reel
        self.timeline = reel.model.timeline
        self.floor = reel.model.floor
        self._time = 0.0
        self._speed = 1.0
        self._playing = True
        self._last_look: float | None = None

    def frame(self, selected: str) -> dict[str, object]:
        self._advance()
        reel = self.reel
        state = "down" if reel.trouble else "waiting" if reel.reading else "up"
        return {
            "picture": reel.tracks.at(_PICTURES, self._time),
            "events": reel.tracks.at(_EVENTS, self._time) or (),
            "reasons": reel.tracks.at(selected, self._time),
            "cannot": reel.tracks.at(f"{selected}/cannot", self._time) or (),
            "colours": list(reel.model.colours.items()),
            "link": (state, reel.trouble or ("Reading" if reel.reading else "Replay")),
            "buttons": (),
            "playback": {
                "time": self._time,
                "start": reel.start,
                "end": reel.end,
                "speed": self._speed,
                "playing": self._playing,
            },
        }

    def jobs(self, query: JobQuery) -> JobPage:
        """Of each state, a replay keeps only the first page."""
        kept = msgspec.json.decode(
            self.reel.tracks.at(_JOBS, self._time) or b"[]", type=list[JobLine]
        )
        lines = [
            line
            for line in kept
            if query.state in ("", line.status["state"])
            and has_text(query.search.casefold(), line.name, line.status["robots"])
        ]
        return page_of(lines, query.start, lambda line: line)

    async def obey(self, order: Order) -> None:
        self._advance()
        match order.action:
            case "pause":
                self._playing = False
            case "play":
                self._playing = True
                if self._is_over():
                    self._time = self.reel.start
            case "seek":
                self._move_to(order.value)
            case "speed":
                slowest, fastest = SPEED_RANGE
                if not slowest <= order.value <= fastest:
                    raise InputError(f"the speed must be from {slowest:g} to {fastest:g}")
                self._speed = order.value
            case _:
                raise InputError(f"a replay cannot {order.action[:20]!r}")

    def _advance(self) -> None:
        now = time.monotonic()
        if self._playing and self._last_look is not None:
            self._time += self._speed * min(now - self._last_look, 1.0)
        self._last_look = now
        self._move_to(self._time)
        if self._is_over():
            self._playing = False

    def _move_to(self, moment: float) -> None:
        self._time = min(max(moment, self.reel.start), self.reel.end)

    def _is_over(self) -> bool:
        return self._time >= self.reel.end and not self.reel.reading
