"""Sending a job again, changing it, clearing it, and the order of a robot's own jobs."""

import pytest

from support.carts import Floor

HERE, THERE, ELSEWHERE = (2, 0), (5, 0), (2, 3)


@pytest.fixture
def floor():
    return Floor()


@pytest.fixture
def cart(floor):
    return floor.add("a", 0, 0, sensor=True)


def do(floor, start=HERE, end=THERE, **fields):
    """Send `j`, and say how many actions that led to."""
    before = len(floor.actions)
    floor.job("j", start, end, **fields)
    floor.run(15)
    return len(floor.actions) - before


def reconnect_missing(cart, change):
    cart.kill()
    change()
    cart.connect()


def test_sending_a_job_again_does_nothing_at_any_time(floor, cart):
    for _ in range(20):
        floor.job("j", HERE, THERE)
        floor.run(1)
    assert (floor.state("j"), len(floor.actions)) == ("done", 2)


@pytest.mark.parametrize("how", ["heard", "missed", "then restarted", "at once"])
def test_a_job_that_was_cleared_and_is_sent_anew_is_done_anew(floor, cart, how):
    assert do(floor) == 2
    for _ in range(2):
        if how == "missed":
            reconnect_missing(cart, lambda: floor.put("jobs/j", None))
        else:
            floor.put("jobs/j", None)
        floor.run(0 if how == "at once" else 8)
        if how == "then restarted":
            cart = cart.restart()
        floor.job("j", HERE, THERE)
        assert how == "at once" or floor.state("j") == "waiting"
        assert (do(floor), floor.state("j")) == (2, "done")


def test_a_higher_sending_repeats_a_job_once(floor, cart):
    assert [do(floor), do(floor, sending=1), do(floor, sending=1), do(floor)] == [2, 2, 0, 0]


def test_a_cleared_job_that_a_broker_restores_is_not_done_again(floor, cart):
    assert do(floor, sent=1e9) == 2
    floor.put("jobs/j", None)
    assert [do(floor, sent=1e9), do(floor, sent=2e9)] == [0, 2]


def test_a_name_may_go_back_to_its_earlier_stops(floor, cart):
    assert [do(floor), do(floor, end=ELSEWHERE), do(floor), do(floor)] == [2, 2, 2, 0]


def test_a_malformed_job_does_not_erase_the_result_of_its_name(floor, cart):
    assert do(floor) == 2
    floor.put("jobs/j", "nonsense")
    floor.run(3)
    floor.job("j", HERE, THERE)
    cart.restart()
    assert (do(floor), floor.state("j")) == (0, "done")


@pytest.mark.parametrize("noticed", [False, True])
def test_a_job_whose_cancellation_was_missed_does_not_begin(floor, cart, noticed):
    floor.job("j", HERE, THERE)
    assert floor.run(9, lambda: cart.gap(HERE) < 0.3)
    cart.hears = lambda topic: False
    reconnect_missing(cart, lambda: floor.put("jobs/j", None)) if noticed else floor.put(
        "jobs/j", None
    )
    cart.hears = lambda topic: True
    floor.run(20)
    assert (floor.actions, cart.task) == ([], None)


def test_a_job_that_has_begun_stops_when_its_cancellation_is_found_out(floor, cart):
    floor.job("j", HERE, (30, 0))
    assert floor.run(9, lambda: floor.done("j"))
    reconnect_missing(cart, lambda: floor.put("jobs/j", None))
    floor.run(6)
    assert floor.jobs()["j"]["reason"].startswith("cancelled after it had begun")


@pytest.mark.parametrize("change", [{"end": ELSEWHERE}, {"robot": "b"}])
def test_a_change_before_the_start_takes_effect(floor, cart, change):
    floor.add("b", -4, 0, sensor=True)
    floor.job("j", HERE, THERE)
    assert floor.run(9, lambda: cart.gap(HERE) < 0.3)
    assert do(floor, **change) == 2
    _, _, robot, place = floor.actions[-1]
    assert robot == change.get("robot", "a")
    assert place == pytest.approx(change.get("end", THERE), abs=0.1)


@pytest.mark.parametrize("change", [{"end": ELSEWHERE}, {"robot": "b"}])
def test_a_change_after_the_start_is_refused_and_nothing_is_picked_twice(floor, cart, change):
    other = floor.add("b", -1, 2, sensor=True)
    floor.job("j", HERE, THERE)
    assert floor.run(9, lambda: floor.done("j"))
    do(floor, **change)
    cart.restart(), other.restart()
    floor.run(15)
    assert floor.done("j") == [("pick", "a"), ("drop", "a")]
    assert floor.actions[-1][3] == pytest.approx(THERE, abs=0.1)
    assert floor.jobs()["j"]["reason"].startswith("refused: a change came after")
    floor.put("jobs/j", None)
    assert do(floor, **change) == 2


def test_a_change_is_refused_while_the_first_robot_may_only_be_cut_off(floor, cart):
    floor.add("b", -1, 2, sensor=True)
    floor.job("j", HERE, THERE)
    assert floor.run(9, lambda: floor.done("j") and cart.gap(HERE) > 2)
    cart.kill()
    assert (do(floor, end=ELSEWHERE), floor.state("j")) == (0, "failed")
    floor.put("jobs/j", None)
    assert do(floor, end=ELSEWHERE) == 2


@pytest.mark.parametrize("restarted", [False, True])
def test_a_robots_own_jobs_of_one_priority_go_in_the_order_sent(floor, cart, restarted):
    """A broker keeps no order, so after a restart only `sent` can tell."""
    jobs = list(enumerate((5, 1, 4, 0, 3)))
    for n, x in reversed(jobs) if restarted else jobs:
        fields = {"sent": 1e9 + n} if restarted else {}
        floor.put(
            f"jobs/{n}", {"stops": [{"x": x, "y": 0, "action": "scan"}], "robot": "a", **fields}
        )
    floor.put(
        "jobs/rush", {"stops": [{"x": 6, "y": 0, "action": "scan"}], "robot": "a", "priority": 1}
    )
    if restarted:
        cart.restart()
    floor.run(40)
    assert [name for name, *_ in floor.actions] == ["rush", *"01234"]
