"""What a wheeled robot says of its place stays true when its sensing, link or agent fails."""

import pytest

from support.wheeled import SEPARATION, WheeledFloor

LANE = """
    ....@@@@@@@@@@@@....
    ....................
    ....@@@@@@@@@@@@....
"""


@pytest.fixture
def floor():
    return WheeledFloor()


def at_full_speed(floor, start, goal, beyond):
    cart = floor.add("failing", *start)
    floor.send(cart, *goal)
    assert floor.run(30, lambda: cart.position[0] > beyond)
    assert cart.speed > 0.9
    return cart


def drives_at(floor, cart, other, seconds=20):
    """It is sent to the other's true place, and must come near without a contact."""
    floor.send(cart, *other.position)
    floor.run(seconds)
    assert SEPARATION <= floor.closest < 3


def test_one_that_loses_its_sensing_at_speed_is_avoided_where_it_comes_to_rest(floor):
    failing = at_full_speed(floor, (0, 0), (50, 0), beyond=3)
    failing.blind = True
    floor.run(5)
    drives_at(floor, floor.add("cart", failing.position[0] + 6, 0.05), failing)


@pytest.mark.parametrize("gap", [4.5, 5.5, 6.5])
def test_one_that_dies_just_out_of_earshot_is_avoided(floor, gap):
    floor.put("config", {"rules": {"policy": "paper"}})
    cart = floor.add("cart", -4, 0.5, max_speed=0.5, max_acceleration=0.8)
    dead = floor.add("dead", 4.5, 0.5, max_speed=0.5, max_acceleration=0.8, cannot=("east",))
    # As in a large fleet, whose busy robots follow no records.
    cart.hears = lambda topic: "/robots/dead" not in topic
    floor.task("east", 8, 0.5)
    assert floor.run(30, lambda: cart.gap(dead) < gap)
    dead.kill()
    assert floor.run(60, lambda: cart.gap((8, 0.5)) < 0.1)
    assert floor.closest >= SEPARATION


def test_one_that_speeds_up_faster_than_it_brakes_and_is_cut_off_as_it_sets_off(floor):
    eager = floor.add("eager", 0, 0, max_acceleration=0.3)
    eager.speeds_up, eager.heading = 5.0, 0.0
    cart = floor.add("cart", 7, 0.02, max_acceleration=0.3)
    floor.run(4)
    eager.speaks = lambda topic: eager.robot.command.velocity == eager.position == (0, 0)
    floor.send(eager, 20, 0)
    floor.run(8)
    assert eager.position[0] > 0
    drives_at(floor, cart, eager, 30)


def test_a_position_that_jumps_onto_a_dead_robot_halts_the_robot_and_erases_nothing(floor):
    dead, cart = floor.add("dead", 0, 0), floor.add("cart", -4, 0)
    floor.run(4)
    dead.kill()
    floor.run(5)
    floor.send(cart, -4, 9)
    assert floor.run(5, lambda: cart.speed > 0.3)
    cart.error = -cart.position[0], -cart.position[1]
    floor.run(0.6)
    assert ("has jumped" in cart.reason, cart.state.velocity) == (True, (0, 0))
    cart.error = 0.0, 0.0
    assert floor.run(20, lambda: cart.gap((-4, 9)) < 0.2)
    drives_at(floor, cart, dead)


def dies_in_the_lane(floor):
    """It last said that it was short of where it comes to rest."""
    floor.draw(LANE)
    dead = at_full_speed(floor, (1.5, 1.5), (18.5, 1.5), beyond=6)
    floor.put(next(t for t in floor.broker.retained if "/jobs/" in t).split("default/")[1], None)
    dead.kill()
    floor.run(8)
    return dead


def waits_short_of_its_plan(floor, dead):
    plan = dead.state.reservation.path[: dead.state.reservation.planned]
    cart = floor.add("cart", 18.5, 1.5)
    cart.heading = 3.0
    floor.send(cart, 2.5, 1.5)
    floor.run(20)
    assert plan[-1][0] > dead.position[0] + 1
    assert plan[-1][0] + SEPARATION <= cart.position[0] < 16
    assert cart.reason == "blocked: failing is in its way, and is silent"
    return cart


def returns_and_drives_out(floor, dead):
    floor.send(dead.restart(), 0.5, 0.5)


def is_carried_off_and_forgotten(floor, dead):
    last = dead.state.sighting
    floor.carts.remove(dead)
    floor.put("gone/failing", {"incarnation": last.incarnation, "stamp": last.stamp})


@pytest.mark.parametrize("broker_restarts", [False, True])
@pytest.mark.parametrize("news", [returns_and_drives_out, is_carried_off_and_forgotten])
def test_on_a_floor_a_dead_robot_keeps_its_plan_until_there_is_news(floor, news, broker_restarts):
    if broker_restarts:
        floor.add("witness", 19.5, 0.5)
    dead = dies_in_the_lane(floor)
    if broker_restarts:
        floor.restart_broker()
        floor.draw(LANE)
        floor.run(8)
    cart = waits_short_of_its_plan(floor, dead)
    news(floor, dead)
    assert floor.run(50, lambda: cart.gap((2.5, 1.5)) < 0.2)
    assert floor.closest >= SEPARATION


@pytest.mark.parametrize("speeds_up", [0.3, 5.0])
def test_one_with_a_sensor_that_is_cut_off_stays_where_those_with_none_expect_it(floor, speeds_up):
    seeing = floor.add("seeing", 0, 0, sensor=True, max_acceleration=0.3)
    seeing.speeds_up, seeing.heading = speeds_up, 0.0
    cart = floor.add("cart", 9, 0.02, max_acceleration=0.3)
    floor.run(4)
    seeing.speaks = lambda topic: seeing.robot.command.velocity == seeing.position == (0, 0)
    floor.send(seeing, 4, 0)
    floor.run(10)
    assert seeing.position[0] > 0
    drives_at(floor, cart, seeing, 30)


def test_but_it_drives_on_if_all_have_sensors(floor):
    seeing = floor.add("seeing", 0, 0, sensor=True)
    floor.add("other", 0, 4, sensor=True)
    floor.send(seeing, 6, 0)
    assert floor.run(20, lambda: seeing.speed > 0.3)
    seeing.speaks = lambda topic: False
    floor.run(4)
    assert (seeing.speed > 0.3, seeing.position[0] > 3) == (True, True)
