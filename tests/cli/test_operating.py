"""`status`, `pause`, `resume` and `forget`, on own bodies that are real processes."""

import asyncio
from pathlib import Path

import pytest

from support.fleet import PATIENCE, mosquitto_pub, nashfleet, status, watching
from support.waiting import eventually

ROVER = f"{Path(__file__).parents[2] / 'examples' / 'own_robot.py'}:Rover"


async def test_an_operator_sees_why_and_can_pause_resume_and_forget(mosquitto, processes):
    async def command(*words):
        return await asyncio.to_thread(nashfleet, *words, "--broker", mosquitto.url)

    mosquitto_pub(mosquitto, "tasks/far", '{"signal": 0, "gamma": 1, "params": {"x": 99, "y": 0}}')
    mosquitto_pub(mosquitto, "tasks/half", '{"signal": 0, "gamma": 1, "params": {"x": 3}}')
    mosquitto_pub(mosquitto, "tasks/loud", '{"signal": 7, "gamma": 1}')
    async with watching(mosquitto.endpoint) as fleet:
        agent = processes.agent(mosquitto, "rover", "--body", ROVER, "--body-option=y=7")
        await eventually(lambda: "rover" in fleet.states, PATIENCE)
        await eventually(lambda: fleet.states["rover"].velocity[0] > 0, PATIENCE)
        assert (await command("pause")).stdout == "Paused the fleet; live robots: 1.\n"
        assert fleet.states["rover"].velocity == (0, 0)
        seen = await asyncio.to_thread(status, mosquitto)
        assert seen["paused"] and seen["robots"]["rover"]["reason"].startswith("paused")
        assert seen["robots"]["rover"]["position"][1] == pytest.approx(7, abs=1)
        assert "both 'x' and 'y'" in seen["robots"]["rover"]["cannot"]["half"]
        assert "$.signal" in seen["dropped"]["loud"]
        refused = await command("forget", "rover")
        assert (refused.returncode, "is alive" in refused.stderr) == (2, True)

        assert (await command("resume")).returncode == 0
        await eventually(lambda: fleet.states["rover"].velocity[0] > 0, PATIENCE)
        agent.kill()
        await eventually(lambda: not fleet.robots, PATIENCE)
    shown = (await command("status")).stdout
    assert "rover is silent at" in shown and "No floor" in shown
    assert (await command("forget", "rover")).returncode == 0
    assert "silent" not in await asyncio.to_thread(status, mosquitto)
