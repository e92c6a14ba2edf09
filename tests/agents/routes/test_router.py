import math
import random

import numpy as np
import pytest
from scipy import ndimage

from nashfleet.agents.routes.field import Field
from nashfleet.agents.routes.router import Router
from nashfleet.broker.floors.plan import Floor
from support.floors import cluttered, floor_from

RADIUS = 0.26


def router_at(floor, place, radius=RADIUS):
    router = Router(floor, radius, 0.1)
    assert any(router.work(place, waiting=True) for _ in range(200))
    return router


def distance(router, start, end):
    for _ in range(20):
        router.distance(start, end)
        router.work(start, waiting=False)
    return router.distance(start, end)


def doorway(width, resolution, shift):
    """A wall across a room of 4 m x 4 m, with a door."""
    walls = np.zeros((round(4 / resolution),) * 2, bool)
    walls[:, len(walls) // 2] = True
    walls[len(walls) // 3 + shift :][: round(width / resolution)] = False
    return Floor(walls, resolution)


@pytest.mark.parametrize("resolution", [0.01, 0.025, 0.05, 0.1])
@pytest.mark.parametrize("shift", range(7))
def test_a_door_is_open_if_the_robot_fits_wherever_it_lies(resolution, shift):
    for width, fits in ((0.7, True), (0.5, False)):
        router = router_at(doorway(width, resolution, shift), (1, 3))
        assert (router.why_not((3, 3), 0.1) is None) == fits


@pytest.mark.parametrize("seed", range(10))
def test_what_it_reaches_lies_between_what_a_wider_and_a_narrower_disc_would(seed):
    floor = cluttered(rng := random.Random(seed))
    fine = np.kron(np.pad(floor.walls, 1, constant_values=True), np.ones((8, 8), bool))
    room = ndimage.distance_transform_edt(~fine) * floor.resolution / 8
    wide, narrow = (
        ndimage.label(room > size)[0] for size in (RADIUS + 0.6 * floor.resolution, 0.24)
    )
    cells = np.argwhere(room > RADIUS + 0.6 * floor.resolution)
    (row, column), *others = (cells[rng.randrange(len(cells))] for _ in range(60))

    def place(row, column):
        return floor.to_metres((column + 0.5) / 8 - 1, (row + 0.5) / 8 - 1)

    router = router_at(floor, place(row, column))
    for other in map(tuple, others):
        reached = router.why_not(place(*other), 0.1) is None
        assert (
            (wide[other] == wide[row, column]) <= reached <= (narrow[other] == narrow[row, column])
        )


def test_distance_is_by_route_and_endless_where_there_is_none():
    floor = floor_from("""
        .......@.
        @@@@@@.@.
        .......@.
    """)
    router = router_at(floor, start := (0.5, 0.5))
    assert distance(router, start, (0.5, 2.5)) == pytest.approx(14, abs=0.7)
    assert distance(router, start, (5.5, 0.5)) == pytest.approx(5, abs=0.05)
    assert distance(router, start, (8.5, 0.5)) == math.inf
    assert [router.why_not(at, 0.1) for at in ((8.5, 1), (3, 1.5), (3, 0.9), (3, 9), (3, 0.8))] == [
        "is on no route that is wide enough for the robot",
        "lies in a wall",
        "is too near a wall for the robot",
        "lies off the map",
        None,
    ]


def test_a_large_floor_is_planned_in_many_small_slices(monkeypatch):
    router, spread, spent = (
        Router(Floor(np.zeros((600, 600), bool), 1), RADIUS, 0.1),
        Field.spread,
        [],
    )

    def counted(field, budget):
        spent.append(budget - (left := spread(field, budget)))
        return left

    monkeypatch.setattr(Field, "spread", counted)
    while not router.work((5.5, 5.5), waiting=True):
        assert router.distance((5.5, 5.5), (9.5, 8.5)) == 5
    assert len(spent) > 5
    assert max(spent) < 500


@pytest.mark.parametrize("budgets", [[1000], [3, 1000], [7] * 30, [0, 20.5, 1000]])
def test_a_field_that_another_robot_has_made_costs_and_gives_the_same(budgets):
    floor = cluttered(random.Random(1))

    def spread(roadmap):
        field = Field(roadmap, int(roadmap.links.nonzero()[0][0]))
        return field, [(field.spread(it), field.done, field.lengths.tolist()) for it in budgets]

    first, second = (router_at(floor, floor.to_metres(20, 20)).roadmap for _ in range(2))
    assert first is second
    (made, alone), (copied, beside_it) = spread(first), spread(second)
    assert made.done and copied.lengths is made.lengths
    assert beside_it == alone
    del made
    copied.spread(1)
    assert spread(first)[1] == alone
