"""One run: choosing its clock and transport, and wiring its parts together."""

import asyncio
import math
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack, ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from ...agents.runtime.shell import new_incarnation
from ...broker.errors import InputError
from ...broker.logs import ensure_logs
from ...broker.node import Node
from ...broker.topics import DEFAULT_FLEET, Topics
from ...broker.transport.endpoint import Endpoint
from ...view.status import read_status
from ..schema import Scenario
from ..world_setup import make_config
from .controls import RunControls
from .lockstep_memory import MemoryLockstep
from .lockstep_mqtt import MqttLockstep
from .processes import ProcessHost
from .realtime import TaskHost, refuse_outside_virtual_time, run_in_real_time
from .result import Result
from .simulation import Simulation
from .virtual import VirtualNetwork

Transport = Literal["mqtt", "memory"]
MAX_SEED = 2**53


@dataclass(frozen=True, kw_only=True)
class Plan:
    """How to run. `transport` None means MQTT, or memory for faults in virtual time."""

    transport: Transport | None = None
    broker: Endpoint | None = None
    fleet: str = DEFAULT_FLEET
    realtime: bool = False
    processes: bool = False
    speed: float | None = None
    view_port: int | None = None
    log_flags: Sequence[str] = ()

    @property
    def live(self) -> bool:
        return self.realtime or self.processes or (self.speed, self.view_port) != (None, None)


class Run:
    """Refuses what cannot work when it is made; `play` then runs it."""

    def __init__(self, scenario: Scenario, seed: int, plan: Plan) -> None:
        virtual = scenario.unsynchronised and not plan.live
        self.transport = plan.transport or ("memory" if virtual else "mqtt")
        _refuse_conflicts(scenario, seed, plan, self.transport)
        config = make_config(
            scenario,
            seed,
            lockstep=not (plan.live or virtual),
            speed=plan.speed or 1.0,
            epoch=0 if self.transport == "memory" else new_incarnation(),
        )
        self.simulation = Simulation(scenario, config, Topics(plan.fleet))
        self.simulation.world.shows_scene = plan.live
        self.simulation.open_ended = plan.view_port is not None
        self.on_view: Callable[[str], None] = print
        self._plan = plan

    def play(self, recording: Path | None = None) -> Result:
        simulation = self.simulation
        with ExitStack() as stack:
            observers: list[Node] = []
            if recording is not None:
                from ...view.recording import Recorder

                simulation.world.shows_scene = True
                recorder = Recorder(recording, simulation.topics, lambda: simulation.world.time)
                observers.append(stack.enter_context(recorder))
            if self.transport == "mqtt":
                asyncio.run(self._play_over_mqtt(observers))
            else:
                (VirtualNetwork if simulation.scenario.unsynchronised else MemoryLockstep)(
                    simulation, observers
                ).run()
        return simulation.result(self.transport)

    async def _play_over_mqtt(self, observers: list[Node]) -> None:
        simulation, plan, host = self.simulation, self._plan, None
        async with AsyncExitStack() as stack:
            if plan.live and plan.broker is not None:
                # A live fleet waits for its broker, but a mistyped address should fail at once.
                await read_status(plan.broker, simulation.topics)
            if plan.processes or simulation.scenario.faults:
                host = ProcessHost(simulation, plan.broker, list(plan.log_flags))
                endpoint = (await stack.enter_async_context(host)).endpoint
                if simulation.scenario.faults:
                    simulation.inject_faults(host, host.link_faults)
            elif plan.broker is None:
                from ...broker.transport.embedded import embedded_broker

                endpoint = await stack.enter_async_context(embedded_broker())
            else:
                endpoint = plan.broker
            if not plan.live:
                await MqttLockstep(simulation, endpoint, observers).run()
                return
            host = host or await stack.enter_async_context(TaskHost(simulation, endpoint))
            if plan.view_port is not None:
                from ...view.live import serve_view

                controls = RunControls(simulation)
                page = serve_view(
                    endpoint, simulation.topics, port=plan.view_port, controls=controls
                )
                self.on_view(await stack.enter_async_context(page))
            await run_in_real_time(simulation, endpoint, host, observers)


def run_scenario(scenario: Scenario, seed: int = 1, *, transport: Transport = "memory") -> Result:
    """Play a scenario in lockstep, or in virtual time if it has faults. A seed repeats exactly.

    With "mqtt" it starts an embedded broker, and so cannot be called inside an event loop.
    """
    ensure_logs()
    return Run(scenario, seed, Plan(transport=transport)).play()


def _refuse_conflicts(scenario: Scenario, seed: int, plan: Plan, transport: str) -> None:
    if transport not in ("mqtt", "memory"):
        raise InputError(f"unknown transport {transport!r}; use mqtt or memory")
    if not 0 <= seed <= MAX_SEED:
        raise InputError(f"the seed must be from 0 to {MAX_SEED}, not {seed}")
    if plan.live or plan.broker or transport == "mqtt":
        refuse_outside_virtual_time(scenario)
    if scenario.faults and not plan.live and (transport == "mqtt" or plan.broker):
        raise InputError(
            "faults need robots that run unsynchronised: add --processes for a real broker, "
            "or leave out --transport and --broker for virtual time"
        )
    if transport == "memory" and (plan.live or plan.broker):
        raise InputError(
            "--broker, --realtime, --processes, --speed and --view need a broker, "
            "so they do not go with --transport memory"
        )
    if scenario.duration == math.inf and not plan.live:
        raise InputError("duration = inf: only a run in real time can go on for ever")
