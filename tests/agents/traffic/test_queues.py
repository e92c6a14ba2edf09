"""Robots that share a goal agree on whose turn it is."""

from itertools import product

import pytest

from nashfleet.agents.routes.route import Route
from nashfleet.agents.routes.smoothing import divide
from nashfleet.agents.traffic.priority.others import from_reservation
from nashfleet.agents.traffic.priority.queues import Lanes, Queue
from nashfleet.broker.messages import Reservation
from support.floors import floor_from

HALL, GOAL = floor_from(("." * 12 + " ") * 12), (6.0, 6.0)
WAYS = {
    "there": [(6.1, 6.0)],
    "close by, on a way round": [(6.0, 5.7), (6.5, 5.0)],
    "near": [(5.0, 7.0)],
    "far": [(1.0, 1.0)],
}


@pytest.mark.parametrize("ways", [*product(WAYS, repeat=2)], ids=str)
def test_exactly_one_of_two_waits_for_the_other(ways):
    routes = {n: Route(divide([*WAYS[way], GOAL], 0.4)) for n, way in zip("ab", ways, strict=True)}
    queues = {name: Queue(name, Lanes(HALL, 0.3, 0.9), 0.9, 1.0, 8.0) for name in routes}
    heard, waits = {}, {}
    for time, name in product((10.0, 10.5), routes):
        others = [other for sender, other in heard.items() if sender != name]
        waits[name] = queues[name].place(routes[name], GOAL, None, others, time)
        said = Reservation(
            path=(routes[name].start,), radius=0.4, goal=GOAL, turn=queues[name].turn
        )
        heard[name] = from_reservation(name, said, 0.4, 0.4)
    assert sum(wait is not None for wait in waits.values()) == 1
