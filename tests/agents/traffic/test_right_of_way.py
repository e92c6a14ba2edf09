import random
from itertools import cycle

import pytest

from nashfleet.agents.traffic.right_of_way import RightOfWay
from support.floors import DEAD_END, ONE_DOOR, T_JUNCTION, TWO_DOORS, floor_from, scatter
from support.traffic import Traffic, assert_safe, each_world

MEETINGS = {
    "change places": (DEAD_END, [(9.5, 1.5), (7.5, 1.5)], [(7.5, 1.5), (9.5, 1.5)]),
    "one in and one out": (DEAD_END, [(9.5, 1.5), (0.5, 0.5)], [(0.5, 2.5), (9.5, 1.5)]),
    "past one at its goal": (DEAD_END, [(6.5, 1.5), (0.5, 0.5)], [(6.5, 1.5), (9.5, 1.5)]),
    "with only a T to turn in": (T_JUNCTION, [(6.5, 2.5), (4.5, 2.5)], [(4.5, 2.5), (6.5, 2.5)]),
    "abreast at a door": (ONE_DOOR, [(4.7, 2.04), (4.7, 2.96)], [(9.5, 4.5), (9.5, 0.5)]),
}


def holding(picture, starts, goals, seconds=60, **world):
    """Each robot keeps its goal after it has reached it. Runs until all are there."""
    traffic = Traffic(floor_from(picture), starts, goals.__getitem__, **world)
    while traffic.time < seconds and not traffic.all_there:
        traffic.step()
    return traffic


@each_world
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("meeting", MEETINGS)
def test_two_robots_get_past_each_other(meeting, order, world):
    picture, starts, goals = MEETINGS[meeting]
    traffic = holding(picture, starts[::order], goals[::order], **world)
    assert traffic.all_there
    assert_safe(traffic)


def test_two_that_are_wedged_in_a_doorway_come_free():
    assert holding(ONE_DOOR, [(4.92, 2.24), (4.92, 2.76)], [(9.5, 4.5), (9.5, 0.5)], 20).all_there


def test_three_robots_reverse_their_order_in_a_dead_end():
    places = [(9.5, 1.5), (7.5, 1.5), (5.5, 1.5)]
    assert holding(DEAD_END, places, places[::-1]).all_there


def test_with_no_word_between_them_they_stay_safe_and_stuck(monkeypatch):
    monkeypatch.setattr(RightOfWay, "hear", lambda *_: None)
    traffic = holding(*MEETINGS["change places"], seconds=30)
    assert not traffic.all_there
    assert_safe(traffic)


@each_world
def test_opposing_streams_share_a_door_and_none_starves(world):
    homes = [(x, y) for x in (1.0, 10.0) for y in (0.6, 2.5, 4.4)]
    trips = [cycle([(11 - x, y), (x, y)]) for x, y in homes]
    traffic = Traffic(floor_from(ONE_DOOR), homes, lambda n: next(trips[n]), **world).run(150)
    assert min(map(len, traffic.trips)) >= 3
    assert traffic.longest_trip < 60
    assert_safe(traffic)


def test_an_idle_robot_leaves_the_door():
    traffic = holding(ONE_DOOR, [(5.5, 2.5), (1.5, 2.5)], [None, (9.5, 2.5)], seconds=15)
    assert traffic.all_there


def test_a_crowd_takes_turns_at_a_station_in_a_corner():
    homes = scatter(TWO_DOORS, 6, seed=1)[0]
    trips = [cycle([(8.5, 0.5), (0.5 + n % 3, 3.5 + n // 3)]) for n in range(6)]
    traffic = Traffic(floor_from(TWO_DOORS), homes, lambda n: next(trips[n])).run(100)
    assert min(map(len, traffic.trips)) >= 4
    assert_safe(traffic)


@pytest.mark.parametrize("seed", range(2))
def test_random_errands_among_dead_ends_never_jam(seed):
    comb = "@.@.@.@.@ @.@.@.@.@ @.@.@.@.@ ......... ........."
    cells, rng = scatter(comb, comb.count("."), seed)[0], random.Random(seed)
    traffic = Traffic(floor_from(comb), cells[:5], lambda _: rng.choice(cells)).run(120)
    assert traffic.longest_trip < 45
    assert_safe(traffic)
