"""An indexed, compressed MCAP file of JSON messages, written in constant memory.

`mcap.writer.Writer` holds an index entry for every chunk until the end, which adds up when a chunk
is closed each second. This writer lays out the same records and keeps those entries on disk.
"""

import shutil
import zlib
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from struct import Struct
from typing import IO

import zstandard
from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.opcode import Opcode
from mcap.writer import MCAP0_MAGIC

# Opcode, length, channel, sequence, log time and publish time.
_MESSAGE_HEAD = Struct("<BQHIQQ")
_OPCODE_AND_LENGTH = 9


class McapWriter:
    """`channels` are (topic, schema name, JSON schema). `scratch` holds the index until the end."""

    def __init__(
        self,
        file: IO[bytes],
        scratch: IO[bytes],
        metadata: records.Metadata,
        channels: Sequence[tuple[str, str, bytes]],
    ) -> None:
        self._file, self._scratch = file, scratch
        self._ids = {topic: number for number, (topic, _, _) in enumerate(channels, 1)}
        self._schemas = _pack(
            *[
                records.Schema(id=self._ids[topic], data=schema, encoding="jsonschema", name=name)
                for topic, name, schema in channels
            ]
        )
        self._channels = _pack(
            *[
                records.Channel(
                    id=number, topic=topic, message_encoding="json", metadata={}, schema_id=number
                )
                for topic, number in self._ids.items()
            ]
        )
        self._compressor = zstandard.ZstdCompressor()
        self._chunk = bytearray()
        self._offsets = defaultdict[int, list[tuple[int, int]]](list)
        self._counts = Counter[int]()
        self._chunks = self._start = self._end = 0

        file.write(MCAP0_MAGIC + _pack(records.Header(profile="", library="nashfleet")))
        offset = file.tell()
        length = file.write(_pack(metadata))
        self._metadata_index = records.MetadataIndex(offset, length, metadata.name)
        file.write(self._schemas + self._channels)
        file.flush()

    @property
    def pending_bytes(self) -> int:
        return len(self._chunk)

    def add(self, topic: str, nanoseconds: int, data: bytes) -> None:
        """Add a message to the open chunk. Times must not go back."""
        channel = self._ids[topic]
        self._offsets[channel].append((nanoseconds, len(self._chunk)))
        length = _MESSAGE_HEAD.size - _OPCODE_AND_LENGTH + len(data)
        self._chunk += _MESSAGE_HEAD.pack(
            Opcode.MESSAGE, length, channel, 0, nanoseconds, nanoseconds
        )
        self._chunk += data

    def flush(self) -> None:
        """Close the open chunk and hand it to the system, where it outlives this process."""
        if not self._chunk:
            return
        plain, self._chunk = self._chunk, bytearray()
        offsets = dict(self._offsets)
        self._offsets.clear()
        chunk = records.Chunk(
            compression="zstd",
            data=self._compressor.compress(plain),
            message_start_time=min(entries[0][0] for entries in offsets.values()),
            message_end_time=max(entries[-1][0] for entries in offsets.values()),
            uncompressed_crc=zlib.crc32(plain),
            uncompressed_size=len(plain),
        )
        self._write_chunk(chunk, offsets)
        self._file.flush()
        if not self._chunks:
            self._start = chunk.message_start_time
        self._end = chunk.message_end_time
        self._chunks += 1
        self._counts.update({channel: len(entries) for channel, entries in offsets.items()})

    def finish(self) -> None:
        """Write the summary, which lets other tools seek."""
        self.flush()
        self._file.write(_pack(records.DataEnd(data_section_crc=0)))
        summary_start = self._file.tell()
        statistics = records.Statistics(
            attachment_count=0,
            channel_count=len(self._ids),
            channel_message_counts=self._counts,
            chunk_count=self._chunks,
            message_count=self._counts.total(),
            message_end_time=self._end,
            message_start_time=self._start,
            metadata_count=1,
            schema_count=len(self._ids),
        )
        self._file.write(self._schemas + self._channels + _pack(statistics, self._metadata_index))
        self._scratch.seek(0)
        shutil.copyfileobj(self._scratch, self._file)
        footer = records.Footer(summary_start, summary_offset_start=0, summary_crc=0)
        self._file.write(_pack(footer) + MCAP0_MAGIC)
        self._file.flush()

    def _write_chunk(
        self, chunk: records.Chunk, offsets: Mapping[int, list[tuple[int, int]]]
    ) -> None:
        start = self._file.tell()
        length = self._file.write(_pack(chunk))
        indexes: dict[int, int] = {}
        for channel, entries in offsets.items():
            indexes[channel] = self._file.tell()
            self._file.write(_pack(records.MessageIndex(channel, entries)))
        entry = records.ChunkIndex(
            chunk_length=length,
            chunk_start_offset=start,
            compression=chunk.compression,
            compressed_size=len(chunk.data),
            message_end_time=chunk.message_end_time,
            message_index_length=self._file.tell() - start - length,
            message_index_offsets=indexes,
            message_start_time=chunk.message_start_time,
            uncompressed_size=chunk.uncompressed_size,
        )
        self._scratch.write(_pack(entry))


def _pack(*parts: records.McapRecord) -> bytes:
    builder = RecordBuilder()
    for part in parts:
        part.write(builder)
    return builder.end()
