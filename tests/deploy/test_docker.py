"""The real Dockerfile and Compose files, on a Docker engine. `make test-docker` runs this.

The base images are those that the settings name, or else the public ones if the engine has them,
or else stand-ins. It pulls nothing.
"""

import asyncio
import contextlib
import json
import os
import re
import secrets
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import pytest

from nashfleet.broker.messages import Rules
from nashfleet.broker.transport.endpoint import LOOPBACK, Endpoint
from support.brokers import reserve_port
from support.fleet import nashfleet, watching
from support.waiting import eventually

ROOT = Path(__file__).parents[2]
BASES = dict(re.findall(r"\$\{(\w+_IMAGE):-(.+)\}", (ROOT / "docker-compose.yml").read_text()))
LEASE = Rules().lease
# A robot's count shows in its next state.
REPORTING_SECONDS = 0.5
PATIENCE = 120
pytestmark = pytest.mark.timeout(1800)


def output_of(*command, **options):
    run = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, **options)
    assert run.returncode == 0, run.stdout + run.stderr
    return run.stdout


def succeeds(*command):
    return subprocess.run(command, capture_output=True).returncode == 0


async def docker(*arguments):
    return await asyncio.to_thread(output_of, "docker", *arguments)


@pytest.fixture(scope="module")
def bases():
    output_of("docker", "info")
    images = {name: os.environ.get(name, public) for name, public in BASES.items()}
    if images == BASES and not succeeds("docker", "image", "inspect", *images.values()):
        # The system's Python may have no pip.
        path = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
        settings = output_of("deploy/stand-in-images.sh", env=os.environ | {"PATH": path})
        images = dict(line.split("=") for line in settings.split())
    print("Base images:", *images.values())
    return images


class Compose:
    """A project of its own, on free ports."""

    def __init__(self, folder, files, settings):
        self.project = f"nashfleet-test-{secrets.token_hex(3)}"
        self.network = f"{self.project}_default"
        with contextlib.ExitStack() as held:
            ports = [
                (held.enter_context(one), port)[1] for one, port in (reserve_port(), reserve_port())
            ]
        self.broker, self.page = Endpoint(LOOPBACK, ports[0]), f"http://{LOOPBACK}:{ports[1]}/"
        self._environment = os.environ | settings
        self._environment |= {
            "NASHFLEET_BROKER_PORT": f"{ports[0]}",
            "NASHFLEET_PAGE_PORT": f"{ports[1]}",
        }
        # While Mosquitto is down, its name must not be asked of this machine's name servers.
        closed = {name: {"dns": LOOPBACK} for name in ("world", "robot", "view")}
        (folder / "closed.json").write_text(json.dumps({"services": closed}))
        files = ["docker-compose.yml", *files, folder / "closed.json"]
        program = (
            ["docker", "compose"]
            if succeeds("docker", "compose", "version")
            else ["docker-compose"]
        )
        self._command = [*program, "-p", self.project, *(f"--file={file}" for file in files)]

    async def __call__(self, *arguments):
        return await asyncio.to_thread(output_of, *self._command, *arguments, env=self._environment)

    async def containers(self, service):
        labels = {"project": self.project, "service": service}
        filters = [f"--filter=label=com.docker.compose.{key}={one}" for key, one in labels.items()]
        return (await docker("ps", "--quiet", *filters)).split()

    async def __aenter__(self):
        return self

    async def __aexit__(self, kind, *_):
        if kind is not None:
            print(await self("logs", "--tail=30"))
        # The layers stay, for the next run.
        await self("down", "--timeout=1", "--volumes")
        images = await docker("images", "--format={{.Repository}}", f"{self.project}*")
        if images:
            await docker("rmi", "--no-prune", *images.split())


def all_count(fleet, number, robots=None):
    """Whether just `number` robots are alive, and each of them knows it."""
    robots = fleet.robots if robots is None else robots
    return len(robots) == number and all(fleet.counted_by(robot) == number for robot in robots)


async def settles_at(fleet, number):
    await eventually(lambda: all_count(fleet, number), PATIENCE, interval=0.05)


async def leaves_the_counts(fleet, container, *command):
    others = [robot for robot in fleet.robots if not robot.startswith(container)]
    assert len(others) == len(fleet.robots) - 1
    await docker(*command, container)
    began = time.monotonic()
    await eventually(lambda: all_count(fleet, len(others), others), PATIENCE)
    seconds = time.monotonic() - began
    print(f"docker {' '.join(command[:2])}: out of every count in {seconds:.2f} s")
    assert seconds <= LEASE + REPORTING_SECONDS


async def returns_once(fleet, robots, *command):
    await docker(*command)
    await settles_at(fleet, len(robots))
    # Its old connection's Will, or a second record, would show within two leases.
    until = time.monotonic() + 2 * LEASE
    while time.monotonic() < until:
        assert set(fleet.robots) == robots and all_count(fleet, len(robots))
        await asyncio.sleep(0.05)


def fetch(url):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=30) as page:
        return page.read()


async def test_a_fleet_in_containers_outlasts_faults_and_scales(bases, tmp_path):
    async with Compose(tmp_path, [], bases) as compose:
        await compose("up", "--build", "--detach")
        [world] = await compose.containers("world")
        async with watching(compose.broker) as fleet:
            await settles_at(fleet, 6)
            killed, paused, cut_off, *_ = await compose.containers("robot")
            robots = set(fleet.robots)

            await leaves_the_counts(fleet, paused, "pause")
            await returns_once(fleet, robots, "unpause", paused)
            await leaves_the_counts(fleet, cut_off, "network", "disconnect", compose.network)
            await returns_once(fleet, robots, "network", "connect", compose.network, cut_off)

            # Nobody refills this job, and no robot takes it, so only the broker's disk keeps it.
            url = ("--broker", compose.broker.url)
            await asyncio.to_thread(
                nashfleet, "jobs", "add", "kept", "--stop=1,1", "--robot=x", *url
            )
            before = fleet.store
            await compose("restart", "mosquitto")
            await eventually(lambda: fleet.store is not before, PATIENCE)
            fleet.states.clear()
            await settles_at(fleet, 6)
            await eventually(lambda: "harvest" in fleet.store.tasks, PATIENCE)
            assert set(fleet.robots) == robots
            listed = await asyncio.to_thread(nashfleet, "jobs", "list", "--json", *url)
            assert json.loads(listed.stdout)["kept"]["state"] == "waiting"

            await leaves_the_counts(fleet, killed, "kill")
            for number in (12, 3):
                await compose("up", "--detach", f"--scale=robot={number}")
                await settles_at(fleet, number)
            await eventually(lambda: "harvest" in fleet.robots.values(), PATIENCE)
        assert b"nashfleet" in await asyncio.to_thread(fetch, compose.page)

        # One world saw it all, and its closing words cover the times when nobody was listening.
        assert await compose.containers("world") == [world]
        follow = ["docker", "logs", "--follow", world]
        with subprocess.Popen(follow, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as logs:
            await asyncio.to_thread(logs.stdout.readline)
            began = time.time()
            await compose("down", "--timeout=5")
            ended = time.time()
            assert re.search(rb"violations +none", logs.stdout.read())
        print(f"down: {ended - began:.1f} s")
        # One that took 5 s to end would have been killed, with status 137.
        statuses = await docker(
            "events",
            f"--since={began:.9f}",
            f"--until={ended:.9f}",
            "--filter=event=die",
            f"--filter=label=com.docker.compose.project={compose.project}",
            "--format={{.Actor.Attributes.exitCode}}",
        )
        assert statuses.split() == ["0"] * 6


async def test_a_users_scenario_and_plug_in_run_in_containers(bases, tmp_path):
    own = {"FOLDER": "./examples", "SCENARIO": "fires.toml", "PLUGIN": "fire.py"}
    settings = bases | {f"NASHFLEET_{key}": value for key, value in own.items()}
    async with Compose(tmp_path, ["deploy/own-scenario.yml"], settings) as compose:
        await compose("up", "--build", "--detach", "--scale=robot=4")
        async with watching(compose.broker) as fleet:

            def barn():
                return fleet.store.tasks["barn"].signal if "barn" in fleet.store.tasks else None

            await eventually(lambda: "barn" in fleet.robots.values() and barn() < 1, PATIENCE)
            await eventually(lambda: barn() == 1, PATIENCE)
            assert fleet.violations == []
