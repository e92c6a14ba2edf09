"""The guarantee for bodies with inertia, against robots that try to break it."""

import itertools
import math
import random

import pytest

from nashfleet.agents.motion.filter.safety import SafetyFilter
from nashfleet.broker.errors import InputError
from nashfleet.broker.geometry import Box, Disc
from support.inertia import HEAVY, Floor, Mass, fence, gap_between
from support.stepping import ring

POSTS = [(-2.0, 0.0), *fence((2.0, 1.0), (2.6, 1.0))]


def mixed_fleet(seed, *, honest=True):
    """Five robots that differ in everything, among posts. Dishonest ones deny their inertia."""
    dice = random.Random(seed)
    domain = dice.choice([Disc(6), Box((-5, -5), (5, 5))])
    speeds = [dice.uniform(0.4, 1.5) for _ in range(5)]
    sizes = [dice.uniform(0.3, 0.9) for _ in range(5)] if seed % 2 else [0.5] * 5
    masses = []
    for speed, size, start in zip(speeds, sizes, ring(5, 4), strict=True):
        braking = dice.choice([0.3, 3.0, 0.3 * 10 ** dice.random(), math.inf])
        settings = {
            "max_speed": speed,
            "separation": size,
            "dt": dice.choice([0.05, 0.1, 0.2]),
            "latency": dice.choice([0.0, 0.05, 0.1, 0.3]),
            "noise": dice.choice([0.0, 0.0, 0.01, 0.05]),
            "peer_speed": max(speeds),
            "peer_separation": max(sizes),
            "max_acceleration": braking if honest else math.inf,
            "domain": domain,
        }
        options = {"speedometer": dice.random() < 0.5, "phase": dice.randrange(8)}
        # A body may be stronger than it says.
        masses.append(Mass(settings, start, braking=braking * dice.choice([1, 1, 3]), **options))
    return masses


class Rammer:
    """Drives at robots, posts and the edge. If `blunt`, only the last check restrains it."""

    def __init__(self, masses, seed, blunt):
        self.masses, self.dice, self.plans = masses, random.Random(seed), {}
        for mass in masses if blunt else ():
            safety = mass.safety
            safety._nearest = lambda ux, uy, *_: (ux, uy)
            safety.approach.swerve = lambda _, ux, uy: (ux, uy)
            safety.approach.top_speed = self.dare(safety.approach.top_speed)
            safety.walls.top_speed = self.dare(safety.walls.top_speed)

    def dare(self, top_speed):
        """Asks for the very limit, and at times for more."""
        return lambda *arguments: top_speed(*arguments) * self.dice.choice([1.05, 1.05, 1.3, 9])

    def __call__(self, mass, position, neighbours, velocity, obstacles, now):
        dice = self.dice
        if now >= self.plans.get(mass, (0,))[0]:
            victim = dice.choice([*self.masses, dice.choice(POSTS), *ring(1, 9, now)])
            self.plans[mass] = now + dice.uniform(1, 8), victim, dice.choice([0, 0, 0, 0.7, -1.3])
            if victim in self.masses and dice.random() < 0.5:
                self.plans[victim] = self.plans[mass][0], mass, 0
        _, victim, turn = self.plans[mass]
        x, y = getattr(victim, "position", victim)
        angle = math.atan2(y - position[1], x - position[0]) + turn
        reference = 9 * math.cos(angle), 9 * math.sin(angle)
        return mass.safety.apply(
            position, reference, neighbours, velocity=velocity, obstacles=obstacles
        )


def ram(seed, *, blunt, honest=True, seconds=20):
    """The floor after a riot, and by how much the rule of approach was ever exceeded."""
    masses, excess = mixed_fleet(seed, honest=honest), -math.inf
    control = Rammer(masses, seed, blunt)
    floor = Floor(masses, obstacles=POSTS, control=control, erratic=True, seed=seed)
    while floor.now < seconds:
        floor.step()
        for one, other in itertools.permutations(masses, 2):
            (x, y), (vx, vy), there = one.position, one.velocity, other.position
            closing = (vx * (there[0] - x) + vy * (there[1] - y)) / math.dist((x, y), there)
            allowed = math.sqrt(one.safety.max_speed * max(gap_between(one, other), 0))
            excess = max(excess, closing - allowed)
    return floor, excess


@pytest.mark.parametrize("blunt", [False, True], ids=["steered", "blunt"])
def test_ramming_robots_keep_the_rule_and_touch_nothing(blunt):
    floors, excesses = zip(*(ram(seed, blunt=blunt) for seed in range(6)), strict=True)
    assert max(excesses) <= 1e-9
    assert 0 <= min(floor.gap for floor in floors) < 0.6
    assert 0 <= min(floor.wall_gap for floor in floors) < 0.1
    assert 0 <= min(floor.depth for floor in floors) < 0.1


def test_the_same_attack_breaks_filters_without_the_braking_term():
    floors = [ram(seed, blunt=True, honest=False)[0] for seed in range(4)]
    assert min(floor.gap for floor in floors) < 0
    assert min(floor.wall_gap for floor in floors) < 0
    assert min(floor.depth for floor in floors) < 0


@pytest.mark.parametrize("braking", [0.3, 1.0, 3.0])
@pytest.mark.parametrize("other", [0.3, 3.0, math.inf, None])
def test_a_head_on_charge_ends_apart_whatever_the_other_can_brake(braking, other):
    def charge(mass, position, neighbours, velocity, *_):
        reference = math.copysign(1, mass.goal[0]), 0
        return mass.safety.apply(position, reference, neighbours, velocity=velocity)

    masses = [
        Mass(HEAVY | {"max_acceleration": braking}, (-8, 0), goal=(8, 0)),
        Mass(HEAVY | {"max_acceleration": other}, (8, 0), goal=(-8, 0), phase=1),
    ]
    masses[0].safety.approach.swerve = lambda _, ux, uy: (ux, uy)
    masses[1].safety._nearest = lambda ux, uy, limits, *_: (
        masses[1].safety._solve(limits, ux, 0.0, 1.0) if other is None else (-1.0, 0.0)
    )
    floor = Floor(masses, control=charge)
    floor.run(25)
    assert 0 <= floor.gap < 0.45


def test_the_margin_grows_with_speed_and_with_weaker_brakes():
    def least_distance(speed, braking):
        def is_free(distance):
            safety = SafetyFilter(**HEAVY | {"max_acceleration": braking})
            command = safety.apply((0, 0), (speed, 0), [(distance, 0)], velocity=(speed, 0))
            return command == (speed, 0)

        return next(filter(is_free, itertools.count(0.5, 0.01)))

    assert least_distance(0.05, 0.5) <= 1.25 * 0.5
    assert least_distance(0.05, 0.5) < least_distance(0.5, 0.5) < least_distance(1, 0.5)
    assert least_distance(1, 3) < least_distance(1, 0.5) < least_distance(1, 0.3)


def test_a_neighbour_behind_does_not_slow_a_robot():
    safety = SafetyFilter(**HEAVY)
    assert safety.apply((0, 0), (1, 0), [(-1.8, 0)], velocity=(1, 0)) == pytest.approx((1, 0))
    assert safety.apply((0, 0), (1, 0), [(1.8, 0)], velocity=(1, 0)) == (0, 0)
    assert safety.acting


@pytest.mark.parametrize("starts", [[(0, 0), (0.2, 0)], [(0, 0), (0.3, 0), (0.6, 0)]])
def test_robots_that_start_too_close_move_apart(starts):
    floor = Floor([Mass(HEAVY, start) for start in starts])
    floor.run(15)
    assert min(itertools.starmap(gap_between, itertools.combinations(floor.masses, 2))) >= 0


@pytest.mark.parametrize("domain", [Disc(3), Box((-2, -2), (2, 2))])
def test_a_robot_outside_comes_back(domain):
    floor = Floor([Mass(HEAVY | {"domain": domain}, (3.0, 2.5))])
    floor.run(10)
    assert domain.depth(floor.masses[0].position) >= 0


@pytest.mark.parametrize("name", ["max_acceleration", "peer_separation"])
@pytest.mark.parametrize("value", [0, -1, math.nan, "1", True])
def test_a_bad_setting_is_named(name, value):
    with pytest.raises(InputError, match=name):
        SafetyFilter(**HEAVY | {name: value})


@pytest.mark.parametrize("bad", [(math.nan, 0), (0, math.inf), (1,), "12", 1.0])
def test_a_bad_argument_is_named(bad):
    safety = SafetyFilter(**HEAVY)
    with pytest.raises(InputError, match="velocity"):
        safety.apply((0, 0), (0, 0), [], velocity=bad)
    for wrong in ([(9, 9), bad], bad):
        with pytest.raises(InputError, match="obstacles"):
            safety.apply((0, 0), (0, 0), [], obstacles=wrong)
        with pytest.raises(InputError, match="neighbours"):
            safety.apply((0, 0), (0, 0), wrong)
