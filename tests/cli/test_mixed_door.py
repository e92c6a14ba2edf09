"""Processes on wheels, with no neighbour sensor, share a door. One is of an earlier release."""

import json
import math
import sys
from itertools import combinations

import numpy as np
import pytest

from support.fleet import PATIENCE, mosquitto_pub, nashfleet, watching
from support.floors import posts, send_each, write_grid
from support.releases import SECOND, settings_for
from support.waiting import eventually

pytestmark = pytest.mark.slow
ROOMS = """
    ...@...
    ...@...
    .......
    ...@...
    ...@...
"""
DOOR, SEPARATION = (3.5, 2.5), 0.6
# It uses only what both releases export, and writes down where it truly is.
CART = """
import asyncio, sys, time
from nashfleet.agents import Body, DifferentialDrive, Sensing, run_agent

url, name, x, y = sys.argv[1:]
wheels, track = DifferentialDrive(0.1, 0.4, 6.0), open(name + ".csv", "w", buffering=1)

class Cart(Body):
    max_speed, separation, max_acceleration, latency = 1.2, 0.6, 3.0, 0.15
    place, velocity, heading, command = (float(x), float(y)), (0.0, 0.0), 1.0, (0.0, 0.0)
    clock = until = time.monotonic()

    def catch_up(self):
        while self.clock + 0.01 <= time.monotonic():
            self.clock += 0.01
            command = self.command if self.clock < self.until else (0.0, 0.0)
            self.velocity = wheels.ramp(self.velocity, command, self.heading, 0.03)
            self.heading += wheels.twist(self.velocity, self.heading)[1] * 0.01
            self.place = tuple(p + v * 0.01 for p, v in zip(self.place, self.velocity))
            print(self.clock, *self.place, file=track)

    async def sense(self):
        self.catch_up()
        return Sensing(self.place, velocity=self.velocity)

    async def drive(self, velocity, seconds):
        self.catch_up()
        self.command, self.until = velocity, self.clock + seconds

asyncio.run(run_agent(Cart(), url, robot_id=name))
"""
STARTS = {"old": DOOR, "a": (5.5, 2.5), "b": (6.2, 4.2)}
# The released robot idles in the door, is met there head-on, and finds another idle in it.
ROUNDS = {
    "past-old": {"a": (0.8, 2.5)},
    "head-on": {"old": (5.2, 2.5), "b": (0.8, 4.2)},
    "parking": {"a": DOOR},
    "past-new": {"old": (2.2, 2.5)},
}


def least_gap(folder):
    tracks = [
        np.loadtxt((folder / f"{name}.csv").read_text().split("\n")[:-1]).T for name in STARTS
    ]
    times = np.concatenate([track[0] for track in tracks])
    places = [np.interp(times, time, x + 1j * y) for time, x, y in tracks]
    return min(np.abs(one - other).min() for one, other in combinations(places, 2))


async def test_all_get_their_work_done_and_none_touch(
    mosquitto, processes, tmp_path, tmp_path_factory
):
    released = settings_for(SECOND, tmp_path_factory)
    sent = nashfleet("floor", write_grid(tmp_path / "rooms.map", ROOMS), "--broker", mosquitto.url)
    assert sent.returncode == 0, sent.stderr
    for name, place in STARTS.items():
        settings = released if name == "old" else {}
        processes.start(
            mosquitto.url, name, *place, program=[sys.executable, "-c", CART], **settings
        )
    async with watching(mosquitto.endpoint) as fleet:
        await eventually(lambda: fleet.states.keys() == STARTS.keys(), PATIENCE)
        for title, goals in ROUNDS.items():
            jobs = {f"{title}-{robot}": (robot, goal) for robot, goal in goals.items()}
            for job, (robot, (x, y)) in jobs.items():
                message = {"stops": [{"x": x, "y": y}], "robot": robot}
                mosquitto_pub(mosquitto, f"jobs/{job}", json.dumps(message))
            await eventually(lambda jobs=jobs: jobs.keys() <= fleet.done, 2 * PATIENCE, 0.05)
        assert [fleet.states[name].reservation is None for name in STARTS] == [True, False, False]
    print(f"{least_gap(tmp_path):.2f} m")
    assert least_gap(tmp_path) >= SEPARATION


async def test_simulated_ones_do_so_too_in_todays_world(
    mosquitto, processes, tmp_path, tmp_path_factory
):
    goals = [(5.5, 2.5), (0.5, 0.5), (0.5, 4.5)]
    send_each(tmp_path, ROOMS, [(1.5, 2.5), (5.5, 2.5), (6.2, 4.2)], goals)
    _, types = posts(goals)
    released = settings_for(SECOND, tmp_path_factory)
    processes.world(mosquitto, types, scenario=tmp_path / "floor.toml")
    processes.start("agent", "--id=old", "--broker", mosquitto.url, **released)
    for name in "ab":
        processes.agent(mosquitto, name)
    async with watching(mosquitto.endpoint) as fleet:

        def all_there():
            places = [body.position for body in fleet.bodies.values()]
            return all(any(math.dist(at, goal) < 0.1 for at in places) for goal in goals)

        await eventually(all_there, 2 * PATIENCE, 0.05)
        assert [fleet.states[name].reservation is None for name in STARTS] == [True, False, False]
    assert fleet.violations == []
