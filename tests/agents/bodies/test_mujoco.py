"""The example's wheeled robots, in a physics engine, through the public `Body`."""

import asyncio
import cmath
import math
import runpy
from pathlib import Path

import numpy as np
import pytest

from nashfleet.agents import check_body, run_agent
from nashfleet.broker import InputError, Task
from nashfleet.broker.floors.parts import as_posts, pack
from nashfleet.broker.floors.plan import Floor
from nashfleet.broker.topics import TASK, Topics
from support.virtual_loop import broker_in_memory, run_virtually, running

Hall = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "mujoco_fleet.py"))["Hall"]
every_acceleration = pytest.mark.parametrize("acceleration", [0.5, 1.0, 2.0])


# A wall across the circle, between the robots' places, with a door of 1 m in its middle.
YAW = math.tau / 16
WALL = f"""
<body euler="0 0 {YAW}">
  <geom type="box" size="2.5 0.1 0.5" pos="3 0 0"/>
  <geom type="box" size="2.5 0.1 0.5" pos="-3 0 0"/>
</body>"""


def plan_of_the_wall():
    walls = np.zeros((110, 110), bool)
    walls[54:56, :50] = walls[54:56, 60:] = True
    corner = cmath.rect(5.5, YAW) * (-1 - 1j)
    return as_posts(pack(Floor(walls, 0.1, (corner.real, corner.imag), YAW)), Topics())


async def swap(acceleration, seconds, walls="", plan=()):
    """How many of eight robots arrive, and with how many contacts."""
    hall = Hall(8, acceleration, walls)
    with broker_in_memory() as broker:
        for post in plan:
            broker.publish(*post)
        for name, (x, y) in hall.goals.items():
            task = Task(signal=0, gamma=1, params={"x": x, "y": y})
            broker.publish(Topics().of(TASK, name), task, True)
        bodies = enumerate(hall.robots)
        async with running(
            *(run_agent(b, "mqtt://127.0.0.1", robot_id=f"r{n}") for n, b in bodies)
        ):
            while hall.arrived() < 8 and hall.data.time < seconds:
                await asyncio.sleep(0.2)
    print(f"{hall.data.time:.1f} s")
    return hall.arrived(), hall.contacts


@every_acceleration
def test_eight_robots_all_arrive_and_no_hulls_touch(acceleration):
    assert run_virtually(swap(acceleration, 60)) == (8, 0)


@pytest.mark.slow
@every_acceleration
def test_eight_robots_share_a_door_and_touch_nothing(acceleration):
    assert run_virtually(swap(acceleration, 150, WALL, plan_of_the_wall())) == (8, 0)


@pytest.mark.parametrize(("count", "walls"), [(2, ""), (1, WALL)], ids=["hull", "wall"])
def test_the_hall_does_count_contacts(count, walls):
    async def crash():
        hall = Hall(count, 2.0, walls)
        for robot, speed in zip(hall.robots, (-1.0, 1.0), strict=False):
            await robot.drive((speed, 0.0), 10)
        await asyncio.sleep(6)
        hall.catch_up()
        return hall.contacts

    assert run_virtually(crash()) > 0


@every_acceleration
def test_the_check_passes_true_limits_and_refuses_twice_the_braking(acceleration):
    async def check(declared):
        (robot,) = Hall(1, acceleration).robots
        robot.max_acceleration = declared
        await check_body(robot)

    run_virtually(check(acceleration))
    for declared in (2 * acceleration, None):
        with pytest.raises(InputError, match="max_acceleration of at most") as refusal:
            run_virtually(check(declared))
        advice = float(str(refusal.value).split()[-1])
        assert advice == pytest.approx(acceleration, rel=0.15 if declared else 0.35)
