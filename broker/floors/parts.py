"""A floor as retained messages: a head on `floor/0`, and its pixels in the parts after it."""

import hashlib
import zlib
from weakref import WeakValueDictionary

import numpy as np
from msgspec.structs import replace

from ..errors import InputError
from ..limits import MAX_FLOOR_PIXELS
from ..messages import FloorPart
from ..node import Post
from ..topics import FLOOR, Topics
from .plan import Floor

# In base 64, this fits a message.
_PART_BYTES = 128 * 1024
MOST_PARTS = MAX_FLOOR_PIXELS // 8 // _PART_BYTES + 2
NO_FLOOR = FloorPart(id="")
# A floor never changes, so readers in one process need only one copy.
_UNPACKED = WeakValueDictionary[FloorPart, Floor]()


def pack(floor: Floor) -> FloorPart:
    """The whole of it, as a head that holds its own data."""
    bits = np.packbits(floor.walls).tobytes()
    size, frame = (floor.width, floor.height), (floor.resolution, floor.origin, floor.yaw)
    name = hashlib.blake2b(repr((size, frame)).encode() + bits, digest_size=8).hexdigest()
    resolution, origin, yaw = frame
    return FloorPart(
        id=name, size=size, resolution=resolution, origin=origin, yaw=yaw, data=zlib.compress(bits)
    )


def unpack(whole: FloorPart) -> Floor:
    width, height = whole.size
    length = (width * height + 7) // 8
    try:
        bits = zlib.decompressobj().decompress(whole.data, length + 1)
    except zlib.error:
        bits = b""
    if len(bits) != length:
        raise InputError(f"its data does not hold {width} x {height} pixels")
    walls = np.unpackbits(np.frombuffer(bits, np.uint8), count=width * height).view(np.bool_)
    return Floor(walls.reshape(height, width), whole.resolution, whole.origin, whole.yaw)


def as_posts(whole: FloorPart, topics: Topics) -> list[Post]:
    """The head goes last, so that whoever hears it finds the rest."""
    chunks = [whole.data[at : at + _PART_BYTES] for at in range(0, len(whole.data), _PART_BYTES)]
    parts = [FloorPart(id=whole.id, data=chunk) for chunk in chunks]
    parts.insert(0, replace(whole, parts=len(parts), data=b""))
    return [(topics.of(FLOOR, str(n)), parts[n], True) for n in reversed(range(len(parts)))]


class FloorReader:
    """`head` is the last one heard, and `floor` its floor once that is whole.

    `error` says why the parts make no floor.
    """

    def __init__(self) -> None:
        self.head: FloorPart | None = None
        self.floor: Floor | None = None
        self.error: str | None = None
        self._parts: dict[int, FloorPart] = {}

    @property
    def id(self) -> str | None:
        """That of `floor`."""
        return self.head.id if self.head and self.floor else None

    def receive(self, level: str, part: FloorPart | None) -> None:
        """`level` is the topic's last. A cleared head takes the floor away, as `NO_FLOOR` does."""
        if level == "0":
            if (part := part or NO_FLOOR) == self.head:
                return
            self.head, self.floor, self.error = part, None, None
        elif part is not None and level.isascii() and level.isdigit() and len(level) <= 2:
            if self.floor is not None and self.head is not None and part.id == self.head.id:
                return
            self._parts[int(level)] = part
        if self.floor is None and self.head is not None and self.head.parts:
            self._assemble(self.head)

    def refuse(self, cause: str) -> None:
        """The head is malformed: there are walls, and nobody knows where."""
        self.head, self.floor, self.error = FloorPart(id="unreadable"), None, cause

    def _assemble(self, head: FloorPart) -> None:
        parts = [self._parts.get(number, NO_FLOOR) for number in range(1, head.parts + 1)]
        if any(part.id != head.id for part in parts):
            return
        self._parts, self.error = {}, None
        whole = replace(head, data=b"".join(part.data for part in parts))
        try:
            self.floor = _UNPACKED[whole] = _UNPACKED.get(whole) or unpack(whole)
        except InputError as error:
            self.error = str(error)
