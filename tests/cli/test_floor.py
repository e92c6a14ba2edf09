"""`nashfleet floor` and `check`, with agents as real processes on bodies of their own."""

import asyncio
import json

import pytest

from support import porter
from support.fleet import PATIENCE, nashfleet, watching
from support.floors import ONE_DOOR, floor_from, write_grid
from support.waiting import eventually


@pytest.mark.slow
async def test_own_bodies_do_jobs_on_a_published_floor(mosquitto, processes, tmp_path):
    grid, log, floor = (
        write_grid(tmp_path / "a.map", ONE_DOOR),
        tmp_path / "log",
        floor_from(ONE_DOOR),
    )

    async def command(*words):
        return await asyncio.to_thread(nashfleet, *words, "--broker", mosquitto.url)

    def reason_of(robot):
        return (robot in fleet.states and fleet.states[robot].reason) or ""

    processes.agent(mosquitto, "west", *porter.flags(log, x=3, y=0.5, speed=1))
    async with watching(mosquitto.endpoint) as fleet:
        await eventually(lambda: "west" in fleet.robots, PATIENCE)
        assert (
            await command("floor", grid)
        ).stdout == "Published a floor of 11 x 5 m; live robots: 1.\n"
        processes.agent(mosquitto, "east", *porter.flags(log, x=8, y=0.5, speed=1))
        await command("jobs", "add", "a", "--from=4,0.5", "--to=7,4.5", "--robot=west")
        await command("jobs", "add", "b", "--from=7,0.5", "--to=4,4.5", "--robot=east")
        await command("jobs", "add", "walled", "--stop=5.5,0.5")
        rooms = []

        def done():
            rooms.extend(
                floor.clearance(s.position, 1) for s in fleet.states.values() if s.position
            )
            return len(porter.performed(log)) == 4

        await eventually(done, 3 * PATIENCE, 0.02)
        assert min(rooms) >= porter.Porter.separation / 2
        listed = json.loads((await command("jobs", "list", "--json")).stdout)
        assert "lies in a wall" in listed["walled"]["reason"]

        # The broker loses the floor. Robots keep it, and a newcomer will not drive blind.
        mosquitto.kill()
        await asyncio.to_thread(mosquitto.start)
        processes.agent(mosquitto, "late", *porter.flags(log, x=1, y=1, speed=1))
        await eventually(lambda: reason_of("late").startswith("no floor"), PATIENCE)
        assert (await command("floor", "--clear")).stdout.startswith("Cleared the floor")
        await eventually(lambda: not reason_of("late"), PATIENCE)


def test_check_names_every_place_that_is_out_of_reach(tmp_path):
    assert nashfleet("init", "w.toml", "--from=warehouse", cwd=tmp_path).returncode == 0
    checked = nashfleet("check", "w.toml", cwd=tmp_path)
    assert checked.returncode == 0
    assert "20 jobs" in checked.stdout
    post = 'tasks.post={kind="visit", gamma=1, x=0.5, y=3}'
    refused = nashfleet("check", "w.toml", "--set", post, cwd=tmp_path)
    assert refused.returncode == 2
    assert refused.stdout == "the site of task 'post' at (0.5, 3) lies in a wall\n"
