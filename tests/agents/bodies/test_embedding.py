import asyncio
import contextlib
import math
import runpy
import sys
import time
from pathlib import Path

import pytest

from nashfleet.agents import Body, DifferentialDrive, Sensing, check_body, run_agent
from nashfleet.broker import InputError
from support.fleet import PATIENCE, mosquitto_pub, watching
from support.waiting import eventually

EXAMPLE = Path(__file__).parents[3] / "examples" / "own_robot.py"


class Puck(Body):
    max_speed = 1.0
    separation = 0.3
    dt = 0.05
    latency = 0.1

    def __init__(self, start=(0.0, 0.0), neighbours=None, **limits):
        vars(self).update(limits)
        self.start, self.velocity, self.since, self.seconds = start, (0.0, 0.0), 0.0, 0.0
        self.neighbours, self.age, self.task = neighbours, 0.0, None

    @property
    def position(self):
        moved = min(time.monotonic() - self.since, self.seconds)
        return tuple(p + v * moved for p, v in zip(self.start, self.velocity, strict=True))

    async def sense(self):
        return Sensing(self.position, self.neighbours, age=self.age)

    async def drive(self, velocity, seconds):
        self.start, self.since = self.position, time.monotonic()
        self.velocity, self.seconds = velocity, seconds

    async def act(self, task, action):
        self.task = task


@contextlib.asynccontextmanager
async def agents(broker, *bodies):
    tasks = [asyncio.create_task(run_agent(body, broker.url)) for body in bodies]
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()
        for task in tasks:
            with contextlib.suppress(asyncio.CancelledError):
                await task


def visit(x, y):
    return f'{{"signal": 0, "gamma": 9, "params": {{"x": {x}, "y": {y}}}}}'


async def test_bodies_without_a_neighbour_sensor_pass_each_other_by_their_states(broker):
    # They meet head-on, on the line between two cells of the map.
    east, west = Puck((3.0, 0.0), cannot=["west"]), Puck((7.0, 0.0), cannot=["east"])
    mosquitto_pub(broker, "tasks/east", visit(7, 0))
    mosquitto_pub(broker, "tasks/west", visit(3, 0))
    distances = []

    def swapped():
        distances.append(math.dist(east.position, west.position))
        return math.dist(east.position, (7, 0)) < 0.1 and math.dist(west.position, (3, 0)) < 0.1

    async with agents(broker, east, west):
        await eventually(swapped, PATIENCE)
    assert min(distances) >= Puck.separation


@pytest.mark.parametrize("trouble", ["stale", "nan", "cancelled", "no broker"])
async def test_a_body_is_stopped_when_in_doubt(mosquitto, trouble):
    body = Puck(neighbours=None if trouble == "no broker" else [])
    mosquitto_pub(mosquitto, "tasks/far", visit(1000, 0))
    async with agents(mosquitto, body):
        await eventually(lambda: body.velocity[0] > 0.9 and body.task == "far", PATIENCE)
        if trouble == "stale":
            body.age = 1.0
        elif trouble == "nan":
            body.neighbours = [(math.nan, 0)]
        elif trouble == "no broker":
            mosquitto.kill()
        if trouble != "cancelled":
            await eventually(lambda: body.velocity == (0, 0), PATIENCE)
    assert body.velocity == (0, 0)


async def test_the_example_drives_to_a_task_from_mosquitto_pub(broker, processes):
    processes.start(EXAMPLE, broker.url, program=[sys.executable])
    mosquitto_pub(broker, "tasks/dock", visit(1, 0.5))
    async with watching(broker.endpoint) as fleet:
        await eventually(
            lambda: any(
                state.position and math.dist(state.position, (1, 0.5)) < 0.05
                for state in fleet.states.values()
            ),
            PATIENCE,
        )


async def test_the_examples_body_conforms():
    body = runpy.run_path(str(EXAMPLE))["Rover"]()
    await check_body(body)
    assert body.velocity == (0, 0)
    assert body.axle != (0, 0)


class Runaway(Puck):
    async def drive(self, velocity, seconds):
        await super().drive(velocity, 1e3)


class Mirrored(Puck):
    async def drive(self, velocity, seconds):
        await super().drive(velocity[::-1], seconds)


class Hasty(Puck):
    async def drive(self, velocity, seconds):
        await super().drive((9 * velocity[0], 9 * velocity[1]), seconds)


class Blocking(Puck):
    def sense(self):
        return Sensing((0, 0))


@pytest.mark.parametrize(
    ("body", "complaint"),
    [
        (Runaway(), "stop by itself"),
        (Mirrored(), r"along \+x"),
        (Hasty(), "faster"),
        (Blocking(), "async def"),
        (Puck((math.nan, 0)), "position"),
        (Puck(max_speed=-1), "max_speed"),
        (Puck(latency=0), "latency"),
    ],
)
async def test_the_conformance_check_names_what_is_wrong(body, complaint):
    with pytest.raises(InputError, match=complaint):
        await check_body(body)


@pytest.mark.parametrize("heading", [0, 1, 2.5, -2])
def test_differential_drive_moves_its_point_at_the_wanted_velocity(heading):
    drive, dt = DifferentialDrive(lookahead=0.1, track=0.3), 1e-7
    left, right = drive.wheels((0.3, -0.2), heading)
    forward, turn = (left + right) / 2, (right - left) / 0.3
    axle = (forward * math.cos(heading) * dt, forward * math.sin(heading) * dt)
    before, after = drive.point((0, 0), heading), drive.point(axle, heading + turn * dt)
    velocity = [(new - old) / dt for old, new in zip(before, after, strict=True)]
    assert velocity == pytest.approx([0.3, -0.2], abs=1e-5)
