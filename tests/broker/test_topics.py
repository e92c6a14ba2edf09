import json

import pytest

from nashfleet.broker.errors import BadMessageError, InputError
from nashfleet.broker.limits import MAX_MESSAGE_BYTES, check_id
from nashfleet.broker.messages import Config, Record, Task
from nashfleet.broker.store import Store
from nashfleet.broker.topics import TASK, Topics, encode, matches

TOPICS = Topics()


@pytest.mark.parametrize(
    "payload",
    [
        b"not json",
        b"[]",
        b"\xff\xfe",
        b'{"gamma": 1}',
        b'{"signal": NaN, "gamma": 1}',
        b'{"signal": 1e999, "gamma": 1}',
        b'{"signal": 1.5, "gamma": 1}',
        b'{"signal": "0.5", "gamma": 1}',
        b'{"signal": 0.5, "gamma": 0}',
        b'{"v": 2, "signal": 0.5, "gamma": 1}',
        b'{"signal": 0, "gamma": 1, "params": {"x": ' + b"[" * 100_000 + b"}}",
        b'{"signal": 0, "gamma": 1}' + b" " * MAX_MESSAGE_BYTES,
    ],
    ids=lambda payload: repr(payload[:40]),
)
def test_a_bad_task_is_refused(payload):
    with pytest.raises(BadMessageError):
        TOPICS.decode(TOPICS.task("a"), payload)


def test_unknown_fields_are_accepted():
    payload = b'{"signal": 0.5, "gamma": 2, "colour": "red"}'
    assert TOPICS.decode(TOPICS.task("a"), payload) == Task(signal=0.5, gamma=2)


def test_another_fleets_topic_is_refused():
    with pytest.raises(BadMessageError):
        TOPICS.decode(Topics("other").task("a"), b'{"signal": 0, "gamma": 1}')


@pytest.mark.parametrize("name", ["a/b", "+", "#", "$SYS", "100%41", "Straße 5", "\0", "😀"])
def test_a_task_may_have_any_name(name):
    topic, store = TOPICS.task(name), Store(TOPICS)
    store.receive(topic, Task(signal=0, gamma=1), False, 0)
    assert matches(TOPICS.of(TASK), topic)
    assert not {"+", "#", "\0"} & set(topic)
    assert list(store.tasks) == [name]


@pytest.mark.parametrize("robot", ["a/b", "a+", "#", "", "a b", "a\n", "x" * 65])
def test_an_id_that_would_break_a_topic_is_refused(robot):
    with pytest.raises(InputError, match="robot id"):
        check_id(robot, "robot id")


VERSION_1 = {
    "config": b'{"v":1,"name":"colony","epoch":7,"seed":1,"speed":1.0,"rules":{"policy":"adaptive",'
    b'"round":1.0,"lease":3.0,"urgency":0.02,"patience":30.0,"coordinated":true,"options":{}},'
    b'"motion":{"dt":0.1,"separation":0.5,"top_speed":1.0,"latency":0.1,"noise":0.0,"domain":'
    b'{"shape":"disc","radius":30.0,"centre":[0.0,0.0]}},"idle":{"shape":"disc","radius":5.0,'
    b'"centre":[0.0,0.0]},"types":{"robot":{"max_speed":1.0,"costs":{},"cannot":[]}}}',
    "tasks/cargo": b'{"v":1,"signal":0.4,"gamma":7.2,"kind":"cargo","params":{"depot":[20.0,0.0]},'
    b'"waiting":12.0,"ttl":15.0}',
    "robots/r01/7-1": b'{"v":1,"incarnation":7,"seq":3,"task":"cargo","costs":{"cargo":0.0},'
    b'"since":120,"clock":131.5}',
}


def is_within(old, new):
    """Whether `new` has every value of `old`, at any depth. It may have more fields."""
    if not isinstance(old, dict):
        return old == new
    return all(key in new and is_within(value, new[key]) for key, value in old.items())


@pytest.mark.parametrize(
    ("topic", "schema"), [*zip(VERSION_1, (Config, Task, Record), strict=True)]
)
def test_retained_messages_of_version_1_open_whole(topic, schema):
    message = TOPICS.decode(TOPICS.prefix + topic, VERSION_1[topic])
    assert isinstance(message, schema)
    assert is_within(json.loads(VERSION_1[topic]), json.loads(encode(message)))
