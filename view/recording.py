"""A run as an MCAP file: the fleet's messages, and the scene in Foxglove's schemas.

Each row of the topic table is one MCAP channel, whose messages are `{"topic": ..., "message": ...}`
with no "message" for a cleared topic. So channels do not multiply as robots come, go and move.
"""

import struct
import tempfile
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any, Self

import msgspec
import zstandard
from mcap import records
from mcap.exceptions import InvalidMagic, McapError
from mcap.stream_reader import StreamReader, breakup_chunk
from mcap.writer import MCAP0_MAGIC

from ..broker.errors import BadMessageError, InputError, NashfleetError
from ..broker.floors.parts import FloorReader
from ..broker.limits import MAX_TASKS
from ..broker.messages import Config, FloorPart, Mark, Message, Record, Scene
from ..broker.topics import CHANNELS, COMMAND, PASSAGE, SENSE, VOUCH, WAY, Channel, Topics
from .fleet.palette import task_colours
from .formats import foxglove
from .formats.flat_schema import flat_schema
from .formats.mcap_writer import McapWriter

FORMAT_VERSION = "1"
_UNWATCHED = (SENSE, COMMAND, WAY, PASSAGE, VOUCH)
WATCHED = tuple(channel for channel in CHANNELS if channel not in _UNWATCHED)

_METADATA = "nashfleet"
_FRAME, _ROBOTS, _PLACES, _WALLS = "/tf", "/scene/robots", "/scene/places", "/scene/floor"
# A chunk closes at the first of these, which bounds what a kill can lose.
_CHUNK_WORLD_SECONDS, _CHUNK_WALL_SECONDS, _CHUNK_BYTES = 2.0, 1.0, 2**20
_MAX_CHUNK_BYTES = 64 * 2**20


class _Entry(msgspec.Struct):
    topic: str
    message: msgspec.Raw = msgspec.Raw()


_ENTRY = msgspec.json.Decoder(_Entry)


class Recorder:
    """A node that writes what it hears to a new file, stamped with the world's time by `clock`."""

    def __init__(self, path: Path | str, topics: Topics, clock: Callable[[], float]) -> None:
        self.subscriptions = frozenset(topics.of(channel) for channel in WATCHED)
        self._path, self._topics, self._clock = Path(path), topics, clock
        self._names = {channel: _channel_name(topics, channel) for channel in WATCHED}
        self._files = ExitStack()
        self._writer: McapWriter | None = None
        self._failure: NashfleetError | None = None
        self._time = self._flush_by_world = self._flush_by_wall = 0.0
        self._config = Config()
        self._floors = FloorReader()
        self._colours: dict[str, str] = {}
        self._drawn: tuple[Config, list[Mark], dict[str, str]] | None = None

    def __enter__(self) -> Self:
        stamp = {"format_version": FORMAT_VERSION, "fleet": self._topics.fleet}
        with self._writing():
            file = self._files.enter_context(self._path.open("xb"))
            scratch = self._files.enter_context(tempfile.TemporaryFile(dir=self._path.parent))
            self._writer = McapWriter(
                file, scratch, records.Metadata(_METADATA, stamp), _channels(self._topics)
            )
        self._add(_FRAME, foxglove.frame())
        return self

    def __exit__(self, raised: type[BaseException] | None, *_: object) -> None:
        writer, self._writer = self._writer, None
        if writer is not None:
            with suppress(NashfleetError), self._writing():
                writer.finish()
                self._files.close()
        # A transport may have swallowed the error when `receive` raised it.
        if self._failure is not None and raised is None:
            raise self._failure

    def connect(self, now: float) -> None:
        return None

    def receive(self, topic: str, message: Message | None, retained: bool, now: float) -> None:
        # A retained record proves nothing, and a reader would take it for a live one.
        if self._writer is None or (retained and isinstance(message, Record)):
            return
        self._time = max(self._time, self._clock())
        entry = {"topic": topic} if message is None else {"topic": topic, "message": message}
        self._add(self._names[self._topics.split(topic)[0]], entry)
        if isinstance(message, Scene):
            self._draw(message)
        elif isinstance(message, Config):
            self._config = message
        elif isinstance(message, FloorPart):
            before = self._floors.floor
            self._floors.receive(self._topics.split(topic)[1], message)
            if (floor := self._floors.floor) is not None and floor is not before:
                self._add(_WALLS, foxglove.walls(floor, self._time))
        if (
            self._time >= self._flush_by_world
            or time.monotonic() >= self._flush_by_wall
            or self._writer.pending_bytes >= _CHUNK_BYTES
        ):
            with self._writing():
                self._writer.flush()
            self._flush_by_world = self._time + _CHUNK_WORLD_SECONDS
            self._flush_by_wall = time.monotonic() + _CHUNK_WALL_SECONDS

    def _draw(self, scene: Scene) -> None:
        if not scene.signals.keys() <= self._colours.keys():
            earlier = self._colours if len(self._colours) < MAX_TASKS else ()
            self._colours = task_colours([*earlier, *scene.signals])
        self._add(_ROBOTS, foxglove.robots(scene, self._config, self._colours))
        ground = (self._config, scene.marks, self._colours)
        if ground != self._drawn:
            self._drawn = ground
            self._add(_PLACES, foxglove.places(scene, self._config, self._colours))

    def _add(self, channel: str, value: object) -> None:
        assert self._writer is not None
        self._writer.add(channel, round(self._time * 1e9), msgspec.json.encode(value))

    @contextmanager
    def _writing(self) -> Generator[None]:
        try:
            yield
        except FileExistsError:
            raise InputError(
                f"{self._path} exists, and a recording never replaces a file"
            ) from None
        except OSError as error:
            self._writer = None
            with suppress(OSError):
                self._files.close()
            self._failure = NashfleetError(
                f"cannot write the recording {self._path}: {error.strerror or error}"
            )
            raise self._failure from None


def read_recording(path: Path | str) -> Iterator[tuple[float, str, Message | None]]:
    """The fleet's messages in order, as (world's time, topic, message or None if cleared).

    A file that was cut short simply ends early. Any other damage is an `InputError`.
    """
    with _opened(path) as (topics, rest):
        wanted = {_channel_name(topics, channel) for channel in WATCHED}
        numbers: set[int] = set()
        for record in rest:
            if isinstance(record, records.Message) and record.channel_id in numbers:
                entry = _ENTRY.decode(record.data)
                message = topics.decode(entry.topic, bytes(entry.message))
                yield record.log_time / 1e9, entry.topic, message
            elif isinstance(record, records.Channel) and record.topic in wanted:
                numbers.add(record.id)


def is_recording(path: Path) -> bool:
    """Whether it starts as an MCAP file does."""
    with suppress(OSError), path.open("rb") as file:
        return file.read(len(MCAP0_MAGIC)) == MCAP0_MAGIC
    return False


def recorded_topics(path: Path | str) -> Topics:
    """The topics of the fleet in a recording."""
    with _opened(path) as (topics, _):
        return topics


@contextmanager
def _opened(path: Path | str) -> Generator[tuple[Topics, Iterator[records.McapRecord]]]:
    try:
        with Path(path).open("rb") as file:
            rest = _records(file)
            yield _read_stamp(path, rest), rest
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read the recording {path}: {error.strerror or error}") from None
    except (McapError, BadMessageError, ValueError, struct.error, zstandard.ZstdError) as error:
        cause = str(error) or "a record runs past the end"
        raise InputError(f"the recording {path} is damaged: {cause}") from None


def _read_stamp(path: Path | str, rest: Iterator[records.McapRecord]) -> Topics:
    with suppress(InvalidMagic):
        for record in rest:
            if isinstance(record, records.Message):
                break
            if isinstance(record, records.Metadata) and record.name == _METADATA:
                version = record.metadata.get("format_version", "")
                if version != FORMAT_VERSION:
                    raise InputError(
                        f"{path} has format version {version[:20]!r}, and this release of "
                        f"nashfleet reads version {FORMAT_VERSION}"
                    )
                return Topics(record.metadata.get("fleet", ""))
    raise InputError(f"{path} is not a nashfleet recording")


def _records(file: IO[bytes]) -> Iterator[records.McapRecord]:
    reader = StreamReader(file, emit_chunks=True, record_size_limit=_MAX_CHUNK_BYTES)
    try:
        for record in reader.records:
            if isinstance(record, records.Chunk):
                yield from _unpack(record)
            else:
                yield record
    except InvalidMagic:
        raise
    except (MemoryError, OverflowError):
        raise ValueError("a record claims an impossible length") from None
    except (McapError, struct.error, UnicodeDecodeError):
        if not _was_cut(file):
            raise


def _was_cut(file: IO[bytes]) -> bool:
    """Whether reading stopped at the end of a file that was never finished."""
    if file.read(1):
        return False
    file.seek(max(0, file.tell() - len(MCAP0_MAGIC)))
    return file.tell() == 0 or file.read() != MCAP0_MAGIC


def _unpack(chunk: records.Chunk) -> list[records.McapRecord]:
    if chunk.compression not in ("zstd", ""):
        raise ValueError(f"a chunk has the unknown compression {chunk.compression[:20]!r}")
    claimed = zstandard.frame_content_size(chunk.data) if chunk.compression else 0
    if max(claimed, chunk.uncompressed_size) > _MAX_CHUNK_BYTES:
        raise ValueError(f"a chunk is over the limit of {_MAX_CHUNK_BYTES} bytes")
    return breakup_chunk(chunk, validate_crc=True)


def _channel_name(topics: Topics, channel: Channel) -> str:
    return topics.prefix + channel.pattern.partition("/")[0]


def _channels(topics: Topics) -> list[tuple[str, str, bytes]]:
    rows: list[tuple[str, str, dict[str, Any]]] = []
    for channel in WATCHED:
        fields = {"topic": {"type": "string"}, "message": flat_schema(channel.schema)}
        entry = {"type": "object", "properties": fields, "required": ["topic"]}
        rows.append((_channel_name(topics, channel), f"nashfleet.{channel.schema.__name__}", entry))
    rows.append((_FRAME, "foxglove.FrameTransform", flat_schema(foxglove.FrameTransform)))
    rows.append((_WALLS, "foxglove.Grid", flat_schema(foxglove.Grid)))
    for topic in (_ROBOTS, _PLACES):
        rows.append((topic, "foxglove.SceneUpdate", flat_schema(foxglove.SceneUpdate)))
    return [(topic, name, msgspec.json.encode(schema)) for topic, name, schema in rows]
