"""`nashfleet agent`."""

import time
from typing import Annotated

import structlog
import typer

from ...broker.errors import InputError
from ...broker.limits import MAX_TASK_NAME
from ..terminal import options
from ..terminal.service import Supervision, serve


def agent(
    broker: options.Broker,
    logs: options.Logs,
    robot_id: Annotated[
        str | None,
        typer.Option("--id", envvar="NASHFLEET_ID", help="By default the host's name and a tag."),
    ] = None,
    robot_type: Annotated[
        str | None,
        typer.Option("--type", envvar="NASHFLEET_TYPE", help="A robot type of the scenario."),
    ] = None,
    plugins: options.Plugins = None,
    supervised: options.Supervised = False,
) -> None:
    """Run one robot, with a body from the world. It joins now and leaves when it is killed."""
    from ...agents.bodies.links import simulated_robot
    from ...agents.bodies.runtime import Shell, new_id, new_incarnation
    from ...agents.registry import Registry
    from ...scenarios.plugins import load_plugins

    logs.start()
    endpoint, topics = broker.endpoint, broker.topics
    if robot_type and len(robot_type) > MAX_TASK_NAME:
        raise InputError(f"--type is over the limit of {MAX_TASK_NAME} characters")
    robot = simulated_robot(
        new_id() if robot_id is None else robot_id,
        topics,
        new_incarnation(),
        Registry.with_extras(load_plugins(plugins or ())),
        wanted_type=robot_type or None,
    )
    if not supervised:
        log = structlog.get_logger()
        log.info(
            "asking the world for a body", robot=robot.id, broker=endpoint.url, fleet=topics.fleet
        )
    clock = Supervision().clock if supervised else time.monotonic
    serve(Shell(robot, endpoint, topics, clock).run())
