"""A load that a job leaves on a robot."""

import pytest

from support.carts import Floor

HERE, THERE = (2, 0), (6, 3)


@pytest.fixture
def floor():
    return Floor()


def under_way(floor, senses=False):
    cart = floor.add("a", 0, 0, sensor=True)
    floor.job("first", HERE, THERE)
    assert floor.run(20, lambda: floor.done("first"))
    cart.carrying = senses
    floor.run(2)
    return cart


def left_with_a_load(floor, senses=False):
    cart = under_way(floor, senses)
    floor.put("jobs/first", None)
    floor.job("second", (0, 0), (0, 2))
    assert not floor.run(10, lambda: floor.done("second"))
    return cart


@pytest.mark.parametrize("senses", [False, True])
def test_a_robot_with_a_load_picks_no_other_and_says_so(floor, senses):
    cart = left_with_a_load(floor, senses)
    assert (cart.state.cause, cart.state.load.job) == ("loaded", "first")
    assert floor.jobs()["second"]["state"] == "waiting"
    floor.add("far", -9, 0, sensor=True)
    floor.run(20)
    assert floor.done("second") == [("pick", "far"), ("drop", "far")]


@pytest.mark.parametrize("by", ["token", "anything", "body", "job"])
def test_it_picks_again_once_it_is_unloaded(floor, by):
    cart = left_with_a_load(floor, senses=by == "body")
    cart.carrying = False
    if by == "job":
        floor.put("jobs/bin", {"stops": [{"x": 3, "y": 0, "action": "drop in bin"}]})
    elif by != "body":
        floor.put("unload/a", {"token": cart.state.load.token} if by == "token" else {})
    floor.run(25)
    assert (floor.state("second"), cart.state.load, cart.reason) == ("done", None, "")


def test_a_body_that_senses_a_load_outranks_the_operator(floor):
    cart = floor.add("a", 0, 0, sensor=True)
    cart.carrying = True
    floor.job("j", HERE, THERE)
    floor.put("jobs/look", {"stops": [{"x": 1, "y": 1, "action": "scan"}]})
    floor.run(5)
    floor.put("unload/a", {})
    floor.run(10)
    assert (floor.state("look"), floor.done("j"), cart.state.cause) == ("done", [], "loaded")


def test_an_old_unloading_does_not_count_for_the_next_load(floor):
    cart = left_with_a_load(floor)
    floor.put("unload/a", {})
    assert floor.run(20, lambda: floor.done("second"))
    floor.put("jobs/second", None)
    floor.run(3)
    cart = cart.restart()
    floor.run(5)
    assert cart.state.load.job == "second"


@pytest.mark.parametrize("cancelled", [False, True])
def test_a_load_and_its_unloading_outlive_the_agent(floor, cancelled):
    cart = (left_with_a_load if cancelled else under_way)(floor).restart()
    floor.job("second", (0, 0), (0, 2))
    assert not floor.run(20, lambda: floor.done("second"))
    floor.put("jobs/second", None)
    floor.put("unload/a", {"token": cart.state.load.token})
    cart = cart.restart()
    floor.run(5)
    assert cart.state.load is None


def test_a_load_is_recalled_although_another_robot_has_done_its_job_anew(floor):
    cart = under_way(floor)
    floor.put("jobs/first", None)
    floor.add("b", 0, -2, sensor=True)
    floor.job("first", HERE, THERE)
    floor.run(20)
    cart = cart.restart()
    floor.run(5)
    assert (floor.state("first"), cart.state.load.job) == ("done", "first")


def test_after_a_restart_a_body_that_sensed_the_load_is_believed_that_it_is_gone(floor):
    cart = under_way(floor, senses=True).restart()
    floor.run(5)
    assert cart.state.load is None


@pytest.mark.parametrize(("fumbled", "laden"), [("pick", False), ("drop", True)])
def test_an_action_that_raises_leaves_the_load_where_it_was(floor, fumbled, laden):
    cart = floor.add("a", 0, 0, sensor=True)
    cart.gripper = lambda order: "stuck" if order.action == fumbled else None
    floor.job("j", HERE, THERE)
    floor.run(15)
    assert (floor.state("j"), cart.state.load is not None) == ("failed", laden)


def test_a_job_that_only_picks_locks_no_robot_out(floor):
    floor.add("a", 0, 0, sensor=True)
    for name in "xy":
        floor.put(f"jobs/{name}", {"stops": [{"x": 1, "y": 0, "action": "pick"}]})
    floor.run(10)
    assert [floor.state(name) for name in "xy"] == ["done", "done"]
