"""A wheeled robot gets along a floor although it never senses itself exactly."""

from functools import cache

import pytest

from support.floors import ONE_DOOR
from support.wheeled import WheeledFloor


@cache
def seconds_through_a_door(noise, jitter):
    floor = WheeledFloor()
    floor.draw(ONE_DOOR)
    cart = floor.add("cart", 0.7, 0.7, noise=noise, max_acceleration=0.8)
    cart.jitter = jitter
    floor.run(4)
    floor.send(cart, 10.3, 4.3)
    assert floor.run(90, lambda: cart.gap((10.3, 4.3)) < 0.15), (cart.position, cart.reason)
    return floor.now - 4


@pytest.mark.parametrize(
    ("noise", "jitter"), [(0.0, 0.01), (0.02, 0.02), (0.0, None), (0.005, None), (0.02, None)]
)
def test_it_takes_at_most_half_as_long_again_as_with_exact_sensing(noise, jitter):
    assert seconds_through_a_door(noise, jitter) <= 1.5 * seconds_through_a_door(0.0, 0.0)
