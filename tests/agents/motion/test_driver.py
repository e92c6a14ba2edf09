"""Margins from messages: late positions, other sizes, silent peers and released agents."""

import math
import random

import pytest

from nashfleet.agents import Body
from nashfleet.agents.bodies.body import limits_of
from nashfleet.agents.motion.driver import Driver, Peer
from nashfleet.broker.messages import Sense
from support.inertia import HEAVY, SLICE, Floor, Mass, navigate
from support.stepping import ring


def driver_for(settings, sensor):
    limits = limits_of(type("Declared", (), vars(Body).copy() | settings)())
    return Driver(limits.motion, limits.type, sensor, 0.0, dict)


def sense_at(position, neighbours=(), time=0.0, velocity=(0, 0)):
    fixed = {"epoch": 0, "tick": 0, "type": "own", "velocity": velocity}
    return Sense(**fixed, time=time, position=position, neighbours=list(neighbours))


class Network:
    """Each robot hears where the others were, up to `dt + 2 latency` ago.

    A robot whose settings have no `max_acceleration` at all runs the first release.
    """

    def __init__(self, robots, sensor, seed=0):
        self.dice, self.sensor = random.Random(seed), sensor
        self.masses, self.drivers, self.settings, self.tracks = [], {}, {}, {}
        for settings, start, goal in robots:
            own = settings | {"latency": 0.4} if is_released(settings) and not sensor else settings
            mass = Mass(own, start, goal=goal, phase=self.dice.randrange(4))
            mass.delay = round(settings["latency"] / SLICE)
            self.masses.append(mass)
            self.settings[mass], self.tracks[mass] = settings, []
            if not is_released(settings):
                self.drivers[mass] = driver_for(settings, sensor)
        self.floor = Floor(self.masses, control=self.control, erratic=True, seed=seed)

    def control(self, mass, position, neighbours, velocity, obstacles, now):
        self.tracks[mass].append((now, position))
        peers = [self.heard(other, now) for other in self.masses if other is not mass]
        if now < 0.5:
            return 0.0, 0.0
        if mass not in self.drivers:
            places = neighbours if self.sensor else [peer.position for peer in peers]
            return navigate(mass, position, places, velocity, obstacles, now)
        sense = sense_at(position, neighbours if self.sensor else (), now, velocity)
        return self.drivers[mass].velocity(sense, mass.goal, peers)

    def heard(self, mass, now):
        track, settings = self.tracks[mass], self.settings[mass]
        then, place = next(
            (each for each in track[::-1] if each[0] <= now - 0.199), (now, (99, 99))
        )
        limits = settings["separation"], settings["max_speed"], settings.get("max_acceleration")
        return Peer(
            place,
            max(now - then - 0.2, 0),
            False,
            0,
            *[None] * 3 if is_released(settings) else limits,
        )


def is_released(settings):
    return "max_acceleration" not in settings


RELEASED = {name: value for name, value in HEAVY.items() if name != "max_acceleration"}
with_and_without_a_sensor = pytest.mark.parametrize("sensor", [True, False])


@with_and_without_a_sensor
@pytest.mark.parametrize("seed", range(3))
def test_robots_that_know_only_their_own_limits_chase_each_other_and_stay_apart(seed, sensor):
    dice = random.Random(seed)

    def body():
        braking = dice.choice([0.3, 1.0, 3.0, None])
        limits = {"max_speed": dice.uniform(0.5, 1.5), "separation": dice.uniform(0.3, 1.5)}
        return HEAVY | limits | {"max_acceleration": braking, "noise": 0.02}

    network = Network([(body(), start, start) for start in ring(4, 4)], sensor, seed)
    for _ in range(300):
        for mass, victim in zip(network.masses, network.masses[::-1], strict=True):
            mass.goal = victim.position
        network.floor.run(0.1)
    assert 0 <= network.floor.gap < 0.6


@with_and_without_a_sensor
@pytest.mark.parametrize("braking", [0.3, 2.0, None])
def test_agents_of_the_first_release_swap_safely_with_new_ones(braking, sensor):
    kinds = [RELEASED, HEAVY | {"max_acceleration": braking}] * 2
    robots = [(kind, (x, y), (-x, -y)) for kind, (x, y) in zip(kinds, ring(4, 5), strict=True)]
    assert Network(robots, sensor).floor.finish(120) < math.inf


@with_and_without_a_sensor
def test_a_small_fast_robot_passes_a_wide_one(sensor):
    instant = HEAVY | {"max_acceleration": None}
    wide = instant | {"separation": 3.0, "max_speed": 0.3}, (0, 0), (0, 0)
    small = instant | {"separation": 0.3, "max_speed": 1.5}, (-7, 0.1), (7, 0)
    assert Network([wide, small], sensor).floor.finish(25) < math.inf


@pytest.mark.parametrize("braking", [0.5, None])
def test_robots_with_no_sensor_queue_within_a_quarter_of_a_separation(braking):
    body = HEAVY | {"max_acceleration": braking}
    network = Network([(body, (0, 0), (0, 0)), (body, (-3, 0), (0, 0))], sensor=False)
    network.floor.run(15)
    assert 0 <= network.floor.gap <= 0.25 * 0.5


def speed_toward(distance, peers, sensor=True):
    neighbours = [(distance, 0)] if sensor else []
    driver = driver_for(HEAVY, sensor)
    driver.streams = False  # Or it would begin slowly, whatever the margin.
    vx, _ = driver.velocity(sense_at((0, 0), neighbours), (9, 0), peers)
    return vx


def test_a_message_widens_a_margin_and_never_narrows_one():
    def peer(separation=0.5, speed=1.0, place=(2, 0)):
        return [Peer(place, 0.0, False, 0.0, separation, speed, 9.0)]

    alone = speed_toward(2, [])
    assert speed_toward(2, peer(separation=0.1, speed=0.1)) == alone > 0
    assert speed_toward(2, peer(separation=1.5)) < alone
    assert speed_toward(2, peer(speed=3)) < alone
    assert speed_toward(2, peer(separation=None, speed=None)) < alone
    # The wide one is somebody else.
    assert speed_toward(2, peer(separation=1.5, place=(-9, 0))) == alone


def test_an_old_position_and_a_silent_peer_get_more_room():
    def toward(age=0.0, silent=False, slack=0.0):
        return speed_toward(3, [Peer((3, 0), age, silent, slack, 0.5, 1.0, 0.5)], sensor=False)

    assert toward() > toward(age=1) > toward(age=3)
    assert toward(age=99, silent=True) > toward(age=99, silent=True, slack=1.2)
    assert toward(age=99, silent=True) > 0.3


def test_the_speed_bound_outlasts_the_order_to_stop():
    driver = driver_for(HEAVY, True)
    assert driver.velocity(sense_at((0, 0), velocity=(1, 0)), None, []) == (0, 0)
    assert [driver.speed_bound(time) for time in (0, 1.2, 9)] == pytest.approx([1, 0.5, 0])


@pytest.mark.parametrize(
    ("width", "noise", "off"), [(0.5, 0.07, 0.18), (0.5, 0, 0.028), (2, 0, 0.3)]
)
def test_of_two_robots_that_straddle_a_stop_one_reaches_it(width, noise, off):
    body = HEAVY | {"max_acceleration": 1.0, "noise": noise}
    behind = off - driver_for(body, False).safety.clearance - (width - 0.5) / 2
    robots = [(body | {"separation": width}, (off, 0), (0, 0)), (body, (behind, 0), (0, 0))]
    floor = Network(robots, sensor=False).floor
    floor.blur = lambda point, _: point  # The noise is a bound, and need not occur.
    while min(math.hypot(*mass.position) for mass in floor.masses) > max(2 * noise, 0.005):
        assert floor.now < 60
        floor.run(0.5)
    assert floor.gap >= 0
