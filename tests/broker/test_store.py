import random
from collections import Counter

import pytest

from nashfleet.broker.limits import MAX_ROBOTS, MAX_TASKS
from nashfleet.broker.messages import Census, Record, Task
from nashfleet.broker.store import Store, Tally
from nashfleet.broker.topics import RECORD, Topics

TOPICS = Topics()


@pytest.fixture
def store():
    return Store(TOPICS)


def hear(store, robot, now, *, incarnation=1, seq=1, task=None, retained=False):
    record = Record(incarnation=incarnation, seq=seq, task=task)
    store.receive(TOPICS.of(RECORD, robot, str(incarnation)), record, retained, now)


def will(store, robot, now, incarnation=1):
    store.receive(TOPICS.of(RECORD, robot, str(incarnation)), None, False, now)


def test_a_retained_record_counts_only_once_a_live_one_confirms_it(store):
    hear(store, "a", 0, retained=True)
    assert store.robots == {}
    assert store.awaits_confirmation()
    hear(store, "a", 1, seq=2, task="x")
    assert store.census() == Census(1, {"x": 1})
    assert not store.awaits_confirmation()


def test_a_silent_robot_leaves_after_one_lease_and_its_record_is_handed_over_for_clearing(store):
    hear(store, "a", 0)
    store.expire(2.99)
    assert list(store.robots) == ["a"]
    assert store.expire(3) == []
    assert store.robots == {}
    assert store.expire(6) == [TOPICS.of(RECORD, "a", "1")]


def test_the_tally_is_the_sum_of_the_live_records_whatever_happens(store):
    dice = random.Random(1)
    for seq in range(1, 3000):
        robot, incarnation, now = dice.choice("abcde"), dice.choice([1, 2]), seq / 4
        task, able = dice.choice([None, "x", "y"]), dice.random() < 0.7
        record = Record(incarnation=incarnation, seq=seq, task=task, takes_jobs=able)
        message = record if dice.random() < 0.9 else None
        store.receive(TOPICS.of(RECORD, robot, str(incarnation)), message, seq % 7 == 0, now)
        store.expire(now)
        if seq % 100 == 0:
            store.forget_robots(but="a")
        live = [lease.record for lease in store.robots.values()]
        assert store.tally == Tally(
            Counter(record.task for record in live if record.task),
            sum(record.takes_jobs for record in live),
            sum(record.takes_jobs and record.task is None for record in live),
        )


def test_a_late_will_does_not_remove_a_restarted_robot(store):
    hear(store, "a", 0, task="x")
    hear(store, "a", 1, incarnation=2)
    will(store, "a", 2, incarnation=1)
    assert store.census() == Census(1, {})


def test_duplicates_and_stragglers_undo_nothing(store):
    hear(store, "a", 0, seq=5, task="new")
    hear(store, "a", 1, seq=4, task="old")
    assert store.census().assigned == {"new": 1}
    will(store, "a", 1)
    hear(store, "a", 2, seq=5, task="new")
    assert store.robots == {}


def test_a_robot_whose_clock_went_back_is_counted_once_its_old_self_has_gone(store):
    hear(store, "a", 0, incarnation=9, task="old")
    hear(store, "a", 2, incarnation=1)
    store.expire(3)
    hear(store, "a", 3, incarnation=1, seq=2)
    assert store.census() == Census(1, {})


def test_a_task_lapses_only_if_it_has_a_ttl(store):
    store.receive(TOPICS.task("brief"), Task(signal=0, gamma=1, ttl=5), False, 0)
    store.receive(TOPICS.task("lasting"), Task(signal=0, gamma=1), False, 0)
    store.expire(1e6)
    assert list(store.tasks) == ["lasting"]


def test_a_task_that_was_cleared_during_an_outage_is_forgotten(store):
    for name in ("kept", "cleared"):
        store.receive(TOPICS.task(name), Task(signal=0, gamma=1), False, 0)
    store.doubt_tasks(10)
    store.receive(TOPICS.task("kept"), Task(signal=0, gamma=1), True, 10)
    store.expire(13)
    assert list(store.tasks) == ["kept"]


def test_tasks_and_robots_past_the_limits_are_dropped(store, capsys):
    for number in range(MAX_ROBOTS + 50):
        hear(store, f"r{number}", 0)
        store.receive(TOPICS.task(f"t{number}"), Task(signal=0, gamma=1), False, 0)
    assert (len(store.robots), len(store.tasks)) == (MAX_ROBOTS, MAX_TASKS)
    assert capsys.readouterr().err.count("too many") == 1


def test_nothing_is_left_of_500_joins_and_deaths(store):
    for number in range(500):
        hear(store, f"r{number}", number)
        if number % 2:
            will(store, f"r{number}", number)
        store.expire(number)
    store.expire(510)
    assert vars(store)["_leases"] == store.robots == {}
