"""The topic table, from which subscriptions, decoding, access rules and the docs follow."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal
from urllib.parse import quote

import msgspec

from .errors import BadMessageError
from .geometry import Point
from .limits import MAX_MESSAGE_BYTES, check_id, is_id
from .messages import (
    Command,
    Config,
    FloorPart,
    Gone,
    Job,
    Message,
    Notice,
    Passage,
    Pause,
    Progress,
    Record,
    Scene,
    Sense,
    State,
    Task,
    Unloaded,
    Way,
)

ROOT = "nashfleet/v1"
DEFAULT_FLEET = "default"
CELL_METRES = 5.0
# In place of an id, for the whole fleet. No id starts like this.
EVERYBODY = "_all"
_ROUND_OFF = 1e-6
_MOST_CELLS = 100
_REMEMBERED = 512


@dataclass(frozen=True)
class Channel:
    """One row of the table. A robot writes only where `{robot}` is its own id."""

    pattern: str
    writer: Literal["world", "signals", "robot"]
    schema: type[Message]
    retained: bool


CONFIG = Channel("config", "world", Config, retained=True)
TASK = Channel("tasks/{task}", "signals", Task, retained=True)
# A topic for each connection: its Will clears this topic, and so can never undo a newer record.
RECORD = Channel("robots/{robot}/{link}", "robot", Record, retained=True)
# A real body retains its state, so that it stays an obstacle when it falls silent.
STATE = Channel("state/{robot}/{cell}", "robot", State, retained=False)
WAY = Channel("way/{robot}/{cell}", "robot", Way, retained=False)
PASSAGE = Channel("passage/{robot}/{cell}", "robot", Passage, retained=False)
FLOOR = Channel("floor/{part}", "signals", FloorPart, retained=True)
PAUSE = Channel("pause/{id}", "signals", Pause, retained=True)
GONE = Channel("gone/{id}", "signals", Gone, retained=True)
UNLOAD = Channel("unload/{id}", "signals", Unloaded, retained=True)
JOB = Channel("jobs/{job}", "signals", Job, retained=True)
PROGRESS = Channel("progress/{robot}/{job}", "robot", Progress, retained=True)
VOUCH = Channel("vouch/{robot}/{id}", "robot", Progress, retained=False)
SENSE = Channel("sense/{robot}", "world", Sense, retained=False)
COMMAND = Channel("command/{robot}", "robot", Command, retained=False)
SCENE = Channel("scene", "world", Scene, retained=False)
NOTICE = Channel("notices", "world", Notice, retained=False)
CHANNELS = (
    CONFIG,
    TASK,
    RECORD,
    STATE,
    WAY,
    PASSAGE,
    FLOOR,
    PAUSE,
    GONE,
    UNLOAD,
    JOB,
    PROGRESS,
    VOUCH,
    SENSE,
    COMMAND,
    SCENE,
    NOTICE,
)

_BY_FIRST_LEVEL = {channel.pattern.split("/")[0]: channel for channel in CHANNELS}
_SHAPES = {c.pattern: (c.pattern.split("/")[0], c.pattern.count("/")) for c in CHANNELS}
_DECODERS = {channel: msgspec.json.Decoder(channel.schema) for channel in CHANNELS}
_ENCODER = msgspec.json.Encoder()


class Topics:
    """The topics of one fleet."""

    def __init__(self, fleet: str = DEFAULT_FLEET) -> None:
        self.fleet = check_id(fleet, "fleet name")
        self.prefix = f"{ROOT}/{fleet}/"

    def of(self, channel: Channel, *names: str) -> str:
        """The channel's topic for `names`; a level left unnamed becomes the wildcard `+`."""
        first, variables = _SHAPES[channel.pattern]
        return self.prefix + "/".join((first, *names)) + "/+" * (variables - len(names))

    def task(self, name: str) -> str:
        """A task's topic. Its name may hold any text, so it is percent-encoded."""
        return self.of(TASK, quote(name, safe=""))

    def job(self, name: str) -> str:
        return self.of(JOB, quote(name, safe=""))

    def progress(self, robot: str, job: str) -> str:
        return self.of(PROGRESS, robot, quote(job, safe=""))

    def split(self, topic: str) -> tuple[Channel, str]:
        """The channel of one of this fleet's topics, and the robot or encoded task it names."""
        return _split(topic, len(self.prefix))

    def decode(self, topic: str, payload: bytes) -> Message | None:
        """Check and read what came off the wire. None stands for the empty, clearing payload."""
        levels = topic.removeprefix(self.prefix).split("/")
        channel = _BY_FIRST_LEVEL.get(levels[0]) if topic.startswith(self.prefix) else None
        if channel is None or len(levels) != channel.pattern.count("/") + 1:
            raise BadMessageError("not a topic of this fleet")
        if "{robot}" in channel.pattern and not is_id(levels[1]):
            raise BadMessageError("not a valid robot id")
        if len(payload) > MAX_MESSAGE_BYTES:
            raise BadMessageError(f"{len(payload)} bytes, over the limit of {MAX_MESSAGE_BYTES}")
        if not payload:
            return None
        try:
            return _DECODERS[channel].decode(payload)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            if channel is TASK and (task := _clamp_round_off(payload)):
                return task
            raise BadMessageError(str(error)[:200]) from None

    def around(self, channel: Channel, position: Point, reach: float) -> frozenset[str]:
        """Filters for every cell that lies within `reach` of `position` on both axes."""
        columns, rows = (
            range(int((axis - reach) // CELL_METRES), int((axis + reach) // CELL_METRES) + 1)
            for axis in position
        )
        if len(columns) * len(rows) > _MOST_CELLS:
            return frozenset({self.of(channel)})
        return _cells(self.of(channel, "+", ""), columns, rows)


@lru_cache(maxsize=_REMEMBERED)
def _split(topic: str, start: int) -> tuple[Channel, str]:
    first, _, rest = topic[start:].partition("/")
    return _BY_FIRST_LEVEL[first], rest.partition("/")[0]


@lru_cache(maxsize=_REMEMBERED // 8)
def _cells(start: str, columns: range, rows: range) -> frozenset[str]:
    return frozenset(f"{start}{x}_{y}" for x in columns for y in rows)


def _clamp_round_off(payload: bytes) -> Task | None:
    """The task, if all that is wrong with it is a signal or a wait a hair out of range."""
    try:
        fields = msgspec.json.decode(payload, type=dict[str, Any])
        for name, top in (("signal", 1.0), ("waiting", math.inf)):
            if isinstance(value := fields.get(name), float):
                clamped = min(max(value, 0.0), top)
                fields[name] = clamped if abs(clamped - value) <= _ROUND_OFF else value
        return msgspec.convert(fields, Task)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return None


def cell_of(position: Point | None) -> str:
    """The square of the map that a state is published under, so that peers hear only near ones."""
    if position is None:
        return "none"
    return f"{int(position[0] // CELL_METRES)}_{int(position[1] // CELL_METRES)}"


def cells_box(position: Point, reach: float) -> tuple[float, float, float, float]:
    """The left, bottom, right and top of the cells that lie within `reach` on both axes."""
    left, bottom = ((axis - reach) // CELL_METRES * CELL_METRES for axis in position)
    right, top = (((axis + reach) // CELL_METRES + 1) * CELL_METRES for axis in position)
    return left, bottom, right, top


def encode(message: Message | None) -> bytes:
    return b"" if message is None else _ENCODER.encode(message)


def is_about_jobs(topic: str) -> bool:
    return topic.split("/")[3:4] in (["jobs"], ["progress"])


def in_fetch_order(filters: Iterable[str]) -> list[str]:
    """A broker drops the end of a long fetch, so the jobs go last, between their two markers."""

    def rank(topic_filter: str) -> tuple[int, str]:
        among_jobs = 1 if "#" in topic_filter else 2 if "+" in topic_filter else 3
        return is_about_jobs(topic_filter) * among_jobs, topic_filter

    return sorted(filters, key=rank)


def matches(topic_filter: str, topic: str) -> bool:
    """Whether an MQTT filter, with its `+` and `#`, takes `topic`."""
    wanted, levels = topic_filter.split("/"), topic.split("/")
    if topic.startswith("$") and wanted[0] in ("+", "#"):
        return False
    if wanted[-1] == "#":
        wanted = wanted[:-1]
        levels = levels[: len(wanted)]
    return len(wanted) == len(levels) and all(
        want in ("+", level) for want, level in zip(wanted, levels, strict=True)
    )
