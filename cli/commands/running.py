"""`nashfleet run`."""

import asyncio
import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from ..terminal import options


def run(
    scenario: options.ScenarioName,
    broker: options.OptionalBroker,
    logs: options.Logs,
    seed: options.Seed = 1,
    policy: options.PolicyName = None,
    overrides: options.Overrides = None,
    faults: options.Faults = None,
    plugins: options.Plugins = None,
    transport: Annotated[
        Literal["mqtt", "memory"] | None,
        typer.Option(help="mqtt by default; memory for faults in virtual time."),
    ] = None,
    realtime: Annotated[bool, typer.Option("--realtime", help="Nobody waits for anybody.")] = False,
    processes: Annotated[
        bool, typer.Option("--processes", help="Real time, with a process for each robot.")
    ] = False,
    speed: options.Speed = None,
    view: Annotated[bool, typer.Option("--view", help="Real time, with a live page.")] = False,
    port: options.PagePort = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write a report and a recording here.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the results in --out.")
    ] = False,
    as_json: options.AsJson = False,
) -> None:
    """Play one scenario: by default in lockstep, over an embedded broker."""
    from ...broker.doctor.checkups import check_store
    from ...scenarios.files.loading import load_scenario
    from ...scenarios.runs.output import RECORDING, prepare_folder, write_summary
    from ...scenarios.runs.runner import Plan, Run
    from ..terminal.summary import print_result, progress_bar

    logs.start()
    overrides = options.with_policy(overrides, policy)
    loaded = load_scenario(scenario, overrides, faults=faults or (), plugins=plugins or ())
    plan = Plan(
        transport=transport,
        broker=broker.endpoint if broker.url else None,
        fleet=broker.fleet,
        realtime=realtime,
        processes=processes,
        speed=options.checked_speed(speed),
        view_port=port if view else None,
        log_flags=[f"--log-level={logs.log_level}", f"--log-format={logs.log_format}"],
    )
    attempt = Run(loaded, seed, plan)
    if plan.broker is not None:
        asyncio.run(check_store(plan.broker, broker.topics, loaded.tasks))
    attempt.on_view = lambda url: print(f"Watch at {url}", file=sys.stderr, flush=True)
    if out is not None:
        prepare_folder(out, loaded, overwrite)
    with progress_bar(loaded.name, loaded.duration, "s") as attempt.simulation.on_progress:
        result = attempt.play(out and out / RECORDING)
    print_result(result, as_json)
    if out is not None:
        from ...scenarios.reports.run import write_report

        write_summary(out, result)
        write_report(out, result, loaded)
        print(f"Report: {out / 'report.html'}", file=sys.stderr)
    raise typer.Exit(1 if result.violations else 0)
