"""The commands for what stands around a fleet's robots: its broker, access list and world."""

from typing import Annotated

import typer

from ...broker.topics import DEFAULT_FLEET
from ..terminal import options
from ..terminal.service import Supervision, forever, serve


def broker(
    logs: options.Logs,
    port: Annotated[
        int, typer.Option(envvar="NASHFLEET_PORT", min=0, max=65535, help="0 takes a free one.")
    ] = 1883,
    supervised: options.Supervised = False,
) -> None:
    """Run the embedded broker, on loopback only, and print its URL."""
    from ...broker.transport.embedded import embedded_broker

    async def listen() -> None:
        async with embedded_broker(port) as endpoint:
            print(endpoint.url, flush=True)
            await forever()

    logs.start()
    if supervised:
        Supervision()
    serve(listen())


def world(
    scenario: options.ScenarioName,
    broker: options.Broker,
    logs: options.Logs,
    seed: options.Seed = 1,
    policy: options.PolicyName = None,
    overrides: options.Overrides = None,
    plugins: options.Plugins = None,
    speed: options.Speed = 1.0,
    as_json: options.AsJson = False,
) -> None:
    """Run the world alone, in real time. It gives a body to each agent that joins."""
    from ...broker.doctor.checkups import checking_broker
    from ...scenarios.files.loading import load_scenario
    from ...scenarios.runs.realtime import run_in_real_time, simulation_without_robots
    from ..terminal.summary import print_result

    logs.start()
    endpoint = broker.endpoint
    loaded = load_scenario(scenario, options.with_policy(overrides, policy), plugins=plugins or ())
    simulation = simulation_without_robots(
        loaded, seed, options.checked_speed(speed) or 1.0, broker.topics
    )
    checkup = checking_broker(endpoint, broker.topics, tasks=loaded.tasks)
    serve(run_in_real_time(simulation, endpoint, host=None), checkup)
    result = simulation.result("mqtt")
    print_result(result, as_json)
    raise typer.Exit(1 if result.violations else 0)


def acl(fleet: options.Fleet = DEFAULT_FLEET) -> None:
    """Print a Mosquitto access list under which a robot writes only its own topics."""
    from ...broker.transport.mosquitto import access_list

    print(access_list(fleet), end="")
