"""Agents of the first release in today's fleet, and today's agents in its fleet."""

import asyncio
import json
import math
import sys

import pytest

from support.fleet import PATIENCE, mosquitto_pub, nashfleet, watching
from support.releases import FIRST, settings_for
from support.waiting import eventually

pytestmark = pytest.mark.slow
POSTS = 'tasks={a={kind="visit", gamma=1, x=3, y=0}, b={kind="visit", gamma=1, x=-3, y=0}}'


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    return settings_for(FIRST, tmp_path_factory)


def at(fleet, robot, *places):
    state = fleet.states.get(robot)
    return state and state.position and min(math.dist(state.position, p) for p in places) < 0.1


@pytest.mark.parametrize("old_world", [False, True])
async def test_both_work_and_are_counted_in_either_world(mosquitto, processes, released, old_world):
    host, flags = released if old_world else {}, ("--broker", mosquitto.url)
    settings = ["--set=duration=inf", "--set=events=[]", f"--set={POSTS}", "--speed=2"]
    processes.start("world", "colony", *settings, *flags, **host)
    processes.start("agent", "--id=old", *flags, **released)
    processes.start("agent", "--id=new", *flags)
    async with watching(mosquitto.endpoint) as fleet:
        await eventually(
            lambda: all(at(fleet, r, (3, 0), (-3, 0)) for r in ("old", "new")), PATIENCE
        )
        await eventually(lambda: fleet.counted_by("old") == fleet.counted_by("new") == 2, PATIENCE)
        assert [fleet.store.robots[r].record.uptime is None for r in ("old", "new")] == [
            True,
            False,
        ]
        seen = await asyncio.to_thread(nashfleet, "status", "--json", *flags, **host)
    robots = json.loads(seen.stdout)["robots"]
    assert (sorted(robot["task"] for robot in robots.values()), fleet.violations) == (
        ["a", "b"],
        [],
    )


PUCK = """
import asyncio, sys, time
from nashfleet.agents import Body, Sensing, run_agent

class Puck(Body):
    max_speed, separation, latency, cannot = 1.0, 0.4, 0.15, [sys.argv[2]]
    start, velocity, since, seconds = (float(sys.argv[3]), 0.0), (0, 0), 0.0, 0.0

    async def sense(self):
        moved = min(time.monotonic() - self.since, self.seconds)
        return Sensing(tuple(p + v * moved for p, v in zip(self.start, self.velocity)))

    async def drive(self, velocity, seconds):
        self.start, self.since = (await self.sense()).position, time.monotonic()
        self.velocity, self.seconds = velocity, seconds

asyncio.run(run_agent(Puck(), sys.argv[1], robot_id=sys.argv[2]))
"""


async def test_own_bodies_of_both_pass_each_other_by_their_states(mosquitto, processes, released):
    puck, gaps = [sys.executable, "-c", PUCK], []
    processes.start(mosquitto.url, "old", -3, program=puck, **released)
    processes.start(mosquitto.url, "new", 3, program=puck)
    async with watching(mosquitto.endpoint) as fleet:
        await eventually(lambda: at(fleet, "old", (-3, 0)) and at(fleet, "new", (3, 0)), PATIENCE)
        for name, x in (("old", -3), ("new", 3)):
            task = {"signal": 0, "gamma": 1, "params": {"x": x, "y": 0}}
            mosquitto_pub(mosquitto, f"tasks/{name}", json.dumps(task))

        def swapped():
            gaps.append(math.dist(*(fleet.states[robot].position for robot in ("old", "new"))))
            return at(fleet, "old", (3, 0)) and at(fleet, "new", (-3, 0))

        await eventually(swapped, 2 * PATIENCE)
    assert min(gaps) >= 0.4
