"""A body follows any route to its end, and never leaves the slack round what it holds."""

import math
import random
from itertools import pairwise

import numpy as np
import pytest

from nashfleet.agents.motion.floor_driver import FloorDriver
from nashfleet.agents.routes.lines import from_segment
from nashfleet.agents.routes.route import Route
from nashfleet.broker.differential import DifferentialDrive
from nashfleet.broker.floors.plan import Floor
from nashfleet.broker.messages import Motion, RobotType, Sense
from nashfleet.world.physics.body import SimulatedBody

HALL = Floor(np.zeros((40, 40), bool), 1.0, (-20.0, -20.0))


def follow(points, noise=0.0, braking=0.8, dies_at=math.inf):
    """The true positions, and the driver."""
    kind, motion = RobotType(max_acceleration=braking), Motion(latency=0.1, noise=noise)
    driver = FloorDriver(motion, kind, True, 0.0, dict, HALL)
    driver.tracker.follow(route := Route(points))
    body = SimulatedBody("r", "robot", 1.0, points[0], points[0], max_acceleration=braking)
    body.velocity, body.wheels, track = (0.0, 0.0), DifferentialDrive(0.1, 0.4, 1.5), []
    for tick in range(600):
        fixed = {"epoch": 0, "tick": tick, "time": tick / 10, "type": "robot"}
        sense = Sense(**fixed, position=body.position, velocity=body.velocity)
        alive = tick < dies_at
        command = driver.follow(sense, driver.observe(sense, ()), route.last) if alive else (0, 0)
        body.roll(command, 0.1)
        track.append(body.position)
        if body.velocity == (0, 0) and (not alive or route.index == route.last):
            break
    return track, driver


def wandering(rng):
    """Long and tiny pieces, with gentle and sharp turns."""
    points, heading = [(0.0, 0.0)], rng.uniform(0, math.tau)
    for _ in range(14):
        (x, y), length = points[-1], rng.choice([0.01, 0.03, 0.3, 0.4])
        heading += rng.choice([0, 0.2, -0.4, 0.9, 3.0])
        points.append((x + length * math.cos(heading), y + length * math.sin(heading)))
    return points


def farthest_from(points, track):
    return max(min(from_segment(at, a, b) for a, b in pairwise(points)) for at in track)


@pytest.mark.parametrize("noise", [0.0, 0.05])
@pytest.mark.parametrize("seed", range(12))
def test_it_reaches_the_end_inside_its_slack(seed, noise):
    track, driver = follow(points := wandering(random.Random(seed)), noise)
    assert math.dist(track[-1], points[-1]) < driver.tracker.slack
    assert farthest_from(points, track) <= driver.tracker.slack


@pytest.mark.parametrize("dies_at", range(8, 50, 6))
def test_if_its_agent_dies_it_halts_inside_what_was_needed(dies_at):
    points = [(2 * math.sin(n / 8), 2 - 2 * math.cos(n / 8)) for n in range(30)]
    track, driver = follow(points, braking=0.4, dies_at=dies_at)
    route = driver.tracker.route
    held = route.up_to(route.index_at(driver.tracker.needed - route.travelled))
    assert farthest_from(held, track[dies_at:]) <= driver.tracker.slack


def test_a_wheeled_body_swings_round_for_a_route_that_lies_straight_behind():
    track, _ = follow([(-0.4 * n, 0.0) for n in range(11)])
    assert len(track) < 100
