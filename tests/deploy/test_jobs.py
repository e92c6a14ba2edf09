"""Two hundred jobs through three stations, with real processes that fail.

The world holds the loads, and checks that none is picked twice or reported done falsely.
"""

import asyncio
import json
import random
import signal

import pytest

from support.fleet import PATIENCE, status, watching
from support.waiting import eventually

JOBS = 200
STATIONS = [(-4, 0), (4, 0), (0, 6)]


@pytest.mark.timeout(1500)
async def test_each_is_done_once_or_fails_with_its_robot(mosquitto, processes, tmp_path):
    rng, table = random.Random(1), tmp_path / "jobs.csv"
    trips = {f"j{n:03}": rng.sample(STATIONS, 2) for n in range(JOBS)}
    rows = (f"{name},{a[0]},{a[1]},{b[0]},{b[1]}\n" for name, (a, b) in trips.items())
    table.write_text("name,from_x,from_y,to_x,to_y\n" + "".join(rows))
    # At this speed a dead body goes after 50 s. One that stood on a station for 60 s would fail
    # the jobs that start there.
    settings = ("jobs={seconds=0.2}", "robots.separation=0.4", "robots.removal=10")
    world = processes.world(
        mosquitto, *settings, scenario="delivery", flags=["--speed=5", "--json"]
    )
    agents, lost = {name: processes.agent(mosquitto, name) for name in "abcd"}, set()
    sender = processes.start("jobs", "add", "--file", table, "--wait", "--broker", mosquitto.url)

    async def after(results):
        await eventually(lambda: sender.output().count(": done") >= results, 400, 0.2)

    async def freeze_with_a_load(name):
        """Returns the job, once the robot has been counted out with it."""
        while True:
            await eventually(lambda: fleet.bodies[name].carrying, 200)
            agents[name].send_signal(signal.SIGSTOP)
            await eventually(lambda: name not in fleet.robots, PATIENCE)
            if fleet.bodies[name].carrying:
                return fleet.bodies[name].job
            agents[name].send_signal(signal.SIGCONT)

    async def replace(name, newcomer):
        lost.add(await freeze_with_a_load(name))
        agents[name].kill()
        agents[newcomer] = processes.agent(mosquitto, newcomer)

    async with watching(mosquitto.endpoint) as fleet:
        await eventually(lambda: fleet.bodies.keys() >= set("abcd"), PATIENCE)
        await after(20)
        await replace("a", "e")
        await after(50)
        await freeze_with_a_load("b")
        agents["b"].send_signal(signal.SIGCONT)
        await after(90)
        mosquitto.kill()
        mosquitto.start()
        await after(130)
        await replace("c", "f")
        await eventually(lambda: sender.poll() is not None, 800, 0.5)

    jobs = (await asyncio.to_thread(status, mosquitto))["jobs"]
    failed = {name: job.get("reason") for name, job in jobs.items() if job["state"] != "done"}
    print(f"{len(jobs) - len(failed)} done; failed: {json.dumps(failed)}")
    assert (jobs.keys(), failed.keys(), sender.returncode) == (trips.keys(), lost, 1)
    assert all("was last at" in reason for reason in failed.values())
    world.terminate()
    world.wait()
    result = json.loads(world.output().splitlines()[-1])
    assert (result["violations"], result["metrics"]["jobs_done"]) == ([], JOBS - len(lost))
