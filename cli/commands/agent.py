"""`nashfleet agent`."""

import asyncio
import gc
import time
from contextlib import AbstractAsyncContextManager, AbstractContextManager, AsyncExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import structlog
import typer

from ...broker.errors import InputError, NashfleetError
from ...broker.limits import MAX_TASK_NAME
from ...broker.logs import describe
from ..terminal import options
from ..terminal.service import Supervision, serve

if TYPE_CHECKING:
    from ...agents.bodies.body import Body
    from ...agents.fleet.host import Host

BodyOptions = Annotated[
    list[str] | None,
    typer.Option(
        "--body-option",
        envvar="NASHFLEET_BODY_OPTION",
        metavar="KEY=VALUE",
        help="A keyword argument for the body's class.",
    ),
]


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
    body: Annotated[
        str | None,
        typer.Option(
            envvar="NASHFLEET_BODY",
            metavar="FILE.py:CLASS | ros2",
            help="Drive a real body, in place of one from the world.",
        ),
    ] = None,
    body_options: BodyOptions = None,
    require_floor: Annotated[
        bool,
        typer.Option(
            "--require-floor",
            envvar="NASHFLEET_REQUIRE_FLOOR",
            help="Do not move until there is a floor.",
        ),
    ] = False,
    state_dir: Annotated[
        Path | None,
        typer.Option(
            envvar="NASHFLEET_STATE_DIR",
            metavar="DIR",
            help="Keep the floor and the jobs' results here, through a power cut.",
        ),
    ] = None,
    plugins: options.Plugins = None,
    supervised: options.Supervised = False,
) -> None:
    """Run one robot. It joins now, and leaves when it is killed."""
    from ...agents.registry import Registry
    from ...agents.runtime.embedding import drive_body
    from ...agents.runtime.shell import Shell, new_id, new_incarnation
    from ...agents.runtime.simulated import simulated_robot
    from ...agents.runtime.state_dir import open_host
    from ...broker.doctor.checkups import checking_broker
    from ...scenarios.plugins import load_plugins

    logs.start()
    endpoint, topics = broker.endpoint, broker.topics
    if robot_type and len(robot_type) > MAX_TASK_NAME:
        raise InputError(f"--type is over the limit of {MAX_TASK_NAME} characters")
    if body and robot_type:
        raise InputError("--type picks a body in the world, so it does not go with --body")
    if body_options and not body:
        raise InputError("--body-option needs --body")
    robot_id = new_id() if robot_id is None else robot_id
    registry = Registry.with_extras(load_plugins(plugins or ()))
    log = structlog.get_logger().bind(robot=robot_id, broker=endpoint.url, fleet=topics.fleet)

    # Collecting garbage would otherwise walk through every module, in the middle of a step.
    gc.freeze()

    async def drive(name: str, host: "Host") -> None:
        async with AsyncExitStack() as stack:
            made = await _open_body(name, body_options or [], stack)
            log.info("driving its own body", body=name)
            await drive_body(made, endpoint, topics, robot_id, registry, host)

    with open_host(state_dir, require_floor) as host:
        if body:
            serve(drive(body, host))
            return
        robot = simulated_robot(
            robot_id, topics, new_incarnation(), registry, robot_type or None, host
        )
        if not supervised:
            log.info("asking the world for a body")
        clock = Supervision().clock if supervised else time.monotonic
        # A run has examined its broker already, and injects faults that would pass for flaws.
        checkup = None if supervised else checking_broker(endpoint, topics, robot.id)
        serve(Shell(robot, endpoint, topics, clock).run(), checkup)


def check_body(
    logs: options.Logs,
    body: Annotated[str, typer.Argument(metavar="FILE.py:CLASS | ros2")],
    body_options: BodyOptions = None,
) -> None:
    """Drive a real body to and fro, with no safety filter, to check the limits that it declares."""
    from ...agents.bodies import conformance

    async def check() -> None:
        async with AsyncExitStack() as stack:
            await conformance.check_body(await _open_body(body, body_options or [], stack))

    logs.start()
    asyncio.run(check())
    print("The body keeps its promises.")


async def _open_body(name: str, settings: list[str], stack: AsyncExitStack) -> "Body":
    """A body that is a context manager is entered, and left when the agent ends."""
    from ...agents.bodies.body import Body
    from ...scenarios.files.overrides import apply_override
    from ...scenarios.plugins import load_class

    arguments: dict[str, Any] = {}
    for setting in settings:
        apply_override(arguments, setting, flag="--body-option")
    if name == "ros2":
        from ...agents.bodies.ros2 import Ros2Body

        pairs = (setting.partition("=") for setting in settings)
        return stack.enter_context(Ros2Body({key.strip(): value for key, _, value in pairs}))
    kind = load_class(name)
    if not issubclass(kind, Body):
        raise InputError(f"--body {name}: it is no subclass of nashfleet.agents.Body")
    try:
        body = kind(**arguments)
        if isinstance(body, AbstractAsyncContextManager):
            await stack.enter_async_context(cast(AbstractAsyncContextManager[object], body))
        elif isinstance(body, AbstractContextManager):
            stack.enter_context(cast(AbstractContextManager[object], body))
    except (NashfleetError, OSError):
        raise  # Missing hardware ends it as a crash does, so that a service manager tries again.
    except Exception as error:
        raise InputError(f"--body {name}: {describe(error)}") from error
    return body
