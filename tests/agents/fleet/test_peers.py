"""Bodies with no neighbour sensor, among robots that fall silent."""

import json

import pytest

from support.carts import TOPICS, Floor


@pytest.fixture
def floor():
    return Floor()


def dead_at_the_origin(floor):
    dead = floor.add("dead", 0, 0, cannot=("visit",))
    floor.run(4)
    dead.kill()
    floor.run(1)
    return dead


def crosses_the_origin(floor, cart):
    """How near to the origin it comes."""
    floor.task("across", 6, 0)
    gaps = []
    assert floor.run(70, lambda: gaps.append(cart.gap((0, 0))) or cart.gap((6, 0)) < 0.1)
    return min(gaps)


@pytest.mark.parametrize("broker_restarts", [False, True])
@pytest.mark.parametrize("start", [-6, -30])
def test_a_silent_robot_is_an_obstacle_for_peers_near_and_far(floor, start, broker_restarts):
    cart = floor.add("cart", start, 0)
    dead_at_the_origin(floor)
    if broker_restarts:
        floor.restart_broker()
    assert crosses_the_origin(floor, cart) >= 0.5


def test_and_for_one_that_joins_an_empty_fleet_later(floor):
    dead_at_the_origin(floor)
    assert crosses_the_origin(floor, floor.add("cart", -6, 0)) >= 0.5


def test_and_for_one_that_joins_after_the_broker_has_lost_it(floor):
    floor.add("witness", 0, 40, cannot=("visit",))
    dead_at_the_origin(floor)
    floor.restart_broker()
    floor.run(8)
    assert crosses_the_origin(floor, floor.add("cart", -6, 0)) >= 0.5


def test_and_if_it_died_while_the_broker_was_away(floor):
    cart, dead = floor.add("cart", -30, 0), floor.add("dead", 0, 0, cannot=("visit",))
    floor.run(4)
    dead.session = None
    floor.restart_broker()
    assert crosses_the_origin(floor, cart) >= 0.5


def returns_elsewhere(floor, dead):
    floor.add("dead", 0, 40, cannot=("visit",))


def is_replaced_and_the_new_one_leaves(floor, dead):
    other = floor.add("other", 0.1, 0, cannot=("across",))
    floor.task("away", 0, 20)
    assert floor.run(40, lambda: other.gap((0, 20)) < 0.1)


def is_forgotten(floor, dead):
    last = dead.state.sighting
    floor.put("gone/dead", {"incarnation": last.incarnation, "stamp": last.stamp})


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize(
    "news", [returns_elsewhere, is_replaced_and_the_new_one_leaves, is_forgotten]
)
def test_it_is_no_obstacle_once_something_shows_that_it_has_gone(floor, news, late):
    cart = None if late else floor.add("cart", -6, 0, cannot=("away",))
    dead = dead_at_the_origin(floor)
    floor.run(5)
    floor.carts.remove(dead)
    news(floor, dead)
    floor.run(3)
    assert crosses_the_origin(floor, cart or floor.add("cart", -6, 0, cannot=("away",))) < 0.1


def test_forgetting_says_nothing_of_a_robots_later_deaths(floor):
    dead = dead_at_the_origin(floor)
    floor.carts.remove(dead)
    is_forgotten(floor, dead)
    dead_at_the_origin(floor)
    assert crosses_the_origin(floor, floor.add("cart", -6, 0)) >= 0.5


def test_a_robot_leaves_one_retained_state_however_far_it_goes(floor):
    cart = floor.add("cart", -12, 0)
    crosses_the_origin(floor, cart)
    [state] = [p for topic, p in floor.broker.retained.items() if "/state/" in topic]
    assert json.loads(state)["position"] == pytest.approx([6, 0], abs=0.2)


def test_it_waits_for_a_near_peer_whose_states_are_lost(floor):
    east, west = floor.add("east", -4, 0, cannot=("w",)), floor.add("west", 4, 0, cannot=("e",))
    floor.task("e", 4, 0)
    floor.task("w", -4, 0)
    assert floor.run(10, lambda: east.gap(west) < 3.5)
    east.hears = lambda topic: "/west/" not in topic
    assert floor.run(1, lambda: east.reason.startswith("waiting: west"))
    assert east.state.velocity == (0, 0)


def test_it_stands_still_and_offers_no_work_while_its_states_do_not_come_back(floor):
    cart = floor.add("cart", 0, 0)
    cart.hears = lambda topic: not topic.startswith(TOPICS.prefix + "state/")
    floor.task("t", 5, 0)
    floor.run(10)
    assert (cart.position, cart.task, cart.reason.split(":")[0]) == ((0, 0), None, "cut off")
