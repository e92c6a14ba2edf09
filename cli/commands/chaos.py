"""`nashfleet chaos`."""

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..terminal import options

if TYPE_CHECKING:
    from ...scenarios.schema import Scenario


def chaos(
    scenario: options.ScenarioName,
    seeds: options.Seeds = "1-100",
    policy: options.PolicyName = None,
    overrides: options.Overrides = None,
    plugins: options.Plugins = None,
    without: Annotated[
        list[str] | None,
        typer.Option(metavar="KIND", help="Leave out a kind of fault. Repeatable."),
    ] = None,
    workers: options.Workers = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Where the schedules of failed runs go.")
    ] = Path("chaos-failures"),
    as_json: options.AsJson = False,
) -> None:
    """Run each seed under its own random schedule of faults, and check the invariants."""
    from contextlib import closing

    from ...scenarios.files.loading import load_scenario
    from ...scenarios.sweeps.chaos import with_random_faults
    from ...scenarios.sweeps.sweep import parse_seeds, run_all
    from ..terminal.summary import print_json, progress_bar

    options.start_logs()
    loaded = load_scenario(scenario, options.with_policy(overrides, policy), plugins=plugins or ())
    jobs = [(with_random_faults(loaded, seed, without or ()), seed) for seed in parse_seeds(seeds)]
    failed = injected = 0
    with (
        progress_bar(f"chaos in {loaded.name}", len(jobs), "runs") as advance_to,
        closing(run_all(jobs, workers=workers, dask=None)) as outcomes,
    ):
        for done, (index, outcome) in enumerate(outcomes, start=1):
            advance_to(done)
            if isinstance(outcome, str):
                causes = [outcome]
            else:
                injected += len(outcome.faults)
                causes = [f"{v.check} at {v.time:g} s: {v.text}" for v in outcome.violations]
                if as_json:
                    print_json(outcome)
            if causes:
                failed += 1
                _report_failure(*jobs[index], causes[0], out)
    summary = f"{len(jobs)} runs with {injected} faults: {failed or 'none'} failed"
    print(summary, file=sys.stderr if as_json else sys.stdout)
    if failed:
        raise typer.Exit(1)


def _report_failure(scenario: "Scenario", seed: int, cause: str, folder: Path) -> None:
    from ...scenarios.runs.output import save_schedule

    path = save_schedule(folder, scenario, seed)
    command = shlex.join(["nashfleet", "run", str(path), "--seed", str(seed)])
    print(f"seed {seed} failed, {cause}\n  {command}", file=sys.stderr)
