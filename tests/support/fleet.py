"""The `nashfleet` command as real processes, and a subscriber that watches what they do."""

import json
import os
import subprocess
import sys
import time
from contextlib import asynccontextmanager

from nashfleet.broker.messages import Notice, Progress, Scene, State
from nashfleet.broker.store import Store
from nashfleet.broker.topics import CONFIG, NOTICE, PROGRESS, RECORD, SCENE, STATE, TASK, Topics
from nashfleet.broker.transport.connection import Connection
from support.brokers import find_program

COMMAND = [sys.executable, "-m", "nashfleet.cli"]
# Generous, since tests share the machine. Benchmarks measure how fast these things are.
PATIENCE = 45


def environment(**settings):
    return {k: v for k, v in os.environ.items() if not k.startswith("NASHFLEET_")} | settings


def nashfleet(*arguments, cwd=None, **settings):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=cwd,
        env=environment(**settings),
        timeout=150,
    )


def status(broker, *flags):
    return json.loads(nashfleet("status", "--broker", broker.url, "--json", *flags).stdout)


def mosquitto_pub(broker, topic, payload, *flags):
    command = [find_program("mosquitto_pub"), "-h", "127.0.0.1", "-p", str(broker.port), "-r"]
    command += ["-t", Topics().prefix + topic, *map(str, flags), "-s" if payload else "-n"]
    subprocess.run(command, input=payload.encode(), check=True, timeout=30)


class Processes:
    """Starts commands and kills them at the end. `child.output()` is all that one has printed."""

    def __init__(self, folder):
        self.folder = folder
        self.children = []

    def start(self, *arguments, program=COMMAND, **settings):
        log = self.folder / f"process-{len(self.children)}.log"
        with log.open("wb") as file:
            child = subprocess.Popen(
                [*program, *map(str, arguments)],
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                cwd=self.folder,
                env=environment(**settings),
            )
        child.output = log.read_text
        self.children.append(child)
        return child

    def agent(self, broker, robot, *flags):
        return self.start("agent", "--broker", broker.url, "--id", robot, *flags)

    def world(self, broker, *overrides, scenario="colony", flags=()):
        settings = [f"--set={override}" for override in ("duration=inf", *overrides)]
        return self.start("world", scenario, "--broker", broker.url, *settings, *flags)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for child in self.children:
            child.kill()
            child.wait()


class Watcher:
    def __init__(self, topics):
        channels = (CONFIG, TASK, RECORD, SCENE, STATE, NOTICE, PROGRESS)
        self.subscriptions = frozenset(topics.of(channel) for channel in channels)
        self.topics, self.store = topics, Store(topics)
        self.scene = Scene(time=0)
        self.states = {}
        self.violations = []
        self.done = set()

    def connect(self, now):
        self.store = Store(self.topics)

    def receive(self, topic, message, retained, now):
        if isinstance(message, Scene):
            self.scene = message
        elif isinstance(message, State):
            self.states[topic.split("/")[-2]] = message
        elif isinstance(message, Progress):
            self.done |= {message.job} if message.state == "done" else set()
        elif isinstance(message, Notice):
            self.violations += [message.text] * (message.kind == "violation")
        else:
            self.store.receive(topic, message, retained, now)

    @property
    def robots(self):
        """The task of each live robot."""
        self.store.expire(time.monotonic())
        return {name: lease.record.task for name, lease in self.store.robots.items()}

    @property
    def bodies(self):
        return {body.id: body for body in self.scene.bodies}

    def counted_by(self, robot):
        """How many robots `robot` itself believes in."""
        state = self.states.get(robot)
        return state.census.robots if state and state.census else None


@asynccontextmanager
async def watching(endpoint, fleet="default"):
    watcher = Watcher(Topics(fleet))
    async with Connection(endpoint, Topics(fleet), watcher, name="test") as connection:
        await connection.wait_connected()
        yield watcher
