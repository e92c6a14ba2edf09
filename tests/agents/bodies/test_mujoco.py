"""The example's wheeled robots, in a physics engine, through the public `Body`."""

import asyncio
import runpy
from pathlib import Path

import pytest

from nashfleet.agents import check_body, run_agent
from nashfleet.broker import InputError, Task
from nashfleet.broker.topics import TASK, Topics
from support.virtual_loop import broker_in_memory, run_virtually, running

Hall = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "mujoco_fleet.py"))["Hall"]
every_acceleration = pytest.mark.parametrize("acceleration", [0.5, 1.0, 2.0])


@every_acceleration
def test_eight_robots_all_arrive_and_no_hulls_touch(acceleration):
    async def swap():
        hall = Hall(8, acceleration)
        with broker_in_memory() as broker:
            for name, (x, y) in hall.goals.items():
                task = Task(signal=0, gamma=1, params={"x": x, "y": y})
                broker.publish(Topics().of(TASK, name), task, True)
            bodies = enumerate(hall.robots)
            async with running(
                *(run_agent(b, "mqtt://127.0.0.1", robot_id=f"r{n}") for n, b in bodies)
            ):
                while hall.arrived() < 8 and hall.data.time < 60:
                    await asyncio.sleep(0.2)
        return hall.arrived(), hall.contacts, hall.data.time

    arrived, contacts, seconds = run_virtually(swap())
    print(f"{seconds:.1f} s")
    assert (arrived, contacts) == (8, 0)


def test_the_hall_does_count_contacts():
    async def crash():
        hall = Hall(2, 2.0)
        await hall.robots[0].drive((-1.0, 0.0), 10)
        await hall.robots[1].drive((1.0, 0.0), 10)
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
