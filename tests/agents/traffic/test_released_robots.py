"""A robot that reserves space meets an agent of the second release where only one can pass."""

import importlib
import sys
import types

import pytest

from support.floors import ONE_DOOR
from support.releases import SECOND, settings_for
from support.wheeled import SEPARATION, WheeledCart, WheeledFloor

BLIND_LANE = """
    .....@@@@
    .....@@@@
    .........
    .....@@@@
    .....@@@@
"""
NIMBLE = {"max_speed": 1.2, "max_acceleration": 3.0, "latency": 0.15}


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """Imports a module of that release, beside today's."""
    package = sys.modules["released"] = types.ModuleType("released")
    package.__path__ = [settings_for(SECOND, tmp_path_factory)["PYTHONPATH"] + "/nashfleet"]
    return lambda name: importlib.import_module(f"released.{name}")


class ReleasedCart(WheeledCart):
    def adopt(self, released):
        self._bodies, self._topics = released("agents.bodies.body"), released("broker.topics")
        self._sensing = released("agents").Sensing
        link = released("agents.bodies.links").OwnLink(self._bodies.limits_of(self.body))
        registry, self.topics = released("agents.registry").Registry, self._topics.Topics()
        self.kill()
        self.robot = released("agents.robot").Robot(
            self.name, self.topics, 1, registry.with_extras(()), link
        )
        self.connect()

    def receive(self, topic, payload, retained):
        if hasattr(self, "topics"):
            self.robot.receive(topic, self.topics.decode(topic, payload), retained, self.floor.now)

    def step(self):
        now, sensing = self.floor.now, self._sensing(self.position, velocity=self.velocity)
        sense = self._bodies.as_sense(sensing, self.floor.tick, now, self.task)
        self.robot.body.offer(sense, False, 0.0, now)
        posts = self.robot.step(now)
        self.session.follow(self.robot.subscriptions)
        for topic, message, retain in posts:
            self.floor.broker.publish(topic, self._topics.encode(message), retain)


def fleet(released, picture, old_at, *new_at):
    floor = WheeledFloor()
    floor.cart = ReleasedCart
    floor.add("old", *old_at, **NIMBLE).adopt(released)
    floor.cart = WheeledCart
    for n, place in enumerate(new_at):
        floor.add(f"new{n}", *place, **NIMBLE).heading = 3.0
    floor.draw(picture)
    floor.run(4)
    return floor


def all_arrive(floor, *goals):
    left = dict(zip(floor.carts, goals, strict=True))
    for cart, goal in left.items():
        if goal is not None:
            floor.send(cart, *goal)

    def arrived():
        for cart, goal in [*left.items()]:
            if goal is None or cart.gap(goal) < 0.15:
                del left[cart]
        return not left

    assert floor.run(60, arrived), [(cart.position, cart.reason) for cart in floor.carts]
    assert floor.closest >= SEPARATION


@pytest.mark.parametrize("start", [2.5, 3.5])
def test_head_on_at_a_door_with_a_third_behind(released, start):
    floor = fleet(released, ONE_DOOR, (start, 2.5), (7.5, 2.5), (8.2, 4.2))
    all_arrive(floor, (8.2, 0.8), (2.8, 0.8), (2.8, 4.2))


def test_an_idle_released_robot_leaves_the_door(released):
    all_arrive(fleet(released, ONE_DOOR, (5.5, 2.5), (8.5, 2.5)), None, (2.5, 2.5))


def test_an_idle_robot_leaves_the_door_for_a_released_one(released):
    all_arrive(fleet(released, ONE_DOOR, (2.5, 2.5), (5.5, 2.5)), (8.5, 2.5), None)


@pytest.mark.parametrize("start", [4.0, 6.0])
def test_a_released_robot_backs_out_of_a_blind_lane_for_one_that_is_shut_in(released, start):
    floor = fleet(released, BLIND_LANE, (start, 2.5), (8.4, 2.5))
    old, new = floor.carts
    floor.send(old, 8.4, 2.5)
    floor.send(new, 1.0, 1.0)
    # Before the released robot would give up its job, and leave for that reason.
    assert floor.run(32, lambda: new.gap((1.0, 1.0)) < 0.15)
    assert floor.run(40, lambda: old.gap((8.4, 2.5)) < 0.15)
    assert floor.closest >= SEPARATION


def test_and_is_let_out_of_one(released):
    all_arrive(fleet(released, BLIND_LANE, (8.4, 2.5), (6.0, 2.5)), (1.0, 1.0), (8.4, 2.5))


def test_an_idle_robot_leaves_the_goal_of_a_released_one(released):
    all_arrive(fleet(released, ONE_DOOR, (7.5, 2.5), (4.4, 2.3)), (4.2, 2.5), None)
