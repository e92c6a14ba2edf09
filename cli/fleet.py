"""The commands that a fleet of processes is made of."""

import asyncio
import time
from typing import Annotated

import structlog
import typer

from ..broker.errors import InputError
from ..broker.limits import MAX_TASK_NAME
from ..broker.topics import DEFAULT_FLEET, Topics
from . import options
from .service import Supervision, forever, serve


def broker(
    port: Annotated[
        int, typer.Option(envvar="NASHFLEET_PORT", min=0, max=65535, help="0 takes a free one.")
    ] = 1883,
    log_level: options.LogLevel = "info",
    log_format: options.LogFormat = "plain",
    supervised: options.Supervised = False,
) -> None:
    """Run the embedded broker, on loopback only, and print its URL."""
    from ..broker.transport.embedded import embedded_broker

    async def listen() -> None:
        async with embedded_broker(port) as endpoint:
            print(endpoint.url, flush=True)
            await forever()

    options.start_logs(log_level, log_format)
    if supervised:
        Supervision()
    serve(listen())


def world(
    scenario: options.ScenarioName,
    broker: options.BrokerUrl,
    seed: options.Seed = 1,
    policy: options.PolicyName = None,
    overrides: options.Overrides = None,
    plugins: options.Plugins = None,
    speed: options.Speed = 1.0,
    as_json: options.AsJson = False,
    fleet: options.Fleet = DEFAULT_FLEET,
    username: options.Username = None,
    password_file: options.PasswordFile = None,
    ca_file: options.CaFile = None,
    log_level: options.LogLevel = "info",
    log_format: options.LogFormat = "plain",
) -> None:
    """Run the world alone, in real time. It gives a body to each agent that joins."""
    from ..scenarios.files.loading import load_scenario
    from ..scenarios.runs.realtime import run_in_real_time, simulation_without_robots
    from .summary import print_result

    options.start_logs(log_level, log_format)
    endpoint = options.endpoint_of(broker, username, password_file, ca_file)
    loaded = load_scenario(scenario, options.with_policy(overrides, policy), plugins=plugins or ())
    simulation = simulation_without_robots(
        loaded, seed, options.checked_speed(speed) or 1.0, Topics(fleet)
    )
    serve(run_in_real_time(simulation, endpoint, host=None))
    result = simulation.result("mqtt")
    print_result(result, as_json)
    raise typer.Exit(1 if result.violations else 0)


def agent(
    broker: options.BrokerUrl,
    robot_id: Annotated[
        str | None,
        typer.Option("--id", envvar="NASHFLEET_ID", help="By default the host's name and a tag."),
    ] = None,
    robot_type: Annotated[
        str | None,
        typer.Option("--type", envvar="NASHFLEET_TYPE", help="A robot type of the scenario."),
    ] = None,
    plugins: options.Plugins = None,
    fleet: options.Fleet = DEFAULT_FLEET,
    username: options.Username = None,
    password_file: options.PasswordFile = None,
    ca_file: options.CaFile = None,
    log_level: options.LogLevel = "info",
    log_format: options.LogFormat = "plain",
    supervised: options.Supervised = False,
) -> None:
    """Run one robot, with a body from the world. It joins now and leaves when it is killed."""
    from ..agents.bodies.runtime import Shell, new_id, new_incarnation
    from ..agents.registry import Registry
    from ..agents.robot import Robot
    from ..scenarios.plugins import load_plugins

    options.start_logs(log_level, log_format)
    endpoint, topics = options.endpoint_of(broker, username, password_file, ca_file), Topics(fleet)
    if robot_type and len(robot_type) > MAX_TASK_NAME:
        raise InputError(f"--type is over the limit of {MAX_TASK_NAME} characters")
    robot = Robot(
        new_id() if robot_id is None else robot_id,
        topics,
        new_incarnation(),
        Registry.with_extras(load_plugins(plugins or ())),
        wanted_type=robot_type or None,
    )
    if not supervised:
        log = structlog.get_logger()
        log.info("asking the world for a body", robot=robot.id, broker=endpoint.url, fleet=fleet)
    clock = Supervision().clock if supervised else time.monotonic
    serve(Shell(robot, endpoint, topics, clock).run())


def status(
    broker: options.BrokerUrl,
    as_json: options.AsJson = False,
    fleet: options.Fleet = DEFAULT_FLEET,
    username: options.Username = None,
    password_file: options.PasswordFile = None,
    ca_file: options.CaFile = None,
) -> None:
    """Show what the store says now: the tasks, and the robots that are alive."""
    import json

    from ..view.status import read_status
    from .summary import print_status

    options.start_logs("warning", "plain")
    endpoint = options.endpoint_of(broker, username, password_file, ca_file)
    seen = asyncio.run(read_status(endpoint, Topics(fleet)))
    if as_json:
        print(json.dumps(seen))
    else:
        print_status(seen)


def acl(fleet: options.Fleet = DEFAULT_FLEET) -> None:
    """Print a Mosquitto access list under which a robot writes only its own topics."""
    from ..broker.transport.mosquitto import access_list

    print(access_list(fleet), end="")
