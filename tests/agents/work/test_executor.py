"""Holding a task on an own body: errors, slow actions, and getting nowhere."""

import math

import pytest

from nashfleet.agents import Behaviour, Choice, Move, Policy
from nashfleet.broker import Box
from support.carts import Floor


@pytest.fixture
def floor():
    return Floor()


@pytest.mark.parametrize("sensor", [True, False])
def test_a_spare_takes_over_from_a_jammed_body_which_takes_nothing_back(floor, sensor):
    first, spare = floor.add("first", 4, 0, sensor), floor.add("spare", 0, 9, sensor)
    floor.task("spill", 0, 0)
    assert floor.run(5, lambda: first.task)
    first.jammed = True
    assert floor.run(12, lambda: spare.task)
    assert first.reason == "gave up: its body does not move as told"
    floor.task("beside", 5, 0)
    assert not floor.run(10, lambda: first.task)
    first.jammed = False
    assert floor.run(30, lambda: first.gap((5, 0)) < 0.1)


def test_a_robot_that_is_walled_in_gives_up_and_tries_ever_more_rarely(floor):
    caught = floor.add("caught", 0, 0, sensor=True)
    for n in range(8):
        floor.add(
            f"wall{n}", 1.2 * math.cos(n * math.pi / 4), 1.2 * math.sin(n * math.pi / 4)
        ).kill()
    floor.task("out", 6, 0)
    assert floor.run(15, lambda: caught.reason.startswith("blocked"))
    rests = []
    for _ in range(2):
        assert floor.run(60, lambda: caught.task is None)
        left_at = floor.now
        floor.run(1)
        assert caught.state.cannot == {"out": "it found no way to its goal"}
        assert floor.run(60, lambda: caught.task)
        rests.append(floor.now - left_at)
    assert 20 <= rests[0] < 40 <= rests[1]


def test_robots_that_share_a_place_all_keep_it(floor):
    carts = [floor.add(f"r{n}", 3 * n, 4, sensor=True) for n in range(4)]
    floor.task("post", 0, 0, gamma=8)
    assert floor.run(10, lambda: all(cart.task for cart in carts))
    assert not floor.run(70, lambda: not all(cart.task for cart in carts))


@pytest.mark.parametrize(
    ("params", "cause"),
    [
        ({"x": 3}, "both 'x' and 'y'"),
        ({"x": 3, "y": None}, "both 'x' and 'y'"),
        ({"X": 3, "Y": 1}, "both 'x' and 'y'"),
        ({"lat": 35, "lon": 9}, "both 'x' and 'y'"),
        ({"position": [3, 1]}, "both 'x' and 'y'"),
        ({"x": 11, "y": 5}, "outside the domain"),
        ({"x": "here", "y": 5}, "$.x"),
    ],
)
def test_a_task_with_no_usable_place_is_one_that_it_cannot_do(floor, params, cause):
    cart = floor.add("a", 8, 5, domain=Box((0, 0), (10, 10)))
    floor.put("tasks/t", {"signal": 0, "gamma": 1, "params": params})
    assert not floor.run(5, lambda: cart.task)
    assert cause in cart.state.cannot["t"]


def test_a_task_that_needs_no_place_is_still_taken(floor):
    cart = floor.add("a", 0, 0)
    floor.put("tasks/t", {"signal": 0, "gamma": 1, "params": {"note": "wait here"}})
    assert floor.run(5, lambda: cart.task == "t")


@pytest.mark.parametrize(
    "update", [lambda n: (8, 0.01 * (n % 2), None), lambda n: (8, 0, {"seen_at": n})]
)
def test_a_task_that_changes_a_little_does_not_stop_the_robot(floor, update):
    cart = floor.add("a", 0, 0)
    floor.task("person", 8, 0)
    assert floor.run(5, lambda: cart.position[0] > 0)
    for n in range(42):
        floor.task("person", *update(n))
        assert not floor.run(0.2, lambda: cart.task is None)
    assert cart.position[0] > 7.5


def test_a_task_that_moves_far_goes_to_whoever_is_then_nearest(floor):
    west, east = floor.add("west", 0, 0), floor.add("east", 60, 0)
    floor.task("t", 2, 0)
    assert floor.run(5, lambda: west.task)
    floor.task("t", 58, 0)
    assert floor.run(5, lambda: east.task and not west.task)


def test_the_nearest_goes_however_far_with_no_domain(floor):
    carts = [floor.add(f"r{n}", x, 0) for n, x in enumerate((900, 400, 600))]
    floor.task("t", 0, 0, signal=0.2)
    floor.run(10)
    assert [cart.task for cart in carts] == [None, "t", None]


def test_a_slow_action_holds_the_robot_still_and_keeps_its_task(floor):
    class Pick(Behaviour):
        kind, steps = "pick", 0

        def step(self, task, sense):
            Pick.steps += 1
            return Move((9, 0), "pick")

    near, far = (floor.add(n, x, 0, plugins=[Pick]) for n, x in (("a", 0), ("b", 20)))
    floor.task("shelf", 0, 0, kind="pick")
    assert floor.run(5, lambda: near.position[0] > 0 or far.position[0] < 20)
    picker, other = (near, far) if near.task else (far, near)
    picker.busy, began, steps = True, picker.position, Pick.steps
    assert not floor.run(40, lambda: other.task or not picker.task)
    assert picker.gap(began) <= 0.2
    assert (Pick.steps, picker.reason.split(":")[0]) == (steps, "acting")


def fail(*_):
    raise KeyError("loads")


@pytest.mark.parametrize(
    ("methods", "cause"),
    [
        ({"__init__": fail}, "KeyError"),
        ({"cost": fail}, "its cost raised KeyError"),
        ({"cost": lambda *_: None}, "its cost raised TypeError"),
        ({"start": fail}, "its behaviour raised KeyError"),
        ({"step": fail}, "its behaviour raised KeyError"),
        ({"step": lambda *_: Move((math.nan, 0))}, "not finite"),
        ({"step": lambda *_: Move(None, 7)}, "an action"),
        ({"step": lambda *_: True}, "TypeError"),
    ],
)
def test_an_error_in_a_behaviour_costs_only_its_task_and_one_line(floor, methods, cause, capsys):
    cart = floor.add("a", 0, 0, plugins=[type("Haul", (Behaviour,), {"kind": "haul", **methods})])
    floor.task("bad", 1, 1, kind="haul")
    floor.run(8)
    assert cause in cart.state.cannot["bad"]
    floor.task("good", 2, 0)
    assert floor.run(10, lambda: cart.gap((2, 0)) < 0.1)
    assert capsys.readouterr().err.count("task=bad") == 1


@pytest.mark.parametrize("broken", [fail, lambda: None, lambda: Choice(0, ["likely"])])
def test_an_error_in_a_policy_costs_only_that_round_and_one_line(floor, broken, capsys):
    class Moody(Policy):
        name = "moody"

        def choose(self, game):
            return broken() if floor.now < 10 else Choice(0)

    cart = floor.add("a", 0, 0, plugins=[Moody])
    floor.put("config", {"rules": {"policy": "moody"}})
    floor.task("t", 1, 1)
    floor.run(9)
    assert cart.reason.startswith("idling: its policy raised")
    assert floor.run(3, lambda: cart.task)
    assert capsys.readouterr().err.count("its policy raised") == 1
