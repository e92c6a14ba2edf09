"""Bodies that do not move, in and beside doors."""

import random

import numpy as np
import pytest

from nashfleet.broker.floors.plan import Floor
from support.floors import ONE_DOOR, TWO_DOORS, floor_from
from support.traffic import WORLDS, Traffic, assert_safe, each_world


def two_doors(thickness, width):
    """In pixels of 5 cm. The near door is at (4.5, 1.5), as in `TWO_DOORS`."""
    walls = np.zeros((140, 180), bool)
    walls[:, 90 - thickness // 2 : 90 + thickness // 2] = True
    walls[30 - width // 2 : 30 + width // 2] = walls[100:120] = False
    return Floor(walls, 0.05)


def assert_gets_round(floor, body, start, goal, world):
    traffic = Traffic(floor, [body, start], [None, goal].__getitem__, **world)
    traffic.jammed.add(0)
    traffic.drivers[0].passage = lambda: None
    while traffic.time < 60 and not traffic.all_there:
        traffic.step()
        assert "every route" not in str(traffic.drivers[1].reason)
    assert traffic.all_there
    assert_safe(traffic)


@pytest.mark.parametrize(
    ("body", "world"),
    [((3.8, 1.3), "lockstep"), ((4.48, 1.28), "lockstep"), ((5.21, 1.19), "inertia")],
    ids=["its nearest node is in the body", "it is wedged", "the gap only looks wide enough"],
)
def test_a_body_that_half_blocks_a_door_sends_a_robot_through_the_next(body, world):
    assert_gets_round(floor_from(TWO_DOORS), body, (1.5, 1.5), (7.5, 2.05), WORLDS[world])


@each_world
@pytest.mark.parametrize("seed", range(10))
def test_a_robot_gets_round_a_body_anywhere_by_a_door(seed, world):
    rng, body = random.Random(seed), (4.5, 0.0)
    floor = two_doors(rng.choice([2, 6, 20]), rng.choice([16, 20, 24, 28]))
    while floor.clearance(body, 0.3) < 0.26:
        body = rng.uniform(3.5, 5.5), rng.uniform(0.8, 2.2)
    start, goal = ((x, rng.uniform(0.5, 2.5)) for x in (1.5, 7.5))
    assert_gets_round(floor, body, start, goal, world)


@each_world
@pytest.mark.parametrize("its_goal", [(1.5, 0.5), None], ids=["on its way", "idle"])
def test_robots_behind_a_jammed_body_take_the_other_door(its_goal, world):
    starts, goals = [(3.9, 1.5), (1.5, 1.0), (1.5, 2.5)], [its_goal, (7.5, 0.5), (7.5, 2.5)]
    traffic = Traffic(floor_from(TWO_DOORS), starts, goals.__getitem__, **world)
    traffic.jammed.add(0)
    traffic.run(45)
    assert all(traffic.trips[1:])
    assert_safe(traffic)


@each_world
def test_a_body_that_has_come_free_makes_way_again(world):
    goals = [None, (9.5, 2.5)]
    traffic = Traffic(floor_from(ONE_DOOR), [(5.5, 2.5), (1.5, 2.5)], goals.__getitem__, **world)
    traffic.jammed.add(0)
    assert str(traffic.run(15).drivers[0].reason) == "blocked: its body does not move as told"
    traffic.jammed.clear()
    assert traffic.run(35).all_there
    assert traffic.drivers[0].reason is None
