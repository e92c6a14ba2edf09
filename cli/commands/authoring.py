"""The commands for writing scenario files."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from ...broker.errors import InputError
from ..terminal import options


def init(
    path: Annotated[Path, typer.Argument(metavar="[FILE]")] = Path("scenario.toml"),
    base: Annotated[
        str | None, typer.Option("--from", help="Copy colony, monitoring or swap instead.")
    ] = None,
) -> None:
    """Write a commented starter scenario."""
    from ...scenarios.files.loading import template

    text = template(base)
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path} exists already; name another file") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    print(f"Wrote {path}. Play it with: nashfleet run {shlex.quote(str(path))}")


def check(
    scenario: options.ScenarioName,
    overrides: options.Overrides = None,
    faults: options.Faults = None,
    plugins: options.Plugins = None,
    show: Annotated[
        bool, typer.Option("--show", help="Print the scenario with every value written out.")
    ] = False,
) -> None:
    """Check a scenario without running it."""
    from ...scenarios.files.loading import dump_scenario, load_scenario

    loaded = load_scenario(scenario, overrides or (), faults=faults or (), plugins=plugins or ())
    if show:
        print(dump_scenario(loaded), end="")
        return
    print(
        f"{scenario} is valid: {len(loaded.robots.roster)} robots, {len(loaded.tasks)} tasks, "
        f"{len(loaded.events)} events, {len(loaded.faults)} faults, {loaded.duration:g} s"
    )
