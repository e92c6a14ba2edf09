"""A closed terminal, as when an ssh session ends."""

import os
import pty
import signal
import subprocess

import pytest

from support.fleet import COMMAND, PATIENCE, environment, mosquitto_pub
from support.waiting import until

pytestmark = pytest.mark.slow
BODY = """
import asyncio, pathlib
from nashfleet.agents import Body, Sensing

class Rover(Body):
    max_speed, separation = 1.0, 0.4

    async def sense(self):
        return Sensing((0.0, 0.0))

    async def drive(self, velocity, seconds):
        pathlib.Path("driving" if any(velocity) else "standing").touch()

    async def __aenter__(self):
        return self

    async def __aexit__(self, *_):
        pathlib.Path("closing").touch()
        while not pathlib.Path("may-close").exists():
            await asyncio.sleep(0.01)
        pathlib.Path("closed").touch()
"""


@pytest.fixture
def drive_in_a_terminal(mosquitto, processes, tmp_path):
    def start(*launcher):
        (tmp_path / "rover.py").write_text(BODY)
        mosquitto_pub(mosquitto, "tasks/far", '{"signal":0, "gamma":1, "params":{"x":50, "y":0}}')
        terminal, line = pty.openpty()
        agent = subprocess.Popen(
            [*launcher, *COMMAND, "agent", "--broker", mosquitto.url, "--body", "rover.py:Rover"],
            preexec_fn=lambda: os.login_tty(line),
            cwd=tmp_path,
            env=environment(),
        )
        processes.children.append(agent)
        os.close(line)
        until((tmp_path / "driving").exists, PATIENCE)
        (tmp_path / "standing").unlink(missing_ok=True)
        os.close(terminal)
        return agent

    return start


def test_the_body_is_stopped_and_closed_although_the_signal_comes_twice(
    drive_in_a_terminal, tmp_path
):
    agent = drive_in_a_terminal()
    until((tmp_path / "closing").exists, PATIENCE)
    agent.send_signal(signal.SIGHUP)
    (tmp_path / "may-close").touch()
    assert agent.wait(PATIENCE) == 0
    assert (tmp_path / "standing").exists() and (tmp_path / "closed").exists()


def test_under_nohup_the_robot_drives_on(drive_in_a_terminal, tmp_path):
    drive_in_a_terminal("nohup")
    for _ in range(5):
        (tmp_path / "driving").unlink()
        until((tmp_path / "driving").exists, PATIENCE)
    assert not (tmp_path / "closing").exists()
