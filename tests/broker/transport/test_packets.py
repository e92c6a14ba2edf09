import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nashfleet.broker.errors import LinkError
from nashfleet.broker.transport.packets import (
    MAX_PACKET_BYTES,
    Framer,
    publish_packet,
    read_publish,
)

payloads = st.sampled_from([0, 1, 120, 125, 128, 16380, 16384]).map(bytes) | st.binary()
messages = st.lists(st.tuples(st.text(max_size=8), payloads, st.booleans()), max_size=6)


def cut(framer, data, step):
    chunks = [data[start : start + step] for start in range(0, len(data), step)]
    return [read_publish(packet) for chunk in chunks for packet in framer.feed(chunk)]


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(messages, st.integers(1, 300))
def test_messages_survive_any_cutting_of_the_stream(sent, step):
    data = b"".join(publish_packet(*message) for message in sent)
    assert cut(Framer(pytest.fail), data, step) == sent


@pytest.mark.parametrize("step", [1000, 10**8])
def test_an_oversized_packet_is_skipped_and_reported_once(step):
    small, sizes = ("a", b"b", False), []
    big = publish_packet("a", bytes(MAX_PACKET_BYTES), False)
    data = publish_packet(*small) + big + publish_packet(*small)
    assert cut(Framer(sizes.append), data, step) == [small, small]
    assert sizes == [len(big)]


@pytest.mark.parametrize(
    "data", [b"\x30\xff\xff\xff\xff", b"\x30\x00", b"\x30\x03\x00\x09a", b"\x30\x03\x00\x01\xff"]
)
def test_a_malformed_packet_is_a_link_error(data):
    with pytest.raises(LinkError):
        cut(Framer(pytest.fail), data, 100)
