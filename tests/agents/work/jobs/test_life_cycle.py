"""Jobs on own bodies, with no world."""

import math

import pytest

from nashfleet.agents.work.jobs import reports
from nashfleet.broker import Box
from nashfleet.broker.jobs import ledger
from support.carts import Floor

HERE, THERE = (2, 0), (6, 3)


@pytest.fixture
def floor():
    return Floor()


def pair(floor):
    return floor.add("near", 0, 0, sensor=True), floor.add("far", -9, 4, sensor=True)


def laden(floor):
    near, far = pair(floor)
    floor.job("j", HERE, THERE)
    assert floor.run(20, lambda: floor.done("j") and near.gap(HERE) > 1)
    return near, far


@pytest.mark.parametrize("sensor", [True, False])
@pytest.mark.parametrize("name", ["j", "a/b+#c %41 <b>é"])
def test_each_action_is_performed_once_at_its_stop_and_the_sender_sees_it(floor, sensor, name):
    near, _ = floor.add("near", 0, 0, sensor), floor.add("far", -9, 4, sensor)
    floor.job(name, HERE, THERE)
    assert floor.run(5, lambda: near.task == name)
    assert floor.jobs() == {name: {"state": "active", "robots": ["near"]}}
    floor.run(25)
    assert floor.done(name) == [("pick", "near"), ("drop", "near")]
    assert all(
        math.dist(a[3], stop) <= 0.1 for a, stop in zip(floor.actions, (HERE, THERE), strict=True)
    )
    assert (floor.jobs(), near.task) == ({name: {"state": "done", "robots": ["near"]}}, None)


def test_an_action_may_take_minutes_and_so_may_the_queue_behind_it(floor):
    near, far = pair(floor)
    near.gripper = lambda order: ... if order.action == "drop" and floor.now < 200 else None
    floor.job("slow", HERE, THERE)
    floor.job("next", (-6, 4), THERE)
    floor.run(190)
    assert (near.reason, far.task) == ("acting: drop", "next")
    floor.run(30)
    assert [floor.state(name) for name in ("slow", "next")] == ["done", "done"]
    assert len(floor.actions) == 4


def test_an_action_that_raises_fails_the_job_and_nobody_tries_again(floor):
    near, _ = pair(floor)
    near.gripper = lambda order: "OSError: no tote"
    floor.job("j", HERE, THERE)
    floor.run(30)
    assert floor.done("j") == [("pick", "near")]
    assert floor.jobs()["j"]["reason"].startswith("pick failed at stop 1: OSError: no tote")


def test_a_robot_that_dies_on_its_way_is_replaced(floor):
    near, _ = pair(floor)
    floor.job("j", (5, -3), THERE)
    assert floor.run(5, lambda: near.task)
    near.kill()
    floor.run(40)
    assert (floor.done("j"), floor.state("j")) == ([("pick", "far"), ("drop", "far")], "done")


@pytest.mark.parametrize("restarts", [False, True])
def test_a_robot_that_dies_with_a_load_fails_the_job_and_it_is_not_fetched_again(floor, restarts):
    near, _ = laden(floor)
    floor.run(1.5)
    near.kill()
    if restarts:
        floor.carts.remove(near)
        floor.add("near", *near.position, sensor=True)
    floor.run(40)
    status = floor.jobs()["j"]
    assert (status["state"], floor.done("j")) == ("failed", [("pick", "near")])
    x, y = map(float, status["reason"].rpartition("(")[2].rstrip(")").split(","))
    # After a restart, only its last record is left, which is up to a heartbeat old.
    assert near.gap((x, y)) <= (1.1 if restarts else 0.15)


def test_a_robot_that_is_cut_off_delivers_and_its_word_undoes_the_failure(floor):
    near, _ = laden(floor)
    near.hears = near.speaks = lambda topic: False
    floor.run(15)
    assert floor.state("j") == "failed"
    near.hears = near.speaks = lambda topic: True
    floor.run(6)
    assert (floor.state("j"), len(floor.done("j"))) == ("done", 2)


def test_a_robot_that_is_cut_off_begins_nothing(floor):
    near, _ = pair(floor)
    floor.job("j", HERE, THERE)
    assert floor.run(5, lambda: near.task)
    near.hears = lambda topic: False
    floor.run(20)
    assert ("pick", "near") not in floor.done("j")


def test_a_robot_that_missed_a_result_is_told_by_its_witnesses(floor):
    near, far = pair(floor)
    far.hears = lambda topic: "/progress/near/" not in topic
    floor.job("j", HERE, THERE)
    floor.run(60)
    assert (floor.done("j"), far.task) == ([("pick", near.name), ("drop", near.name)], None)


def test_a_result_outlives_the_broker_and_its_robot_and_stops_a_second_try(floor):
    near, far = laden(floor)
    floor.run(10)
    near.kill()
    floor.restart_broker()
    floor.run(5)
    assert floor.jobs() == {"j": {"state": "done", "robots": ["near"], "reported_by": "far"}}
    far.kill()
    late = floor.add("late", 0, -3, sensor=True)
    floor.job("j", HERE, THERE, priority=3)
    assert not floor.run(10, lambda: late.task)
    floor.job("j", HERE, (-2, -3))
    floor.run(20)
    assert floor.done("j")[2:] == [("pick", "late"), ("drop", "late")]


@pytest.mark.parametrize("begun", [False, True])
def test_cancelling_frees_the_robot_and_fails_what_has_begun(floor, begun):
    near, _ = pair(floor)
    floor.job("j", HERE, THERE)
    assert floor.run(20, lambda: floor.done("j") if begun else near.task)
    floor.put("jobs/j", None)
    floor.run(3)
    assert (near.task, len(floor.done("j"))) == (None, begun)
    assert floor.jobs()["j"]["reason"].startswith("cancelled") if begun else not floor.jobs()


def test_a_jammed_robot_with_a_load_fails_the_job_in_the_end(floor):
    near, _ = laden(floor)
    near.jammed = True
    floor.run(100)
    assert (floor.state("j"), near.reason.split(":")[0]) == ("active", "blocked")
    floor.run(30)
    assert "its body does not move as told" in floor.jobs()["j"]["reason"]
    assert near.state.load.job == "j"


def test_only_the_named_robot_does_a_job_and_others_are_not_held_up(floor):
    pair(floor)
    for n in range(100):
        floor.job(f"absent{n}", HERE, THERE, robot="nobody", priority=9)
    floor.job("j", HERE, THERE, robot="far")
    floor.run(30)
    assert [robot for *_, robot, _ in floor.actions] == ["far", "far"]
    assert "nobody, which is not in the fleet" in floor.jobs()["absent0"]["reason"]


def test_priority_goes_first_and_age_overtakes_it(floor):
    floor.add("a", 0, 0, sensor=True)
    floor.job("lowly", (3, 0), (0, 0))
    for n in range(50):
        floor.job(f"urgent{n}", (0, 0), (0.5, 0), priority=1)
        floor.job(f"urgent{n}b", (0.5, 0), (0, 0), priority=1)
        if floor.run(2, lambda: floor.done("lowly")):
            break
    order = [job for job, action, *_ in floor.actions if action == "pick"]
    assert floor.run(200, lambda: floor.done("lowly"))
    assert len(order) > 20 and order[0].startswith("urgent")
    assert floor.state("urgent49") == "waiting"


@pytest.mark.parametrize(
    ("job", "cause"),
    [
        ({"stops": []}, "$.stops"),
        ({"stops": [{"x": 1}]}, "`y`"),
        ({"stops": [{"x": 1, "y": 1}], "team": 99}, "$.team"),
        ({"stops": [{"x": 1, "y": 1}], "team": 2, "robot": "a"}, "cannot have a `team`"),
        ("pick it up", "Expected `object`"),
    ],
)
def test_a_malformed_job_is_refused_in_the_store_and_can_be_mended(floor, job, cause):
    floor.add("a", 0, 0, sensor=True)
    floor.put("jobs/j", job)
    floor.run(2)
    [refusal] = [p for topic, p in floor.broker.retained.items() if "/progress/" in topic]
    assert cause.encode() in refusal
    assert floor.jobs()["j"]["reason"].startswith("refused: ")
    floor.job("j", HERE, THERE)
    floor.run(15)
    assert floor.state("j") == "done"


def test_a_job_that_no_robot_can_do_says_why(floor):
    cart = floor.add("a", 0, 0, sensor=True, domain=Box((-5, -5), (5, 5)))
    floor.job("j", HERE, THERE)
    assert not floor.run(5, lambda: cart.task)
    assert floor.jobs()["j"]["reason"] == "no robot can do it: a stop lies outside the domain"


def test_past_the_limit_a_job_is_refused_until_it_is_cancelled_and_sent_again(floor, monkeypatch):
    monkeypatch.setattr(ledger, "MAX_JOBS", 2)
    floor.add("a", 0, 0, sensor=True)
    for name in "xyz":
        floor.job(name, (0, 0), (1, 0))
    floor.run(15)
    assert [floor.state(name) for name in "xyz"] == ["done", "done", "failed"]
    assert "limit of 2 jobs" in floor.jobs()["z"]["reason"]
    floor.put("jobs/z", None)
    floor.run(0.5)
    floor.job("z", (0, 0), (1, 0))
    floor.run(8)
    assert floor.state("z") == "done"


def test_old_results_are_cleared_with_their_jobs_so_the_store_stays_bounded(floor, monkeypatch):
    monkeypatch.setattr(reports, "MAX_RESULTS", 5)
    monkeypatch.setattr(reports, "_SPARE", 2)
    carts = [floor.add(name, x, 0, sensor=True) for name, x in (("a", 0), ("b", 9))]
    for n in range(30):
        floor.job(f"j{n}", (9 * (n % 2), 0), (9 * (n % 2), 0.3))
    floor.run(80)
    assert len(floor.actions) == 60
    assert 5 <= len(floor.jobs()) <= 8
    assert sum("/progress/" in topic for topic in floor.broker.retained) <= 8
    assert all(len(cart.robot.fleet.ledger.entries) <= 8 for cart in carts)


@pytest.mark.parametrize("sensor", [True, False])
def test_two_robots_that_reach_one_station_together_take_turns(floor, sensor):
    for name, side in (("west", -1), ("east", 1)):
        floor.add(name, 3 * side, 0.1, sensor)
        floor.job(name, (0, 0), (3 * side, 0), robot=name)
    assert floor.run(22, lambda: len(floor.actions) == 4)
