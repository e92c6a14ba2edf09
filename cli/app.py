"""The table of commands."""

from typing import Annotated

import typer

from .commands import (
    agent,
    authoring,
    chaos,
    doctor,
    fleet,
    floor,
    jobs,
    operating,
    running,
    status,
    sweeping,
    watching,
)
from .terminal.flag_groups import with_groups_spread

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
_PANELS = {
    "Simulate": (running.run, sweeping.sweep, chaos.chaos),
    "Run a fleet of processes": (
        fleet.broker,
        fleet.world,
        agent.agent,
        agent.check_body,
        status.status,
    ),
    "Operate a fleet": (
        floor.floor,
        operating.pause,
        operating.resume,
        operating.forget,
        operating.unload,
    ),
    "Prepare a broker": (doctor.doctor, fleet.acl),
    "Write scenarios": (authoring.init, authoring.check),
    "Watch": (watching.view, watching.replay, watching.report),
}
for panel, commands in _PANELS.items():
    for command in commands:
        app.command(rich_help_panel=panel)(with_groups_spread(command))
_jobs = typer.Typer(help="Send jobs, follow them and take them back.", no_args_is_help=True)
for name, command in (("add", jobs.add), ("list", jobs.list_jobs), ("cancel", jobs.cancel)):
    _jobs.command(name)(with_groups_spread(command))
app.add_typer(_jobs, name="jobs", rich_help_panel="Operate a fleet")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print("nashfleet", version("nashfleet"))
        raise typer.Exit


@app.callback()
def nashfleet(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Robot fleets with no dispatcher."""
