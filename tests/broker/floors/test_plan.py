import math
import random

import pytest

from support.floors import cluttered, floor_from, true_clearance


def anywhere(floor, rng):
    return floor.to_metres(rng.uniform(-1, floor.width + 1), rng.uniform(-1, floor.height + 1))


@pytest.mark.parametrize("seed", range(6))
def test_clearance_is_the_distance_to_the_nearest_wall_pixel(seed):
    floor = cluttered(rng := random.Random(seed))
    for _ in range(150):
        point, reach = anywhere(floor, rng), rng.uniform(0.1, 2)
        expected = min(true_clearance(floor, point), reach)
        assert floor.clearance(point, reach) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_all_that_is_within_reach_and_before_every_side_is_free(seed):
    floor, tried = cluttered(rng := random.Random(seed)), 0
    for _ in range(100):
        sides = floor.sides(point := anywhere(floor, rng), 1.0)
        for _ in range(30 if sides else 0):
            dx, dy = rng.uniform(-0.7, 0.7), rng.uniform(-0.7, 0.7)
            if all(distance + nx * dx + ny * dy > 1e-6 for nx, ny, distance in sides):
                tried += 1
                assert not floor.is_wall((point[0] + dx, point[1] + dy))
    assert tried > 100


@pytest.mark.parametrize("seed", range(6))
def test_a_disc_slides_exactly_where_it_has_room(seed):
    floor, verdicts = cluttered(rng := random.Random(seed), boxes=5), set()
    for _ in range(120):
        (x, y), radius = anywhere(floor, rng), rng.uniform(0.02, 0.4)
        dx, dy = (rng.choice([0, rng.uniform(-1, 1), rng.uniform(-1, 1)]) for _ in "xy")
        least = min(floor.clearance((x + dx * n / 100, y + dy * n / 100), 1) for n in range(101))
        if abs(least - radius) > 0.01:
            verdicts.add(clear := floor.is_clear((x, y), (x + dx, y + dy), radius))
            assert clear == (least > radius)
    assert verdicts == {True, False}


def test_a_turned_origin_turns_the_map_about_its_lower_left_corner():
    floor = floor_from(".@", resolution=2, origin=(10, 0), yaw=math.pi / 2)
    assert [floor.is_wall(at) for at in ((9, 1), (9, 3), (11, 1))] == [False, True, True]
    assert floor.sides((9, 1.5), 0.6) == [pytest.approx((0, -1, 0.5))]
