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
        str | None, typer.Option("--from", help="Copy a built-in scenario instead.")
    ] = None,
) -> None:
    """Write a commented starter scenario."""
    from ...scenarios.files.loading import maps_of_template, template

    text, beside = template(base), maps_of_template(base)
    files = {path: text} | {path.with_name(name): content for name, content in beside.items()}
    try:
        if taken := next((target for target in files if target.exists()), None):
            raise FileExistsError(0, "", str(taken))
        for target, content in files.items():
            with target.open("x", encoding="utf-8") as file:
                file.write(content)
    except FileExistsError as error:
        raise InputError(f"{error.filename} exists already; name another file") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    written = " and ".join(map(str, files))
    print(f"Wrote {written}. Play it with: nashfleet run {shlex.quote(str(path))}")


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
    from ...scenarios.checks.floor import out_of_reach
    from ...scenarios.files.loading import dump_scenario, load_scenario

    loaded = load_scenario(scenario, overrides or (), faults=faults or (), plugins=plugins or ())
    if show:
        print(dump_scenario(loaded), end="")
        return
    if faults_of_places := out_of_reach(loaded):
        for place in faults_of_places:
            print(place.text)
        raise InputError(f"{scenario}: no robot can reach {len(faults_of_places)} of its places")
    jobs = f"{len(loaded.jobs.rows)} jobs, " if loaded.jobs else ""
    print(
        f"{scenario} is valid: {len(loaded.robots.roster)} robots, {len(loaded.tasks)} tasks, "
        f"{jobs}{len(loaded.events)} events, {len(loaded.faults)} faults, {loaded.duration:g} s"
    )
