import itertools
import math
import random
from collections import Counter

import pytest
from scipy.optimize import linear_sum_assignment

from nashfleet.agents.game.solvers.matching import match
from nashfleet.agents.game.solvers.tour import plan_tour


def random_game(seed):
    """Coarse numbers in half of the games, so that there are ties."""
    rng = random.Random(seed)
    number = rng.random if seed % 2 else lambda: rng.randint(0, 4) / 4
    places = {
        f"t{n}": sorted((number() + 0.25 for _ in range(rng.randint(0, 4))), reverse=True)
        for n in range(rng.randint(1, 9))
    }
    bids = [
        {task: number() - 0.25 for task in places if rng.random() < 0.7}
        for _ in range(rng.randint(1, 14))
    ]
    return places, bids, lambda task, n: places[task][n] if n < len(places[task]) else -math.inf


def test_the_matching_has_the_greatest_potential_and_no_robot_gains_by_moving():
    for seed in range(500):
        places, bids, worth = random_game(seed)
        seats = match(bids, worth)
        loads = Counter(seat for seat in seats if seat)
        potential = sum(worth(task, n) for task, load in loads.items() for n in range(load))
        potential -= sum(row[seat] for row, seat in zip(bids, seats, strict=True) if seat)
        gains = [
            [max(w - row.get(task, math.inf), 0) for task in places for w in places[task]] + [0]
            for row in bids
        ]
        pairs = zip(*linear_sum_assignment(gains, maximize=True), strict=True)
        assert potential == pytest.approx(sum(gains[robot][place] for robot, place in pairs))
        for row, seat in zip(bids, seats, strict=True):
            own = worth(seat, loads[seat] - 1) - row[seat] if seat else 0
            others = [worth(task, loads[task]) - bid for task, bid in row.items() if task != seat]
            assert own >= max([0, *others]) - 1e-9


def tour_of(points):
    planning = plan_tour(points)
    while True:
        try:
            next(planning)
        except StopIteration as planned:
            return planned.value


def length(points, order):
    return sum(math.dist(points[a], points[b]) for a, b in itertools.pairwise([*order, order[0]]))


def test_a_tour_of_a_grid_is_nearly_the_shortest():
    points = list(itertools.product(range(10), range(10)))
    random.Random(1).shuffle(points)
    order = tour_of(points)
    assert sorted(order) == list(range(100))
    assert length(points, order) <= 106


@pytest.mark.parametrize("count", [1, 2, 5, 6, 8, 40])
@pytest.mark.parametrize("side", [1, 3, 1000])
def test_a_tour_holds_each_place_once_even_where_places_coincide(count, side):
    rng = random.Random(count)
    points = [(rng.randrange(side), rng.randrange(side)) for _ in range(count)]
    assert sorted(tour_of(points)) == list(range(count))
