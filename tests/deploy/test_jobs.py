"""Two hundred jobs through three stations, with real processes that fail."""

import asyncio
import json
import math
import random
import signal
from collections import Counter

import pytest

from support import porter
from support.fleet import PATIENCE, nashfleet, status, watching
from support.waiting import eventually

JOBS = 200
STATIONS = [(0, 0), (5, 0), (2.5, 4.3)]


@pytest.mark.timeout(1500)
async def test_each_is_done_once_or_fails_with_its_robot(mosquitto, processes, tmp_path):
    rng, log, table = random.Random(1), tmp_path / "actions", tmp_path / "jobs.csv"
    trips = {f"j{n:03}": rng.sample(STATIONS, 2) for n in range(JOBS)}
    rows = (f"{name},{a[0]},{a[1]},{b[0]},{b[1]}\n" for name, (a, b) in trips.items())
    table.write_text("name,from_x,from_y,to_x,to_y\n" + "".join(rows))
    agents, lost = {}, set()

    def add(name):
        place = porter.flags(log, x=-6 + 4 * len(agents), y=-6, speed=3)
        agents[name] = processes.agent(mosquitto, name, *place)

    def counts():
        return Counter((job, action) for job, action, _ in porter.performed(log))

    async def after(drops):
        await eventually(lambda: sum(a == "drop" for _, a in counts()) >= drops, 400, 0.2)

    async def stop_with_a_load(name):
        """Freezes it between a pick and a drop, and returns that job."""

        def laden():
            job = fleet.robots.get(name)
            return job if counts()[job, "pick"] and not counts()[job, "drop"] else None

        while True:
            job = await eventually(laden, 200, 0.05)
            agents[name].send_signal(signal.SIGSTOP)
            if laden() == job:
                return job
            agents[name].send_signal(signal.SIGCONT)

    async def kill(name):
        lost.add(await stop_with_a_load(name))
        agents[name].kill()
        await eventually(lambda: name not in fleet.robots, PATIENCE)
        forgot = await asyncio.to_thread(nashfleet, "forget", name, "--broker", mosquitto.url)
        assert forgot.returncode == 0, forgot.stderr

    for name in "abc":
        add(name)
    sender = processes.start("jobs", "add", "--file", table, "--wait", "--broker", mosquitto.url)
    async with watching(mosquitto.endpoint) as fleet:
        await after(20)
        await kill("a")
        add("d")
        await after(50)
        await stop_with_a_load("b")
        await eventually(lambda: "b" not in fleet.robots, PATIENCE)
        agents["b"].send_signal(signal.SIGCONT)
        await after(90)
        mosquitto.kill()
        mosquitto.start()
        await after(130)
        await kill("c")
        add("e")
        await eventually(lambda: sender.poll() is not None, 800, 0.5)

    jobs = (await asyncio.to_thread(status, mosquitto))["jobs"]
    failed = {name: job["reason"] for name, job in jobs.items() if job["state"] != "done"}
    print(f"{len(jobs) - len(failed)} done; failed: {json.dumps(failed)}")
    assert (jobs.keys(), failed.keys(), sender.returncode) == (trips.keys(), lost, 1)
    assert all("was last at" in reason for reason in failed.values())
    wanted = {(job, action) for job in trips for action in ("pick", "drop")}
    assert counts() == dict.fromkeys(wanted - {(job, "drop") for job in lost}, 1)
    for job, action, place in porter.performed(log):
        assert math.dist(place, trips[job][action == "drop"]) <= 0.1
