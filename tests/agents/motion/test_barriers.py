"""The guarantee, against robots that try to break it within its assumptions."""

import itertools
import math
import random

import pytest

from nashfleet.agents.motion.filter.safety import SafetyFilter
from nashfleet.broker.geometry import Box, Disc
from support.stepping import COLONY, MONITORING, ring

SLICES = 4
"""Robots sense and act on a grid that is this much finer than dt."""


def towards(origin, target, length, turn=0.0):
    angle = math.atan2(target[1] - origin[1], target[0] - origin[0]) + turn
    return length * math.cos(angle), length * math.sin(angle)


def nearest_approach(a, b, next_a, next_b):
    x, y = a[0] - b[0], a[1] - b[1]
    dx, dy = next_a[0] - next_b[0] - x, next_a[1] - next_b[1] - y
    t = min(max(-(x * dx + y * dy) / (dx * dx + dy * dy or 1), 0), 1)
    return math.hypot(x + t * dx, y + t * dy)


def ram(filters, dt, latency, noise, seed, steps):
    """The least distance and the least depth at any instant, as robots ram peers and the edge."""
    dice, domain, count = random.Random(seed), filters[0].domain, len(filters)
    lockstep = not (latency or noise)
    delay, (cx, cy) = round(SLICES * latency / dt), domain.centre
    positions = [(cx + x, cy + y) for x, y in ring(count, 0.7 * domain.depth(domain.centre))]
    commands = [[] for _ in filters]
    least_distance = least_depth = math.inf

    def shifted(point, by):
        return point[0] + by[0], point[1] + by[1]

    for tick in range(steps * SLICES):
        if tick % (15 * SLICES) == 0:
            plans = [
                (dice.choice([*range(count), None]), dice.choice([0, -1.3, 1.3, dice.gauss(0, 1)]))
                for _ in filters
            ]
        for index, (safety, here) in enumerate(zip(filters, positions, strict=True)):
            due = tick % SLICES == 0 if lockstep else dice.random() < 1.5 / SLICES
            if not due or dice.random() < 0.1:
                continue
            victim, turn = plans[index]
            aim = domain.centre if victim in (None, index) else positions[victim]
            away = math.pi if victim in (None, index) else 0.0
            reference = towards(here, aim, 2 * safety.max_speed, turn + away)
            # The worst errors make gaps look wider, or turn their normals.
            lie = dice.choice([0.0, math.copysign(1.5, turn), -math.copysign(1.5, turn)])
            own = shifted(here, towards(here, aim, -noise, lie + away))
            others = [shifted(p, towards(here, p, noise, lie)) for p in positions if p is not here]
            velocity = safety.apply(own, reference, others)
            assert math.hypot(*velocity) <= safety.max_speed
            start = tick + dice.choice([0, delay, dice.randint(0, delay)])
            commands[index] = [*commands[index][-9:], (start, tick + SLICES + delay, velocity)]
        moved = []
        for here, sent in zip(positions, commands, strict=True):
            vx, vy = next((v for start, end, v in sent[::-1] if start <= tick < end), (0, 0))
            moved.append(shifted(here, (vx * dt / SLICES, vy * dt / SLICES)))
        for i, j in itertools.combinations(range(count), 2):
            approach = nearest_approach(positions[i], positions[j], moved[i], moved[j])
            least_distance = min(least_distance, approach)
        positions = moved
        least_depth = min(least_depth, *map(domain.depth, positions))
    return least_distance, least_depth


@pytest.mark.parametrize(("solver", "steps"), [("planar", 600), ("osqp", 50)])
@pytest.mark.parametrize(
    ("settings", "domain", "latency", "noise"),
    [
        (COLONY, Disc(1.5), 0.0, 0.0),
        (COLONY, Disc(2, (5e5, 5e6)), 0.0, 0.0),
        (COLONY, Disc(2), 0.1, 0.0),
        (COLONY, Disc(2.5), 0.1, 0.1),
        (COLONY, Box((0, 0), (4, 4)), 0.0, 0.1),
        (COLONY, Disc(3), 0.4, 0.02),
        (MONITORING, Box((0, 0), (0.6, 0.6)), 0.0, 0.0),
        (MONITORING, Box((0, 0), (2, 2)), 0.02, 0.0),
    ],
)
def test_ramming_robots_stay_apart_and_inside(settings, domain, latency, noise, solver, steps):
    options = {"domain": domain, "latency": latency, "noise": noise, "solver": solver}
    filters = [SafetyFilter(**settings, **options) for _ in range(5)]
    distance, depth = ram(filters, settings["dt"], latency, noise, 1, steps)
    assert settings["separation"] <= distance < 1.1 * filters[0].clearance
    assert 0 <= depth < filters[0].clearance


@pytest.mark.parametrize("latency", [0.0, 0.1])
def test_slow_and_fast_robots_stay_apart(latency):
    filters = [
        SafetyFilter(speed, 0.5, 0.1, domain=Disc(3), latency=latency, peer_speed=2.0)
        for speed in (0.2, 0.5, 1.0, 2.0, 2.0)
    ]
    distance, depth = ram(filters, 0.1, latency, 0.0, 2, 600)
    assert distance >= 0.5
    assert depth >= 0


def test_the_same_attack_breaks_filters_that_ignore_the_delay():
    filters = [SafetyFilter(**COLONY, domain=Disc(2.5)) for _ in range(5)]
    distance, depth = ram(filters, 0.1, 0.1, 0.1, 1, 300)
    assert distance < 0.5
    assert depth < 0


@pytest.mark.parametrize(("latency", "noise"), [(0.1, 0.0), (0.1, 0.1), (0.0, 0.02), (0.5, 0.0)])
def test_no_command_approaches_a_neighbour_that_could_be_on_the_guard_circle(latency, noise):
    safety, dice = SafetyFilter(**COLONY, latency=latency, noise=noise), random.Random(3)
    drift = 2 * (0.1 + latency + noise)
    guard = safety.clearance - drift
    for _ in range(2000):
        (error,) = ring(1, drift, dice.uniform(0, math.tau))
        sensed = guard + error[0], error[1]
        if math.hypot(*sensed) >= guard - 2 * noise:
            vx, _ = safety.apply((0, 0), *ring(1, 1.0, dice.uniform(0, math.tau)), [sensed])
            assert vx <= 1e-9


@pytest.mark.parametrize("latency", [0.0, 0.1])
def test_no_command_leaves_a_disc_whose_edge_could_be_at_hand(latency):
    safety, dice = (
        SafetyFilter(**COLONY, domain=Disc(1), latency=latency, noise=0.1),
        random.Random(4),
    )
    for _ in range(2000):
        ((x, y),) = ring(1, 0.2 + latency, dice.uniform(0, math.tau))
        vx, _ = safety.apply((1 + x, y), *ring(1, 1.0, dice.uniform(0, math.tau)), [])
        assert vx <= 1e-9
