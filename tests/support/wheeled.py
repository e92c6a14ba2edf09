"""Carts with two wheels and inertia, whose sensing can fail, in virtual time."""

import random
from types import SimpleNamespace

from msgspec.structs import replace

from nashfleet.agents import Body, DifferentialDrive
from nashfleet.agents.bodies.body import limits_of
from nashfleet.broker.floors.parts import as_posts, pack
from nashfleet.broker.topics import encode
from support.carts import DT, TOPICS, Cart, Floor
from support.floors import floor_from

WHEELS, SEPARATION = DifferentialDrive(lookahead=0.1, track=0.4, max_turn_rate=3.0), 0.6
_USUAL = {"max_speed": 1.0, "separation": SEPARATION, "max_acceleration": 0.5}
_SUBSTEPS = 4


class WheeledCart(Cart):
    """It takes a `Body`'s limits. Its sensed position is off by `error`, and by its noise.

    Its sensed velocity is off by up to `jitter` along each axis; it has none if that is None.
    """

    velocity, heading, blind, error, jitter = (0.0, 0.0), 0.3, False, (0.0, 0.0), 0.0

    def limits(self, cannot, motion):
        defaults = {name: getattr(Body, name) for name in vars(Body) if not name.startswith("_")}
        self.body = SimpleNamespace(**defaults | _USUAL | motion | {"cannot": cannot})
        self.speeds_up, self._rng = self.body.max_acceleration, random.Random(self.name)
        return limits_of(self.body)

    @property
    def speed(self):
        return abs(complex(*self.velocity))

    def offer(self, sense):
        if not self.blind:
            true = self.position[0] + self.error[0], self.position[1] + self.error[1]
            position = self._blur(true, self.body.noise / 2**0.5)
            velocity = None if self.jitter is None else self._blur(self.velocity, self.jitter)
            super().offer(replace(sense, position=position, velocity=velocity))

    def move(self):
        self._roll(self.robot.command.velocity)

    def coast(self):
        self._roll((0.0, 0.0))

    def _blur(self, point, most):
        return tuple(axis + self._rng.uniform(-most, most) for axis in point)

    def _roll(self, command):
        dt = DT / _SUBSTEPS
        for _ in range(_SUBSTEPS):
            gains = abs(complex(*command)) > self.speed
            change = dt * (self.speeds_up if gains else self.body.max_acceleration)
            self.velocity = vx, vy = WHEELS.ramp(self.velocity, command, self.heading, change)
            self.heading += WHEELS.twist(self.velocity, self.heading)[1] * dt
            self.position = self.position[0] + vx * dt, self.position[1] + vy * dt


class WheeledFloor(Floor):
    cart = WheeledCart

    def draw(self, picture):
        for topic, part, _ in as_posts(pack(floor_from(picture)), TOPICS):
            self.broker.publish(topic, encode(part), True)

    def send(self, cart, x, y):
        """A job for that robot alone."""
        self.put(f"jobs/{cart.name}-{self.tick}", {"stops": [{"x": x, "y": y}], "robot": cart.name})
