"""Waiting for a live robot is no failure, and whatever else holds a job up is named."""

import math

import pytest

from support.carts import Floor

HERE, THERE = (3, 0), (7, 0)


@pytest.fixture
def floor():
    floor = Floor()
    floor.put("config", {"rules": {"job_timeout": 12, "first_stop_timeout": 10}})
    return floor


def ring(centre, radius):
    angles = (n * math.tau / 24 for n in range(24))
    return tuple(
        (centre[0] + radius * math.cos(a), centre[1] + radius * math.sin(a)) for a in angles
    )


@pytest.mark.parametrize("place", [HERE, THERE])
@pytest.mark.parametrize("hold", ["pause/p", "tasks/post"])
def test_a_job_waits_for_a_paused_or_working_robot_on_its_stop(floor, place, hold):
    floor.add("p", *place, sensor=True, cannot=("job",))
    cart = floor.add("a", 0, 0, sensor=True, cannot=("post",))
    floor.put(hold, {"paused": True, "signal": 0, "gamma": 1, "params": {"x": place[0], "y": 0}})
    floor.job("j", HERE, THERE)
    floor.run(40)
    assert (cart.state.cause, cart.state.waits_for, floor.state("j")) == ("waiting", "p", "active")
    floor.put(hold, None)
    assert floor.run(30, lambda: len(floor.actions) == 2)


def test_a_job_outlasts_a_pause_of_its_own_robot(floor):
    floor.add("a", 0, 0, sensor=True)
    floor.job("j", HERE, THERE)
    assert floor.run(9, lambda: floor.done("j"))
    floor.put("pause/a", {"paused": True})
    floor.run(30)
    floor.put("pause/a", {"paused": False})
    floor.run(9)
    assert floor.state("j") == "done"


@pytest.mark.parametrize(("place", "which"), [(HERE, "first"), (THERE, "next")])
def test_an_obstacle_on_a_stop_is_named_and_fails_the_job_in_the_set_time(floor, place, which):
    cart = floor.add("a", 0, 0, sensor=True)
    cart.obstacles = ring(place, 0.3)
    floor.job("j", HERE, THERE)
    floor.run(30)
    job = floor.jobs()["j"]
    assert (job["state"], job["reason"].startswith("an obstacle at (")) == ("failed", True)
    assert f"from its {which} stop" in job["reason"]
    assert (cart.state.load is not None) == (place == THERE)


@pytest.mark.parametrize("walls", [False, True])
def test_a_silent_robot_on_the_first_stop_fails_the_job(floor, walls):
    if walls:
        floor.send_plan()
    dead, _ = floor.add("dead", *HERE), floor.add("a", 0, 0)
    floor.run(4)
    dead.kill()
    floor.job("j", HERE, THERE)
    floor.run(30)
    job = floor.jobs()["j"]
    assert (job["state"], "its first stop" in job["reason"]) == ("failed", True)
    assert ("dead is in its way" if walls else "a body at (3.00, 0.00)") in job["reason"]


def test_an_idle_robot_that_is_jammed_on_the_first_stop_is_named_and_fails_the_job(floor):
    floor.send_plan()
    floor.add("idle", *HERE, cannot=("job",)).jammed = True
    floor.add("a", 0, 0)
    floor.job("j", HERE, THERE)
    floor.run(40)
    job = floor.jobs()["j"]
    assert (job["state"], job["reason"].startswith("idle is in its way")) == ("failed", True)


def test_a_robot_that_is_shut_in_tells_the_sender_and_leaves_the_job_to_another(floor):
    cart = floor.add("a", -9, 0, sensor=True)
    cart.obstacles = ring(cart.position, 0.8)
    floor.job("j", HERE, THERE)
    floor.run(30)
    job = floor.jobs()["j"]
    assert (job["state"], "no way past an obstacle" in job["reason"]) == ("waiting", True)
    floor.add("b", 0, 0, sensor=True)
    floor.run(15)
    assert floor.jobs()["j"] == {"state": "done", "robots": ["b"]}
