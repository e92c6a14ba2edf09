"""`check_body` on point masses whose true limits are known."""

import asyncio
import math
import random

import pytest
from structlog.testing import capture_logs

from nashfleet.agents import Body, DifferentialDrive, Sensing, check_body
from nashfleet.broker import InputError
from nashfleet.broker.differential import toward
from nashfleet.broker.logs import configure_logs
from support.virtual_loop import run_virtually

STEP = 0.002


class Sled(Body):
    """It truly brakes at `brakes`, obeys `lag` seconds late, and outstays a command by `linger`."""

    max_speed, separation = 1.0, 0.5
    brakes, lag, linger, jitter, speedometer = math.inf, 0.0, 0.0, 0.0, None

    def __init__(self, **limits):
        vars(self).update(limits)
        self.place = self.velocity = (0.0, 0.0)
        self.time = self.farthest = 0.0
        self.commands, self.dice = [], random.Random(1)

    def roll(self):
        while self.time + STEP <= asyncio.get_running_loop().time() + 1e-9:
            begun = [each for each in self.commands[-9:] if each[0] <= self.time + 1e-9]
            command = begun[-1][2] if begun and self.time < begun[-1][1] else (0.0, 0.0)
            self.velocity = vx, vy = toward(self.velocity, command, self.brakes * STEP)
            self.place = self.place[0] + vx * STEP, self.place[1] + vy * STEP
            self.time += STEP
            self.farthest = max(self.farthest, math.hypot(*self.place))

    async def sense(self):
        self.roll()
        error, angle = self.jitter * self.dice.random() ** 0.5, self.dice.uniform(0, math.tau)
        place = self.place[0] + error * math.cos(angle), self.place[1] + error * math.sin(angle)
        return Sensing(place, velocity=self.speedometer and self.speedometer(*self.velocity))

    async def drive(self, velocity, seconds):
        self.roll()
        self.commands.append((self.time + self.lag, self.time + seconds + self.linger, velocity))


@pytest.mark.parametrize(("lag", "noise"), [(0.08, 0.0), (0.0, 0.03)])
@pytest.mark.parametrize("brakes", [0.3, 1.0, 2.0])
def test_true_limits_pass_and_twice_the_braking_does_not(brakes, lag, noise):
    truth = {"brakes": brakes, "lag": lag, "jitter": noise, "noise": noise}
    for declared in (brakes, brakes / 2):
        body = Sled(**truth, max_acceleration=declared)
        run_virtually(check_body(body))
        assert body.farthest <= 3 * 0.2 + 2 / declared + 30 * noise
    with pytest.raises(InputError, match="max_acceleration of at most"):
        run_virtually(check_body(Sled(**truth, max_acceleration=2 * brakes)))


def test_a_body_that_stops_at_once_needs_little_room():
    body = Sled()
    run_virtually(check_body(body))
    assert body.farthest <= 3 * 0.2


def test_what_was_measured_is_logged():
    configure_logs("info")
    with capture_logs() as logs:
        run_virtually(check_body(Sled(brakes=0.5, lag=0.06, max_acceleration=0.5)))
    wanted = {"stopping_distance": 1.06, "braking": 0.5, "command_delay": 0.06, "time_out_delay": 0}
    assert {name: logs[-1][name] for name in wanted} == pytest.approx(wanted, abs=0.015)


HEAVY = {"brakes": 1.0, "max_acceleration": 1.0}


@pytest.mark.parametrize(
    ("limits", "complaint"),
    [
        ({"brakes": 0.5, "noise": 0.05}, "stops at once; declare a max_acceleration"),
        ({"brakes": 0.5, "noise": 0.05, "jitter": 0.05}, "declare a max_acceleration"),
        ({"jitter": 0.04}, r"declare a noise of at least 0\.0[234]"),
        (
            HEAVY | {"lag": 0.18, "linger": 0.18},
            r"0\.1[78] s after it is told to; declare a latency",
        ),
        (HEAVY | {"linger": 0.3}, r"stop by itself.*began to brake 0\.(29|3) s later"),
        (HEAVY | {"linger": 99}, "stop by itself.*still moving"),
        ({"linger": 0.3}, "stop by itself"),
        (HEAVY | {"speedometer": lambda x, y: (math.hypot(x, y), 0)}, "same frame"),
        ({"brakes": 1e-9}, r"told to drive along \+x"),
        ({"max_acceleration": 0}, "max_acceleration"),
    ],
)
def test_a_refusal_says_what_to_declare(limits, complaint):
    body = Sled(**limits)
    with pytest.raises(InputError, match=complaint):
        run_virtually(check_body(body))
    assert not body.commands or body.commands[-1][2] == (0, 0)


def test_a_ramped_two_wheeler_keeps_its_turn_rate_and_brakes_in_a_straight_line():
    drive, dice = DifferentialDrive(0.1, 0.3, max_turn_rate=1.5), random.Random(1)
    axle, heading, velocity, fastest_turn = (0.0, 0.0), 0.0, (0.0, 0.0), 0.0

    def follow(command, seconds):
        nonlocal axle, heading, velocity, fastest_turn
        for _ in range(round(seconds / STEP)):
            velocity = drive.ramp(velocity, command, heading, 1.0 * STEP)
            forward, turn = drive.twist(velocity, heading)
            # The limit never has to cut in on the ramped velocity, which would bend the path.
            assert drive.velocity(forward, turn, heading) == pytest.approx(velocity, abs=1e-3)
            way = forward * STEP
            axle = axle[0] + way * math.cos(heading), axle[1] + way * math.sin(heading)
            heading, fastest_turn = heading + turn * STEP, max(fastest_turn, abs(turn))

    for _ in range(8):
        for _ in range(3):
            follow((dice.uniform(-1, 1), dice.uniform(-1, 1)), dice.uniform(0.2, 1.5))
        (x, y), (vx, vy), half = drive.point(axle, heading), velocity, math.hypot(*velocity) / 2
        follow((0.0, 0.0), 1.5)
        assert drive.point(axle, heading) == pytest.approx((x + vx * half, y + vy * half), abs=3e-3)
    assert fastest_turn == pytest.approx(1.5)
