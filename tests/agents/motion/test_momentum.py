"""The bound on a robot's own velocity, when it has only its positions to go by."""

import math
import random

import pytest

from support.inertia import HEAVY, Floor, Mass
from support.stepping import ring


@pytest.mark.parametrize("noise", [0.0, 0.01, 0.1])
@pytest.mark.parametrize("strength", [1, 4])
def test_the_true_velocity_is_always_within_the_bound(noise, strength):
    dice, bounds, plan = random.Random(1), [], [(0.0, 0.0)]

    def wander(mass, position, _, velocity, obstacles, now):
        corners, speed = mass.safety.momentum.bound(now, position, None)
        vx, vy = mass.velocity
        assert math.hypot(vx, vy) <= speed + 1e-9
        for nx, ny in ring(24, 1):
            assert nx * vx + ny * vy <= max(nx * x + ny * y for x, y in [(0, 0), *corners]) + 1e-9
        bounds.append(speed)
        if dice.random() < 0.08:
            plan[:] = ring(1, dice.choice([0, 0.1, 0.5, 0.999]), dice.uniform(0, math.tau))
        mass.safety.momentum.record(plan[0])
        return plan[0]

    mass = Mass(HEAVY | {"noise": noise}, (0, 0), braking=0.5 * strength)
    Floor([mass], control=wander, erratic=True).run(60)
    assert min(bounds) == 0
    assert sum(bounds) / len(bounds) < 0.75


def test_a_body_that_is_pushed_is_seen_to_move():
    momentum = Mass(HEAVY, (0, 0)).safety.momentum
    speeds = [
        momentum.bound(tick / 10, (0.05 * max(tick - 30, 0), 0), None)[1] for tick in range(40)
    ]
    assert (speeds[30], speeds[39]) == pytest.approx((0, 0.5))
