"""A user's `Body` that is slow or raises, on a real broker."""

import asyncio

import pytest

from nashfleet.agents import Behaviour, Body, Move, Sensing, run_agent
from support.fleet import PATIENCE, mosquitto_pub, watching
from support.waiting import eventually


class Pick(Behaviour):
    kind = "pick"

    def step(self, task, sense):
        return Move(None, "pick")


class Gripper(Body):
    """The method called `faulty` does what `fault` does, once the robot has asked for a pick."""

    max_speed, separation, latency = 1.0, 0.5, 0.5

    def __init__(self, faulty, fault):
        self.faulty, self.fault, self.picks, self.drives = faulty, fault, 0, 0

    async def misbehave(self, method):
        if method == self.faulty and self.picks:
            await self.fault()

    async def sense(self):
        await self.misbehave("sense")
        return Sensing((0, 0), [])

    async def drive(self, velocity, seconds):
        self.drives += 1
        await self.misbehave("drive")

    async def act(self, task, action):
        if action == "pick":
            self.picks += 1
            await self.misbehave("act")


async def hang():
    await asyncio.Event().wait()


async def fail():
    raise OSError("the bus is off")


@pytest.mark.parametrize(
    ("method", "fault", "reason", "task"),
    [
        ("act", hang, "acting: ", "shelf"),
        ("act", fail, "gave up: its body's act raised OSError: the bus is off", None),
        ("sense", hang, "no sensing: the body's sense took longer", None),
        ("sense", fail, "no sensing: OSError: the bus is off", None),
        ("drive", hang, "stopped: the body's drive has not returned", "shelf"),
        ("drive", fail, "stopped: the body's drive raised OSError", "shelf"),
    ],
)
async def test_the_robot_lives_on_and_says_why(mosquitto, method, fault, reason, task):
    body = Gripper(method, fault)
    mosquitto_pub(mosquitto, "tasks/shelf", '{"signal": 0, "gamma": 1, "kind": "pick"}')
    agent = asyncio.create_task(run_agent(body, mosquitto.url, robot_id="a", plugins=[Pick]))
    async with watching(mosquitto.endpoint) as fleet:

        def says_why():
            state = fleet.states.get("a")
            return state and (state.reason or "").startswith(reason) and state.task == task

        await eventually(says_why, PATIENCE)
        heartbeats, drives = fleet.store.robots["a"].record.seq, body.drives
        await eventually(lambda: fleet.store.robots["a"].record.seq > heartbeats + 1, PATIENCE)
    assert not agent.done()
    assert method != "act" or (body.picks == 1 and body.drives > drives)
    body.faulty = None
    agent.cancel()
    with pytest.raises(asyncio.CancelledError):
        await agent
