"""`nashfleet jobs`: add, list and cancel."""

import asyncio
import json
import math
from pathlib import Path
from typing import Annotated, Any

import typer

from ...broker.errors import InputError
from ...broker.limits import MAX_PRIORITY, MAX_TEAM
from ...view.sending import Outgoing, make_job
from ..terminal import options
from ..terminal.sending import Sender, describe_job


def add(
    broker: options.Broker,
    name: Annotated[str | None, typer.Argument(help="By default one is made up.")] = None,
    start: Annotated[str | None, typer.Option("--from", metavar="X,Y", help="Pick here.")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="X,Y", help="Drop here.")] = None,
    stops: Annotated[
        list[str] | None,
        typer.Option("--stop", metavar="X,Y[,ACTION]", help="Any stops, in order."),
    ] = None,
    priority: Annotated[
        float,
        typer.Option(min=-MAX_PRIORITY, max=MAX_PRIORITY, help="A point is a minute of waiting."),
    ] = 0.0,
    robot: Annotated[str | None, typer.Option(metavar="ID", help="Only this one.")] = None,
    team: Annotated[int, typer.Option(min=1, max=MAX_TEAM, help="Robots needed at once.")] = 1,
    file: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Many jobs, each sent at its time `at`.")
    ] = None,
    encoding: Annotated[str | None, typer.Option(help="The file's, if it is not Unicode.")] = None,
    wait: Annotated[
        bool, typer.Option("--wait", help="Until all have ended; exit status 1 if any failed.")
    ] = False,
    again: Annotated[bool, typer.Option("--again", help="Repeat those that have ended.")] = False,
) -> None:
    """Send a job, or a file of them. One that has ended is not done again, unless cleared."""
    options.start_logs()
    if file is None:
        places = [f"{start},pick"] * bool(start) + (stops or []) + [f"{end},drop"] * bool(end)
        if not places or bool(start) != bool(end):
            raise InputError("give --from X,Y and --to X,Y; or --stop for each stop; or --file")
        outgoing = [
            make_job(name, [*map(_stop, places)], priority=priority, robot=robot, team=team)
        ]
    elif name or start or end or stops or priority or robot or team > 1:
        raise InputError("--file holds each job's name, places, priority, robot and team")
    else:
        from ...scenarios.files.jobs import read_jobs

        rows = read_jobs(file, encoding, option="--encoding")
        outgoing = [Outgoing(row.at, row.name, row.as_job()) for row in rows]
    if not asyncio.run(Sender(broker.endpoint, broker.topics).add(outgoing, wait, again)):
        raise typer.Exit(1)


def list_jobs(
    broker: options.Broker,
    as_json: options.AsJson = False,
    wait: Annotated[
        bool,
        typer.Option("--wait", help="First, until all have ended; exit status 1 if any was lost."),
    ] = False,
) -> None:
    """Show each job's state, its robots, and why it waits or failed."""
    options.start_logs()
    jobs, lost = asyncio.run(Sender(broker.endpoint, broker.topics).listing(wait))
    lines = [describe_job(name, status) for name, status in jobs.items()]
    print(json.dumps(jobs) if as_json else "\n".join(lines) or "No jobs.")
    if wait and lost:
        raise typer.Exit(1)


def cancel(
    broker: options.Broker,
    names: Annotated[list[str] | None, typer.Argument(metavar="[NAME]...")] = None,
    everything: Annotated[bool, typer.Option("--all", help="Every job in the store.")] = False,
    wait: Annotated[
        bool, typer.Option("--wait", help="Until their robots have left them.")
    ] = False,
) -> None:
    """Take jobs back. One that has begun fails, and its load stays on its robot."""
    options.start_logs()
    if bool(names) == everything:
        raise InputError("name the jobs to cancel, or give --all")
    asyncio.run(Sender(broker.endpoint, broker.topics).cancel(names, wait))


def _stop(text: str) -> dict[str, Any]:
    x, y, action, *extra = [*(part.strip() for part in text.split(",")), "", ""]
    try:
        if math.isfinite(float(x) + float(y)) and not any(extra) and not action[:1].isdigit():
            return {"x": float(x), "y": float(y), "action": action or None}
    except ValueError:
        pass
    typed = text.removesuffix(",pick").removesuffix(",drop")
    raise InputError(f"{typed!r} is no place: write X,Y in metres, like 4,7.5")
