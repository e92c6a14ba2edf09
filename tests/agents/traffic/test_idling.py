import pytest

from nashfleet.broker import Box
from support.carts import Floor


@pytest.mark.parametrize("sensor", [True, False])
@pytest.mark.parametrize("parked", [[(0, 0)], [(0.2, 0.1), (0.2, 2.4), (0.2, -2.4)]])
def test_idle_robots_leave_a_goal_to_the_robot_that_wants_it(sensor, parked):
    floor = Floor()
    for n, place in enumerate(parked):
        floor.add(f"idle{n}", *place, sensor, cannot=("visit",))
    worker = floor.add("worker", -6, 0, sensor)
    floor.task("station", 0, 0)
    assert floor.run(20, lambda: worker.gap((0, 0)) < 0.05)
    assert floor.closest >= 0.5


def test_idle_robots_open_a_wall_that_leaves_no_way_round():
    floor, corridor = Floor(), Box((-8, -1.6), (8, 1.6))
    for n, y in enumerate((-1, 0, 1)):
        floor.add(f"idle{n}", 0, y, sensor=True, cannot=("visit",), domain=corridor)
    worker = floor.add("worker", -4, 0, sensor=True, domain=corridor)
    floor.task("beyond", 5, 0)
    assert floor.run(30, lambda: worker.gap((5, 0)) < 0.05)
    assert floor.closest >= 0.5
    floor.run(5)
    assert not floor.run(5, lambda: any(cart.state.velocity != (0, 0) for cart in floor.carts[:3]))
