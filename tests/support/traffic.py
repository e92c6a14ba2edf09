"""Drivers on a floor with no game and no broker: each gets a new goal when it reaches its last."""

import random
from collections import defaultdict
from math import dist, inf

import pytest
from msgspec.structs import replace

from nashfleet.agents.traffic.driver import FloorDriver
from nashfleet.broker.messages import Motion, RobotType, Sense
from nashfleet.world.physics.body import SimulatedBody
from nashfleet.world.physics.placement import room_ahead

WORLDS = {
    "lockstep": {},
    "delay and loss": {"latency": 0.1, "delay": 0.4, "loss": 0.2},
    "inertia": {"latency": 0.1, "braking": 1.0},
}
each_world = pytest.mark.parametrize("world", WORLDS.values(), ids=WORLDS)


def assert_safe(traffic):
    assert traffic.closest >= 0.5
    assert traffic.nearest_wall >= 0.25


class Traffic:
    """`next_goal(robot)` gives each goal. `trips` has the seconds that each robot's took."""

    def __init__(
        self, floor, starts, next_goal, *, latency=0.0, braking=None, delay=0.0, loss=0.0, seed=1
    ):
        kind, motion = RobotType(max_acceleration=braking), Motion(latency=latency)
        if braking:
            motion = replace(motion, stopping_gap=room_ahead(kind, 1.0, motion))
        self.floor, self.motion, self.next_goal = floor, motion, next_goal
        self.bodies = [SimulatedBody(f"r{n}", "robot", 1.0, at, at) for n, at in enumerate(starts)]
        for body in self.bodies if braking else ():
            body.max_acceleration, body.velocity = braking, (0.0, 0.0)
        self.drivers = [
            FloorDriver(motion, kind, True, 0.0, dict, floor, b.id) for b in self.bodies
        ]
        self.goals = [next_goal(n) for n in range(len(starts))]
        self.began, self.trips = [0.0] * len(starts), [[] for _ in starts]
        self.tick, self.closest, self.nearest_wall = 0, inf, inf
        self.delay, self.loss, self.random = 1 + round(delay / motion.dt), loss, random.Random(seed)
        self.mail, self.jammed = defaultdict(list), set()

    @property
    def time(self):
        return self.tick * self.motion.dt

    @property
    def longest_trip(self):
        """Those that have not ended count too."""
        going = (self.time - t for t, goal in zip(self.began, self.goals, strict=True) if goal)
        return max([*going, *(trip for trips in self.trips for trip in trips)])

    @property
    def all_there(self):
        pairs = zip(self.bodies, self.goals, strict=True)
        return all(goal is None or dist(body.position, goal) < 0.1 for body, goal in pairs)

    def run(self, seconds):
        for _ in range(round(seconds / self.motion.dt)):
            self.step()
        return self

    def step(self):
        for sender, passage in self.mail.pop(self.tick, ()):
            for body, driver in zip(self.bodies, self.drivers, strict=True):
                if body.id != sender and self.random.random() >= self.loss:
                    driver.hear(sender, passage, body.position)
        commands = [self.command(n) for n in range(len(self.bodies))]
        self.tick += 1
        for n, (body, (vx, vy)) in enumerate(zip(self.bodies, commands, strict=True)):
            (x, y), dt = body.position, self.motion.dt
            if n in self.jammed:
                continue
            if body.velocity is None:
                body.position = x + vx * dt, y + vy * dt
            else:
                body.accelerate((vx, vy), dt)
            self.nearest_wall = min(self.nearest_wall, self.floor.clearance(body.position, 0.3))
            if self.goals[n] and dist(body.position, self.goals[n]) < 0.1:
                self.trips[n].append(self.time - self.began[n])
                self.goals[n], self.began[n] = self.next_goal(n), self.time

    def command(self, n):
        body, driver, reach = self.bodies[n], self.drivers[n], self.motion.sensor_range
        near = [
            o.position
            for o in self.bodies
            if o is not body and dist(o.position, body.position) < reach
        ]
        self.closest = min([self.closest, *(dist(at, body.position) for at in near)])
        sense = Sense(
            epoch=0,
            tick=self.tick,
            time=self.time,
            type="robot",
            position=body.position,
            neighbours=near,
            velocity=body.velocity,
        )
        if driver.prepare(sense, self.time, firm=False):
            return 0.0, 0.0
        command = driver.velocity(sense, self.goals[n], ())
        if passage := driver.passage():
            self.mail[self.tick + self.delay].append((body.id, passage))
        return command
