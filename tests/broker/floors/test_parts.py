import random
import zlib

import numpy as np
import pytest
from msgspec.structs import replace

from nashfleet.broker.errors import BadMessageError
from nashfleet.broker.floors.parts import NO_FLOOR, FloorReader, as_posts, pack
from nashfleet.broker.floors.plan import Floor
from nashfleet.broker.topics import FLOOR, Topics, encode
from support.floors import ONE_DOOR, floor_from

TOPICS = Topics()


def deliver(reader, posts):
    for topic, part, _ in posts:
        reader.receive(TOPICS.split(topic)[1], TOPICS.decode(topic, encode(part)))
    return reader


def test_a_floor_too_large_for_one_message_arrives_in_any_order():
    walls = np.random.default_rng(1).random((1501, 1603)) < 0.5
    posts = as_posts(pack(Floor(walls, 0.05, (-3, 2), 0.5)), TOPICS)
    random.Random(1).shuffle(posts)
    reader = deliver(FloorReader(), posts[1:])
    assert (len(posts), reader.floor) == (4, None)
    floor = deliver(reader, posts[:1]).floor
    assert np.array_equal(floor.walls, walls)
    assert (floor.resolution, floor.origin, floor.yaw) == (0.05, (-3, 2), 0.5)


def test_a_new_head_takes_the_old_floor_away_until_its_own_parts_come():
    reader = deliver(FloorReader(), as_posts(pack(floor_from(ONE_DOOR)), TOPICS))
    part, head = as_posts(pack(floor_from("..@")), TOPICS)
    assert deliver(reader, [head]).floor is None
    assert deliver(reader, [part]).floor.width == 3
    assert deliver(reader, as_posts(NO_FLOOR, TOPICS)).floor is None


@pytest.mark.parametrize(
    "data", [b"not zlib", zlib.compress(bytes(10**8), 1)], ids=["junk", "bomb"]
)
def test_parts_that_make_no_floor_are_named(data):
    reader = deliver(FloorReader(), as_posts(replace(pack(floor_from("..@")), data=data), TOPICS))
    assert (reader.floor, reader.error) == (None, "its data does not hold 3 x 1 pixels")


def test_a_head_over_the_limit_is_refused():
    with pytest.raises(BadMessageError, match="25000000 pixels"):
        TOPICS.decode(TOPICS.of(FLOOR, "0"), b'{"id": "x", "parts": 1, "size": [5001, 5000]}')


def test_version_1_as_written_by_hand():
    head = b'{"id": "a", "parts": 1, "size": [3, 2], "resolution": 0.5}'
    reader = FloorReader()
    for level, payload in (("0", head), ("1", b'{"id": "a", "data": "eJzrAAAAiQCJ"}')):
        reader.receive(level, TOPICS.decode(TOPICS.of(FLOOR, level), payload))
    assert reader.floor.walls.tolist() == [[True, False, False], [False, True, False]]
