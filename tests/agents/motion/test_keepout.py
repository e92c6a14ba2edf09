"""A robot that tries to drive into the walls, with late and lost commands, noise and inertia."""

import math
import random

import pytest

from nashfleet.agents.motion.filter.safety import SafetyFilter
from nashfleet.agents.motion.filter.situation import Situation
from nashfleet.agents.motion.filter.walls import KeepOut
from nashfleet.world.physics.body import SimulatedBody
from support.floors import cluttered, floor_from

DT, SLICES = 0.1, 4


def least_room(seed):
    """In radii, checked between control steps too; and how far the robot drove."""
    floor = cluttered(rng := random.Random(seed))
    braking, noise = rng.choice([None, 0.3, 1.0, 3.0]), rng.choice([0, 0.01, 0.04])
    late, radius = rng.choice([0, SLICES]), rng.uniform(0.1, 0.3)
    safety = SafetyFilter(
        1.5, 2 * radius, DT, latency=late * DT / SLICES, noise=noise, max_acceleration=braking
    )
    safety.keep_to(floor)
    places = (floor.to_metres(rng.uniform(0, 40), rng.uniform(0, 40)) for _ in range(999))
    start = next(at for at in places if floor.clearance(at, 1) > radius + 3 * noise)
    body = SimulatedBody("r", "robot", 1.5, start, start, max_acceleration=braking or 1e9)
    body.velocity, least, commands, heading = (0.0, 0.0), math.inf, [], 0.0
    for tick in range(400 * SLICES):
        if tick % SLICES == 0:
            heading = rng.uniform(0, math.tau) if rng.random() < 0.04 else heading
            angle, (x, y) = rng.uniform(0, math.tau), body.position
            sensed = x + noise * math.cos(angle), y + noise * math.sin(angle)
            situation = Situation(*safety.momentum.bound(tick * DT / SLICES, sensed, body.velocity))
            wish = 1.49 * math.cos(heading), 1.49 * math.sin(heading)
            safety.momentum.record(command := safety.steer(sensed, *wish, (), False, situation))
            if rng.random() > 0.1:
                commands.append((tick + rng.randint(0, late), tick + SLICES + late, command))
        in_force = [command for begins, ends, command in commands[-3:] if begins <= tick < ends]
        body.accelerate(in_force[-1] if in_force else (0.0, 0.0), DT / SLICES)
        least = min(least, floor.clearance(body.position, 2 * radius) / radius)
    return least, body.odometer


@pytest.mark.parametrize("seed", range(24))
def test_its_centre_keeps_half_a_separation_from_walls(seed):
    least, driven = least_room(seed)
    assert least >= 1
    assert driven > 0.3


def test_steering_alone_would_not_keep_it_clear(monkeypatch):
    monkeypatch.setattr(KeepOut, "allows", lambda *_: True)
    assert any(least_room(seed)[0] < 1 for seed in range(24))


def test_in_a_wall_it_stands_still():
    safety = SafetyFilter(1, 0.5, DT)
    safety.keep_to(floor_from(".@."))
    assert safety.steer((1.5, 0.5), 1, 0, (), False, Situation([], 0)) == (0, 0)
