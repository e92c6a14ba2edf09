"""The `sweep` command."""

from pathlib import Path
from typing import Annotated

import typer

from ..terminal import options


def sweep(
    scenario: options.ScenarioName,
    seeds: options.Seeds = "1-100",
    policies: Annotated[
        list[str] | None, typer.Option("--policy", help="A policy to compare; repeatable.")
    ] = None,
    overrides: options.Overrides = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=V1,V2", help="Run each of these values of a key; repeatable."),
    ] = None,
    faults: options.Faults = None,
    plugins: options.Plugins = None,
    workers: options.Workers = None,
    dask: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler, or on a 'local' one."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keep results and a report here; repeat to resume."),
    ] = None,
    as_json: options.AsJson = False,
    log_level: options.LogLevel = "warning",
    log_format: options.LogFormat = "plain",
) -> None:
    """Run many seeds, policies and values in parallel, and compare them."""
    import tempfile

    from ...scenarios.files.disk import writing
    from ...scenarios.sweeps.release import note_on_releases
    from ...scenarios.sweeps.statistics import summarise
    from ...scenarios.sweeps.store import open_sweep
    from ...scenarios.sweeps.sweep import check_workers, parse_seeds, plan_sweep, run_missing
    from ...scenarios.sweeps.tables import write_tables
    from ..terminal.sweep_display import follow, print_comparison

    options.start_logs(log_level, log_format)
    check_workers(workers, dask)
    plan, scenarios = plan_sweep(
        scenario,
        parse_seeds(seeds),
        policies=policies or (),
        overrides=overrides or (),
        vary=vary or (),
        faults=faults or (),
        plugins=plugins or (),
    )
    with writing(Path(tempfile.gettempdir())):
        directory = out or Path(tempfile.mkdtemp(prefix="nashfleet-sweep-"))
    with open_sweep(directory, plan) as store:
        try:
            follow(store, run_missing(store, scenarios, workers=workers, dask=dask), as_json)
        except KeyboardInterrupt:
            typer.echo(f"Interrupted. To resume, repeat this with --out {directory}", err=True)
            raise
        runs = store.runs
        summaries = summarise(plan, runs)
        print_comparison(summaries, to_stderr=as_json)
        if note := note_on_releases(runs):
            typer.echo(note, err=True)
        write_tables(directory, plan, runs, summaries)
        typer.echo(f"Tables: {directory / 'runs.csv'} and summary.csv beside it", err=True)
        if out:
            from ...scenarios.reports.sweep import write_sweep_report

            typer.echo(f"Report: {write_sweep_report(out, plan, summaries, note)}", err=True)
    if any(run.result is None or run.result["violations"] for run in runs):
        raise typer.Exit(1)
