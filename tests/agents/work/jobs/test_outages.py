"""Fetches that are cut short, brokers that forget, and power cuts."""

import numpy as np
import pytest

from nashfleet.agents.fleet.host import Host
from nashfleet.agents.registry import Registry
from nashfleet.agents.runtime.simulated import simulated_robot
from nashfleet.broker.floors.parts import NO_FLOOR
from nashfleet.broker.messages import Unloaded
from nashfleet.broker.topics import FLOOR, UNLOAD, encode
from support.carts import TOPICS, Floor


@pytest.fixture
def floor():
    return Floor()


def send(floor, count):
    for n in range(count):
        floor.job(f"j{n}", (1, 1), (1.5, 1))


@pytest.mark.parametrize("limit", [2, 7, 12])
def test_a_robot_whose_fetch_is_cut_short_repeats_nothing_and_says_why(floor, limit):
    cart = floor.add("a", 0, 0, sensor=True)
    send(floor, 6)
    floor.run(30)
    cart = cart.restart()
    cart.fetch_limit = limit
    floor.job("new", (0, 0), (0, 1))
    assert not floor.run(20, lambda: cart.task)
    assert (cart.state.cause, "max_queued_messages" in cart.reason) == ("incomplete", True)
    cart.fetch_limit = 99
    floor.run(15)
    assert (floor.state("new"), len(floor.actions), cart.reason) == ("done", 14, "")


def test_a_first_fetch_that_brings_no_job_at_all_is_checked(floor):
    cart = floor.add("a", 0, 0, sensor=True)
    cart.kill()
    send(floor, 1)
    cart.fetch_limit = 0
    cart.connect()
    cart.fetch_limit = 99
    assert floor.run(10, lambda: len(floor.actions) == 2)


def test_lost_messages_do_not_pass_for_cancellations(floor):
    rng, cart = np.random.default_rng(1), floor.add("a", 0, 0, sensor=True)
    send(floor, 8)
    floor.run(10)
    cart.hears = lambda topic: rng.random() > 0.4
    floor.run(40)
    cart.hears = lambda topic: True
    floor.run(40)
    assert (len(floor.actions), {job["state"] for job in floor.jobs().values()}) == (16, {"done"})


def test_after_a_broker_restarts_empty_a_begun_job_goes_on_and_waiting_ones_are_lost(floor):
    floor.add("a", 0, 0, sensor=True)
    floor.job("begun", (1, 0), (14, 0))
    assert floor.run(9, lambda: floor.done("begun"))
    floor.job("waiting", (14, 0), (14, 1))
    floor.run(1)
    floor.restart_broker()
    floor.run(25)
    assert (floor.state("begun"), floor.state("waiting")) == ("done", "failed")
    assert floor.jobs()["waiting"]["reason"].startswith("lost: ")
    floor.job("begun", (1, 0), (14, 0))
    floor.job("waiting", (14, 0), (14, 1))
    floor.run(10)
    assert (floor.state("waiting"), len(floor.actions)) == ("done", 4)


def test_a_job_that_is_cancelled_while_only_one_robot_is_away_is_not_taken_for_lost(floor):
    cart, _ = floor.add("a", 0, 0, sensor=True), floor.add("b", 3, 0, sensor=True)
    floor.job("j", (1, 0), (2, 0), robot="absent")
    floor.run(5)
    cart.kill()
    floor.put("jobs/j", None)
    cart.connect()
    floor.run(15)
    assert (floor.jobs(), cart.robot.fleet.ledger.jobs) == ({}, {})


@pytest.mark.parametrize(("storage", "actions"), [(None, 8), ({}, 4)])
def test_with_storage_results_outlive_a_power_cut_of_everything(floor, storage, actions):
    cart = floor.add("a", 0, 0, sensor=True, host=Host(storage))
    send(floor, 2)
    floor.run(15)
    cart.kill()
    floor.restart_broker()
    send(floor, 2)
    cart.restart(host=Host(storage))
    floor.run(15)
    assert (len(floor.actions), floor.state("j0"), floor.state("j1")) == (actions, "done", "done")


def test_with_storage_a_job_under_way_fails_in_a_power_cut_and_its_load_is_known(floor):
    host = Host({})
    cart = floor.add("a", 0, 0, sensor=True, host=host)
    floor.job("j", (1, 0), (9, 0))
    assert floor.run(9, lambda: floor.done("j"))
    cart.kill()
    floor.restart_broker()
    floor.job("j", (1, 0), (9, 0))
    cart = cart.restart(host=host)
    floor.run(20)
    assert (floor.state("j"), len(floor.actions), cart.state.load.job) == ("failed", 1, "j")


def test_the_first_robot_back_knows_what_others_did_and_what_was_waiting(floor):
    host = Host({})
    worker, witness = (
        floor.add("a", 0, 0, sensor=True),
        floor.add("b", 6, 0, sensor=True, host=host),
    )
    send(floor, 1)
    floor.job("waiting", (1, 0), (2, 0), robot="absent")
    floor.run(10)
    worker.position = (-9, -9)
    worker.kill(), witness.kill()
    floor.restart_broker()
    send(floor, 1)
    witness.restart(host=host)
    floor.run(15)
    assert (len(floor.actions), floor.state("j0")) == (2, "done")
    assert floor.jobs()["waiting"]["reason"].startswith("lost: ")


def test_a_robot_that_was_off_while_a_job_was_cancelled_does_not_take_it_for_lost(floor):
    host = Host({})
    cart, _ = floor.add("a", 0, 0, sensor=True, host=host), floor.add("b", 6, 0, sensor=True)
    floor.job("j", (1, 0), (2, 0), robot="absent")
    floor.run(6)
    cart.kill()
    floor.put("jobs/j", None)
    cart.restart(host=host)
    floor.run(10)
    assert (floor.jobs(), host.storage) == ({}, {})


def test_a_robot_that_has_restored_its_state_is_joining_until_it_connects():
    host = Host({})
    host.keep(TOPICS.of(UNLOAD, "a"), Unloaded())
    robot = simulated_robot("a", TOPICS, 1, Registry.with_extras(), host=host)
    assert robot.membership.trouble(1000.0).cause == "joining"


@pytest.mark.parametrize("removed", [False, True])
def test_with_storage_the_floor_outlives_a_power_cut_unless_it_was_removed(floor, removed):
    host = Host({})
    floor.send_plan()
    cart = floor.add("a", 2, 2, sensor=True, host=host)
    floor.run(2)
    if removed:
        floor.broker.publish(TOPICS.of(FLOOR, "0"), encode(NO_FLOOR), True)
    cart.kill()
    floor.restart_broker()
    cart = cart.restart(host=host)
    floor.run(2)
    assert (cart.robot.membership.record.floor is None) == removed


def test_a_robot_that_requires_a_floor_stands_until_it_has_one(floor):
    cart = floor.add("a", 2, 2, sensor=True, host=Host(require_floor=True))
    floor.job("j", (3, 3), (5, 5))
    floor.run(10)
    assert (cart.position, cart.state.cause) == ((2, 2), "no floor")
    floor.send_plan()
    assert floor.run(30, lambda: len(floor.actions) == 2)
