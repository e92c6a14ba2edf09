"""The framing of MQTT 3.1.1, and its PUBLISH at QoS 0: all that the busy paths need."""

from collections.abc import Callable

from ..errors import LinkError

# A packet's type is the high half of its first byte.
CONNECT, PUBLISH, PINGREQ, PINGRESP, DISCONNECT = 0x10, 0x30, 0xC0, 0xD0, 0xE0
TYPE_BITS, QOS_BITS = 0xF0, 0x06

MAX_PACKET_BYTES = 4 * 1024 * 1024
# What a broker holds for a subscriber that has stopped reading.
MAX_BACKLOG_BYTES = 16 * 1024 * 1024
# What one socket may hand over in one turn of the event loop, so that a flood cannot starve it.
READ_BYTES = 32 * 1024


class Framer:
    """Cuts a stream into packets. One that is too big is skipped, and `oversized` gets its size."""

    def __init__(self, oversized: Callable[[int], None]) -> None:
        self._oversized = oversized
        self._partial = bytearray()
        self._needed = 0
        self._to_skip = 0

    def feed(self, data: bytes) -> list[bytes]:
        """The packets that `data` completes. Raises LinkError if the stream is not MQTT."""
        if self._partial:
            self._partial += data
            if len(self._partial) < self._needed:
                return []
            data, self._partial = bytes(self._partial), bytearray()
        packets: list[bytes] = []
        start, end, self._needed = self._to_skip, len(data), 0
        while start < end:
            size = _packet_size(data, start)
            if size > MAX_PACKET_BYTES:
                self._oversized(size)
            elif size and start + size <= end:
                packets.append(data[start : start + size])
            else:
                self._partial, self._needed = bytearray(data[start:]), size
                break
            start += size
        self._to_skip = max(start - end, 0)
        return packets


def _packet_size(data: bytes, start: int) -> int:
    """The whole size of the packet at `start`, or 0 if its header is not all there."""
    length = shift = 0
    for byte in data[start + 1 : start + 5]:
        length |= (byte & 0x7F) << shift
        shift += 7
        if byte < 0x80:
            return 1 + shift // 7 + length
    if shift == 28:
        raise LinkError("the other end does not speak MQTT")
    return 0


def publish_packet(topic: str, payload: bytes, retain: bool) -> bytes:
    name = topic.encode()
    header, length = bytearray([PUBLISH | retain]), 2 + len(name) + len(payload)
    while length > 0x7F:
        header.append(length & 0x7F | 0x80)
        length >>= 7
    header.append(length)
    return b"".join((header, len(name).to_bytes(2), name, payload))


def read_connect(packet: bytes) -> tuple[bytes, int]:
    """The client id and the keep-alive, in seconds. Both are empty if the packet ends too soon."""
    start = next(index for index in range(1, 5) if packet[index] < 0x80) + 1
    # They follow the protocol's name, its level and the flags.
    start += 2 + int.from_bytes(packet[start : start + 2]) + 2
    end = start + 4 + int.from_bytes(packet[start + 2 : start + 4])
    if end > len(packet):
        return b"", 0
    return packet[start + 4 : end], int.from_bytes(packet[start : start + 2])


def read_publish(packet: bytes) -> tuple[str, bytes, bool]:
    """The topic, the payload and the retain flag. Raises LinkError if the packet is malformed."""
    start = 2
    while packet[start - 1] > 0x7F:
        start += 1
    end = start + 2 + int.from_bytes(packet[start : start + 2])
    body = end + 2 if packet[0] & QOS_BITS else end
    if body > len(packet):
        raise LinkError("a PUBLISH packet is shorter than its topic")
    try:
        return packet[start + 2 : end].decode(), packet[body:], bool(packet[0] & 1)
    except UnicodeError:
        raise LinkError("a topic is not UTF-8") from None
