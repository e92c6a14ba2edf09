"""Hosting the broker and each robot as a real process, which faults reach by signal and proxy."""

import asyncio
import contextlib
import os
import signal
import subprocess
import sys
import time
from contextlib import AsyncExitStack
from typing import Self

from ...broker.errors import InputError, NashfleetError
from ...broker.transport.endpoint import Endpoint
from ...broker.transport.proxy import fault_proxy
from ..faults.kinds import LATE_WILL_SECONDS, LinkFault, Outage
from ..faults.links import LinkFaults
from .simulation import Simulation

Child = subprocess.Popen[bytes]


class ProcessHost:
    """Owns its children: none outlives the context, or this process. It owns the broker too,
    unless one is given. `endpoint` is where the broker is.
    """

    endpoint: Endpoint

    def __init__(
        self, simulation: Simulation, broker: Endpoint | None, log_flags: list[str]
    ) -> None:
        if broker is not None and any(isinstance(f, Outage) for f in simulation.scenario.faults):
            raise InputError("an outage needs a broker that the run owns; leave out --broker")
        config = simulation.world.config
        self.link_faults = LinkFaults(simulation.topics, config.seed, config.speed)
        self._simulation = simulation
        self._given = broker
        self._log_flags = log_flags
        self._stack = AsyncExitStack()
        self._children: list[Child] = []
        self._robots: dict[str, Child] = {}
        self._proxies: dict[str, Endpoint] = {}
        self._broker: Child | None = None

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            stack.callback(self._end_children)
            self.endpoint = self._given or await self._first_broker()
            if any(isinstance(fault, LinkFault) for fault in self._simulation.scenario.faults):
                for robot in self._simulation.scenario.robot_ids:
                    self._proxies[robot] = await stack.enter_async_context(self._proxy(robot))
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        self._end_children()
        await self._stack.aclose()

    def start(self, robot: str, robot_type: str) -> None:
        endpoint = self._proxies.get(robot, self.endpoint)
        plugins = [f"--plugin={plugin}" for plugin in self._simulation.scenario.plugins]
        # In the environment, where other users of the machine cannot read the password.
        settings: dict[str, object] = {
            "BROKER": endpoint.url_with_query,
            "USERNAME": self.endpoint.username,
            "PASSWORD": self.endpoint.password,
            "CA_FILE": endpoint.ca_file,
            "CERT_FILE": endpoint.cert_file,
            "KEY_FILE": endpoint.key_file,
            "FLEET": self._simulation.topics.fleet,
        }
        arguments = ["agent", f"--id={robot}", f"--type={robot_type}", *plugins]
        self._robots[robot] = self._spawn(arguments, settings)

    def kill(self, robot: str, silent: bool) -> None:
        child = self._robots.pop(robot)
        if silent:
            child.send_signal(signal.SIGSTOP)
            asyncio.get_running_loop().call_later(LATE_WILL_SECONDS, _end, child)
        else:
            _end(child)

    def freeze(self, robot: str, frozen: bool) -> None:
        self._robots[robot].send_signal(signal.SIGSTOP if frozen else signal.SIGCONT)

    def set_clock_rate(self, robot: str, rate: float) -> None:
        if (orders := self._robots[robot].stdin) is not None:
            with contextlib.suppress(BrokenPipeError):  # `check` reports the death.
                orders.write(b"%r\n" % rate)

    def stop_broker(self, keep_retained: bool) -> None:
        # The embedded broker has no disk, so it keeps its messages only by standing still.
        if self._broker is not None and keep_retained:
            self._broker.send_signal(signal.SIGSTOP)
        elif self._broker is not None:
            _end(self._broker)
            self._broker = None

    def start_broker(self) -> None:
        if self._broker is None:
            self._broker = self._spawn(["broker", f"--port={self.endpoint.port}"], {})
        else:
            self._broker.send_signal(signal.SIGCONT)

    def check(self) -> None:
        for name, child in (("the broker", self._broker), *self._robots.items()):
            if child is not None and child.poll() is not None:
                raise NashfleetError(f"{name} ended by itself, with status {child.returncode}")

    def _spawn(self, arguments: list[str], settings: dict[str, object]) -> Child:
        environment = {k: v for k, v in os.environ.items() if not k.startswith("NASHFLEET_")}
        environment |= {f"NASHFLEET_{k}": str(v) for k, v in settings.items() if v is not None}
        child = subprocess.Popen(
            [sys.executable, "-m", "nashfleet.cli", *arguments, "--supervised", *self._log_flags],
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE if arguments[0] == "broker" else subprocess.DEVNULL,
            bufsize=0,
            # Ctrl-C reaches this process alone, which then ends its children in order.
            start_new_session=True,
        )
        self._children.append(child)
        return child

    async def _first_broker(self) -> Endpoint:
        self._broker = self._spawn(["broker", "--port=0"], {})
        assert self._broker.stdout is not None
        url = (await asyncio.to_thread(self._broker.stdout.readline)).decode()
        if not url:
            raise NashfleetError("the broker's process did not start")
        return Endpoint.parse(url)

    def _proxy(self, robot: str) -> contextlib.AbstractAsyncContextManager[Endpoint]:
        return fault_proxy(
            self.endpoint,
            lambda topic, upward: self.link_faults.fate(robot, topic, upward, time.monotonic()),
            lambda upward: self.link_faults.severed(robot, upward),
        )

    def _end_children(self) -> None:
        for child in self._children:
            child.kill()
        while self._children:
            _end(self._children.pop())


def _end(child: Child) -> None:
    child.kill()
    child.wait()
    for pipe in (child.stdin, child.stdout):
        if pipe is not None:
            pipe.close()
