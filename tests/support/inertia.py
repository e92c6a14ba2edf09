"""Point masses for the safety filter, each on a clock of its own, watched between their steps."""

import itertools
import math
import random

from nashfleet.agents.motion.filter.safety import SafetyFilter
from nashfleet.agents.motion.filter.situation import Situation
from nashfleet.agents.motion.navigation import Navigator

SLICES = 4
"""Bodies move, sense and act on a grid that is this much finer than 0.1 s."""

SLICE = 0.1 / SLICES
HEAVY = {"max_speed": 1.0, "separation": 0.5, "dt": 0.1, "latency": 0.1, "max_acceleration": 0.5}


class Mass:
    """A body that obeys the newest command in force. It truly brakes at `braking`."""

    def __init__(self, settings, position, *, braking=None, speedometer=True, phase=0, goal=None):
        self.safety = SafetyFilter(**settings, tie_break=position[0] + 3 * position[1])
        self.navigator = Navigator(self.safety)
        self.braking = braking or settings.get("max_acceleration") or math.inf
        self.period = round(settings["dt"] / SLICE)
        self.delay = round(settings.get("latency", 0) / SLICE)
        self.position, self.velocity, self.goal = position, (0.0, 0.0), goal
        self.speedometer, self.phase, self.commands = speedometer, phase, []

    def move(self, tick):
        ux, uy = next((u for start, end, u in self.commands[::-1] if start <= tick < end), (0, 0))
        (x, y), (vx, vy) = self.position, self.velocity
        needed = math.hypot(ux - vx, uy - vy) / self.braking
        ramp = min(needed, SLICE)
        share = ramp / needed if needed else 1.0
        self.velocity = wx, wy = vx + share * (ux - vx), vy + share * (uy - vy)
        self.position = x + wx * SLICE + (vx - wx) * ramp / 2, y + wy * SLICE + (vy - wy) * ramp / 2


def navigate(mass, position, neighbours, velocity, obstacles, now):
    momentum = mass.safety.momentum
    situation = Situation(*momentum.bound(now, position, velocity), obstacles)
    command = mass.navigator.velocity(position, mass.goal, neighbours, now, situation)
    momentum.record(command)
    return command


class Floor:
    """Keeps the least gap between discs, to an obstacle, and to the edge, at any slice.

    With `erratic`, commands come early or late and some are lost, and noise is at its bound.
    """

    def __init__(self, masses, *, dead=(), obstacles=(), control=navigate, erratic=False, seed=0):
        self.masses, self.dead, self.obstacles = masses, list(dead), list(obstacles)
        self.control, self.erratic, self.random = control, erratic, random.Random(seed)
        self.tick = 0
        self.gap = self.wall_gap = self.depth = math.inf

    @property
    def now(self):
        return self.tick * SLICE

    def blur(self, point, noise):
        if not noise:
            return point
        error = noise * (1.0 if self.erratic else math.sqrt(self.random.random()))
        angle = self.random.uniform(0, math.tau)
        return point[0] + error * math.cos(angle), point[1] + error * math.sin(angle)

    def command(self, mass):
        safety, here, dice = mass.safety, mass.position, self.random
        others = [other.position for other in self.masses if other is not mass] + self.dead
        sight = max(safety.reach, 2 * safety.passing_gap) + 2 * safety.noise
        seen = [
            [self.blur(point, safety.noise) for point in points if math.dist(point, here) < sight]
            for points in (others, self.obstacles)
        ]
        velocity = mass.velocity if mass.speedometer else None
        own = self.blur(here, safety.noise)
        command = self.control(mass, own, seen[0], velocity, seen[1], self.now)
        assert math.hypot(*command) <= safety.max_speed
        delay = mass.delay
        if self.erratic:
            if dice.random() < 0.05:
                return
            delay = dice.choice([0, delay, dice.randint(0, delay)])
        span = self.tick + delay, self.tick + mass.period + mass.delay
        mass.commands = [*mass.commands[-9:], (*span, command)]

    def step(self):
        for mass in self.masses:
            if (self.tick + mass.phase) % mass.period == 0:
                self.command(mass)
        for mass in self.masses:
            mass.move(self.tick)
            safety, here = mass.safety, mass.position
            for point in self.dead:
                self.gap = min(self.gap, math.dist(here, point) - safety.separation)
            for point in self.obstacles:
                self.wall_gap = min(self.wall_gap, math.dist(here, point) - safety.separation / 2)
            if safety.domain:
                self.depth = min(self.depth, safety.domain.depth(here))
        for one, other in itertools.combinations(self.masses, 2):
            self.gap = min(self.gap, gap_between(one, other))
        self.tick += 1

    def run(self, seconds):
        for _ in range(round(seconds / SLICE)):
            self.step()

    def finish(self, seconds, tolerance=0.1):
        """When all are at their goals, having touched nothing; inf if not in `seconds`."""
        while any(math.dist(mass.position, mass.goal) > tolerance for mass in self.masses):
            if self.now > seconds:
                return math.inf
            self.step()
            assert min(self.gap, self.wall_gap, self.depth) >= 0
        return self.now


def gap_between(one, other):
    mean = (one.safety.separation + other.safety.separation) / 2
    return math.dist(one.position, other.position) - mean


def fence(*corners, pitch=0.1):
    """Points along a line, as a lidar would give."""
    points = [corners[0]]
    for (ax, ay), (bx, by) in itertools.pairwise(corners):
        n = round(math.dist((ax, ay), (bx, by)) / pitch)
        points += [(ax + (bx - ax) * i / n, ay + (by - ay) * i / n) for i in range(1, n + 1)]
    return points
