import gc
import json
import random
import resource
import signal
import subprocess
import sys
import tracemalloc
from collections import Counter
from contextlib import suppress
from pathlib import Path

import pytest
from mcap.reader import NonSeekingReader, make_reader
from mcap.writer import Writer

from nashfleet.broker.errors import InputError, NashfleetError
from nashfleet.broker.geometry import Disc
from nashfleet.broker.messages import (
    Config,
    Figure,
    Mark,
    Motion,
    Notice,
    Reasons,
    Record,
    Scene,
    State,
    Task,
)
from nashfleet.broker.topics import CONFIG, NOTICE, RECORD, SCENE, STATE, Topics
from nashfleet.scenarios.files.loading import load_scenario
from nashfleet.scenarios.runs.runner import Plan, Run
from nashfleet.view.recording import Recorder, read_recording

TOPICS = Topics("physics")
KEPT = Path(__file__).with_name("recording-v1.mcap")


def story(seconds):
    """Every kind of message, with a robot that never visits a topic twice."""
    yield 0.0, TOPICS.of(CONFIG), Config(motion=Motion(domain=Disc(9)), idle=Disc(1))
    yield 0.0, TOPICS.task("a/b é"), Task(signal=0.5, gamma=2, params={"x": 1})
    for time in map(float, range(seconds)):
        bodies = [Figure("r1", (time, 2.0), "a/b é", carrying=True), Figure("r2", (0, 0))]
        marks = [Mark("depot", (3, 4), 1.5, 0.5, "a/b é")]
        scene = Scene(time=time, bodies=bodies, marks=marks, signals={"a/b é": 0.5})
        state = State(position=(time, 2), reasons=Reasons({"a/b é": 0.1}))
        yield time, TOPICS.of(SCENE), scene
        yield time, TOPICS.of(STATE, "r1", f"{time}"), state
        yield time, TOPICS.of(RECORD, "r1", f"{time}"), Record(incarnation=1, seq=1)
        yield time, TOPICS.of(RECORD, "r1", f"{time}"), None
    yield float(seconds), TOPICS.of(NOTICE), Notice(time=seconds, kind="fault", text="the end")


def record(path, messages):
    now = 0.0
    with Recorder(path, TOPICS, lambda: now) as recorder:
        for now, topic, message in messages:
            recorder.receive(topic, message, False, now)
    return path


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.mcap"


def by_schema(schema, value):
    """`value`, once checked against the keywords that the embedded schemas use."""
    if "anyOf" in schema:
        for option in schema["anyOf"]:
            with suppress(AssertionError):
                return by_schema(option, value)
        raise AssertionError((schema, value))
    kind = {"object": dict, "array": list, "string": str, "boolean": bool, "null": type(None)}
    assert isinstance(value, kind.get(schema["type"], int | float)), (schema, value)
    if isinstance(value, list):
        return [by_schema(schema["items"], item) for item in value]
    if isinstance(value, dict) and "properties" in schema:
        unions = {name[1:-1]: one for name, one in schema.get("patternProperties", {}).items()}
        fields = schema["properties"] | unions
        assert set(schema["required"]) <= set(value)
        return {name: by_schema(fields[name], item) for name, item in value.items()}
    return value


def decoded(path):
    with path.open("rb") as file:
        return [
            (channel.topic, schema.name, by_schema(json.loads(schema.data), json.loads(entry.data)))
            for schema, channel, entry in make_reader(file, validate_crcs=True).iter_messages()
        ]


def test_what_was_recorded_is_read_back(path):
    assert list(read_recording(record(path, story(10)))) == list(story(10))


def test_the_mcap_reader_decodes_everything_by_the_embedded_schemas(path):
    messages = decoded(record(path, story(5)))
    names = Counter(name for _, name, _ in messages)
    assert (names["nashfleet.Scene"], names["nashfleet.Record"]) == (5, 10)
    last = {topic: (name, value) for topic, name, value in messages}
    name, update = last["/scene/robots"]
    [robots], [places] = update["entities"], last["/scene/places"][1]["entities"]
    assert name == "foxglove.SceneUpdate"
    assert robots["timestamp"] == {"sec": 4, "nsec": 0}
    assert robots["frame_id"] == places["frame_id"] == last["/tf"][1]["child_frame_id"]
    busy, _ = robots["cylinders"]
    assert (busy["pose"]["position"]["x"], busy["size"]["x"]) == (4, 0.5)
    assert [round(255 * busy["color"][part]) for part in "rgb"] == [0x00, 0x72, 0xB2]
    assert [len(robots["cubes"]), len(places["cylinders"]), len(places["lines"])] == [1, 1, 2]


def test_a_kept_recording_of_version_1_still_reads():
    """Never make this file again for a change of format: keep it, and add the next version's."""
    messages = [message for *_, message in read_recording(KEPT)]
    scenes = [message for message in messages if isinstance(message, Scene)]
    assert (len(messages), len(scenes), scenes[-1].time) == (214, 81, 8.0)
    assert [body.id for body in scenes[-1].bodies] == ["r02", "r03", "r04"]
    assert scenes[-1].bodies[0].position == pytest.approx((5.886, 3.249), abs=1e-3)
    assert sum(topic == "/scene/robots" for topic, *_ in decoded(KEPT)) == 81


@pytest.mark.parametrize("transport", ["memory", "mqtt"])
def test_recording_leaves_the_digest_unchanged(path, transport):
    scenario, plan = load_scenario("colony", ["duration=8"]), Plan(transport=transport)
    assert Run(scenario, 1, plan).play(path).digest == Run(scenario, 1, plan).play().digest
    assert list(read_recording(path))[-1][0] == pytest.approx(8)


def test_the_index_leads_to_the_same_messages_as_reading_through(path):
    record(path, story(30))
    wanted = {"topics": ["/scene/robots"]}
    with path.open("rb") as indexed, path.open("rb") as plain:
        reader = make_reader(indexed)
        found = [message for *_, message in reader.iter_messages(**wanted)]
        assert found == [message for *_, message in NonSeekingReader(plain).iter_messages(**wanted)]
        assert len(found) == 30
        assert reader.get_summary().statistics.message_end_time == 30 * 10**9
        assert next(reader.iter_metadata()).metadata["format_version"] == "1"


def test_a_file_cut_anywhere_reads_as_a_start_of_itself(path):
    whole, told = record(path, story(12)).read_bytes(), list(story(12))
    lengths = set()
    for cut in range(200, len(whole), 197):
        path.write_bytes(whole[:cut])
        read = list(read_recording(path))
        assert read == told[: len(read)]
        lengths.add(len(read))
    assert len(lengths) > 4 and len(told) in lengths


def test_a_killed_recorder_loses_its_last_two_seconds_at_most(path):
    script = f"""
import os, runpy, signal
tests = runpy.run_path({__file__!r})
def until_killed():
    yield from tests["story"](100)
    os.kill(os.getpid(), signal.SIGKILL)
tests["record"]({str(path)!r}, until_killed())
"""
    killed = subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[1])
    assert killed.returncode == -signal.SIGKILL
    assert list(read_recording(path))[-1][0] >= 98


def test_damage_to_the_messages_is_never_taken_for_a_cut(path):
    whole, told = record(path, story(6)).read_bytes(), list(story(6))
    chance, refused = random.Random(1), 0
    with path.open("rb") as file:
        chunks = make_reader(file).get_summary().chunk_indexes
    for _ in range(100):
        damaged = bytearray(whole)
        chunk = chance.choice(chunks)
        damaged[chunk.chunk_start_offset + chance.randrange(1, 80)] = chance.randrange(256)
        path.write_bytes(damaged)
        try:
            assert list(read_recording(path)) == told
        except InputError:
            refused += 1
    assert refused > 10


def foreign(path, **metadata):
    writer = Writer(str(path))
    writer.start()
    if metadata:
        writer.add_metadata("nashfleet", metadata)
    writer.finish()


@pytest.mark.parametrize(
    ("make", "complaint"),
    [
        (lambda path: None, "cannot read the recording .* No such file"),
        (Path.touch, "is not a nashfleet recording"),
        (lambda path: path.write_text("time,energy\n0,50\n"), "is not a nashfleet recording"),
        (foreign, "is not a nashfleet recording"),
        (lambda path: foreign(path, format_version="2"), "format version '2'.* reads version 1"),
    ],
)
def test_other_files_are_refused_clearly(path, make, complaint):
    make(path)
    with pytest.raises(InputError, match=complaint):
        next(read_recording(path))


def test_an_existing_file_is_never_replaced(path):
    path.write_text("precious")
    with pytest.raises(InputError, match="exists"):
        record(path, story(1))
    assert path.read_text() == "precious"


def test_a_full_disk_is_a_clear_error_and_the_start_survives(path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (70_000, limits[1]))
    try:
        with pytest.raises(
            NashfleetError, match=r"cannot write the recording .*run\.mcap: File too"
        ):
            record(path, story(1000))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert list(read_recording(path))[-1][0] > 10


def test_the_recorder_keeps_nothing_as_the_run_goes_on(path):
    held = {}

    def weighed():
        for entry in story(2200):
            # From when the bounded cache of topics is full.
            if entry[0] in (1200, 2200) and entry[0] not in held:
                gc.collect()
                held[entry[0]] = tracemalloc.get_traced_memory()[0]
            yield entry

    tracemalloc.start()
    try:
        record(path, weighed())
    finally:
        tracemalloc.stop()
    # An index entry for each of these 500 chunks would be ten times as much.
    assert held[2200] - held[1200] < 30_000
