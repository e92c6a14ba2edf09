"""A tiny world for the safety filter and the navigator: points that move as they are told."""

import itertools
import math
import random

from nashfleet.agents.motion.filter.safety import SafetyFilter
from nashfleet.agents.motion.navigation import Navigator

SWAP = {"max_speed": 0.15, "separation": 0.15, "dt": 0.033}
COLONY = {"max_speed": 1.0, "separation": 0.5, "dt": 0.1}
MONITORING = {"max_speed": 4.0, "separation": 0.08, "dt": 0.02}


def ring(count, radius, phase=0.0):
    angles = (phase + math.tau * index / count for index in range(count))
    return [(radius * math.cos(angle), radius * math.sin(angle)) for angle in angles]


def closest_pair(points):
    return min(itertools.starmap(math.dist, itertools.combinations(points, 2)), default=math.inf)


class Straight:
    """Feeds straight-to-goal references to a bare filter."""

    def __init__(self, safety):
        self.safety = safety

    def velocity(self, position, goal, neighbours, now):
        goal = goal or position
        reference = [(to - at) * self.safety.gain for at, to in zip(position, goal, strict=True)]
        return self.safety.apply(position, reference, neighbours)


class Fleet:
    """Robots with a short sensor, among dead ones. With latency, commands act one step late."""

    def __init__(self, settings, starts, goals, dead=(), driver=Navigator, seed=0):
        self.positions, self.goals, self.dead = list(starts), list(goals), list(dead)
        self.drivers = [
            driver(SafetyFilter(**settings, tie_break=index)) for index in range(len(starts))
        ]
        self.safety = self.drivers[0].safety
        self.dt, self.late = settings["dt"], bool(settings.get("latency"))
        self.range = 2 * self.safety.clearance + 4 * self.safety.max_speed * self.safety.horizon
        self.pending = [(0.0, 0.0)] * len(starts)
        self.random = random.Random(seed)
        self.now = self.travelled = 0.0
        self.closest = math.inf

    def sense(self, point):
        if not self.safety.noise:
            return point
        error = self.safety.noise * math.sqrt(self.random.random())
        angle = self.random.uniform(0, math.tau)
        return point[0] + error * math.cos(angle), point[1] + error * math.sin(angle)

    def step(self):
        bodies, commands = self.positions + self.dead, []
        for index, (position, goal) in enumerate(zip(self.positions, self.goals, strict=True)):
            others = bodies[:index] + bodies[index + 1 :]
            near = [other for other in others if math.dist(position, other) <= self.range]
            self.closest = min([self.closest, *(math.dist(position, other) for other in near)])
            sensed = self.sense(position), goal, [self.sense(other) for other in near]
            commands.append(self.drivers[index].velocity(*sensed, self.now))
        if self.late:
            commands, self.pending = self.pending, commands
        for index, (vx, vy) in enumerate(commands):
            assert math.hypot(vx, vy) <= self.safety.max_speed
            x, y = self.positions[index]
            self.positions[index] = x + vx * self.dt, y + vy * self.dt
            self.travelled += math.hypot(vx, vy) * self.dt
        self.now += self.dt

    def run(self, seconds):
        for _ in range(round(seconds / self.dt)):
            self.step()

    def finish(self, seconds, tolerance):
        """When every robot is at its goal, having kept its distance; inf if not in `seconds`."""
        while max(map(math.dist, self.positions, self.goals)) > tolerance:
            if self.now > seconds:
                return math.inf
            self.step()
            assert self.closest >= self.safety.separation
        return self.now


def swap(settings, count, radius, driver, phase=0.0):
    starts = ring(count, radius, phase)
    return Fleet(settings, starts, [(-x, -y) for x, y in starts], driver=driver)
