from pathlib import Path

import aiohttp
import pytest

from nashfleet.broker.errors import InputError
from nashfleet.view.replay import serve_replay
from support.puppets import frame_when, press

KEPT = Path(__file__).with_name("recording-v1.mcap")


@pytest.fixture
async def http():
    async with aiohttp.ClientSession() as session:
        yield session


def is_read(frame):
    return frame["link"][0] != "waiting"


@pytest.fixture
async def paused(http):
    async with serve_replay(KEPT) as url:
        await press(http, url, action="pause")
        await frame_when(http, url, is_read)
        yield url


async def seek(http, url, time):
    await press(http, url, action="seek", value=time)
    return await frame_when(http, url, bool, robot="r01")


async def test_a_seek_shows_that_moment_in_either_direction(http, paused):
    early, late, again = [await seek(http, paused, time) for time in (3, 7, 3)]
    assert again == early
    assert [frame["picture"]["now"]["robots"] for frame in (early, late)] == [4, 3]
    assert [event["kind"] for event in early["events"]] == ["join", "event"]
    assert "r01 died or left" in [event["text"] for event in late["events"]]
    assert early["reasons"]["probabilities"] == {"harvest": 1.0}
    assert (await seek(http, paused, 0))["reasons"] is None
    assert early["history"]["samples"][-1]["time"] == 8, "the charts show the whole run"


async def test_a_seek_stays_inside_the_recording(http, paused):
    times = [(await seek(http, paused, time))["playback"]["time"] for time in (-5, 1e300)]
    assert times == [0, 8]


async def test_playing_stops_at_the_end_and_starts_again_from_the_beginning(http, paused):
    await press(http, paused, action="speed", value=100)
    await press(http, paused, action="play")
    frame = await frame_when(http, paused, lambda frame: not frame["playback"]["playing"])
    assert frame["picture"]["now"]["time"] == 8
    await press(http, paused, action="speed", value=0.1)
    await press(http, paused, action="play")
    assert 0 < (await frame_when(http, paused, bool))["playback"]["time"] < 1


async def test_a_replay_refuses_what_it_cannot_do(http, paused):
    assert await press(http, paused, action="kill") == (409, "a replay cannot 'kill'")
    assert (await press(http, paused, action="speed", value=0))[0] == 409


async def test_a_damaged_recording_plays_up_to_the_damage_and_says_so(http, tmp_path):
    damaged, data = tmp_path / "damaged.mcap", bytearray(KEPT.read_bytes())
    last_chunk = data.rindex(b"\x28\xb5\x2f\xfd")  # A zstd frame starts so.
    data[last_chunk + 20 : last_chunk + 40] = bytes(20)
    damaged.write_bytes(data)
    async with serve_replay(damaged) as url:
        frame = await frame_when(http, url, is_read)
    assert "damaged.mcap is damaged" in frame["link"][1]
    assert 5 < frame["playback"]["end"] < 8


async def test_what_is_no_recording_is_refused_before_anything_is_served():
    with pytest.raises(InputError, match="not a nashfleet recording"):
        async with serve_replay(__file__):
            pass
