"""The report of one run, drawn from its recording."""

from pathlib import Path

import msgspec

from ..checks.floor import out_of_reach
from ..files.disk import writing
from ..runs.measures import measures_of, show_number, title_of
from ..runs.output import JOB_RESULTS, RECORDING
from ..runs.result import Result
from ..schema import Scenario
from .figures import draw_run
from .jobs import draw_job_times, lead_with_jobs, read_job_times, write_job_times
from .page import Page
from .series import read_series, write_series
from .shift import add_shift, history_of_recording

_MAX_ROBOTS_LISTED = 6


def write_report(directory: Path, result: Result, scenario: Scenario | None = None) -> None:
    """Add series.csv, figures/ and report.html to a folder that holds recording.mcap."""
    series = read_series(directory / RECORDING)
    page = Page(
        result.scenario,
        f"Policy {result.policy}, seed {result.seed}: {result.sim_seconds:g} s of world time "
        f"in {result.wall_seconds:.1f} s, on the {result.transport} transport.",
    )
    lost = (
        {place.job: place.text for place in out_of_reach(scenario) if place.job} if scenario else {}
    )
    jobs = read_job_times(directory / RECORDING, lost) if "jobs_done" in result.metrics else []
    if jobs:
        lead_with_jobs(page, jobs)
    if result.violations:
        page.verdict(f"Violations of invariants: {len(result.violations)}.", good=False)
    else:
        page.verdict("No invariant was broken.", good=True)
    measures = measures_of(msgspec.json.decode(msgspec.json.encode(result)))
    page.tiles({title_of(name): show_number(v, "unfinished") for name, v in measures.items()})
    _list_violations(page, result)
    for chart in draw_run(series):
        page.chart(chart)
    if jobs:
        page.chart(draw_job_times(jobs, series))
        add_shift(page, history_of_recording(directory / RECORDING), simulated=True)
    _list_faults(page, result)
    if series.notices:
        page.heading("What happened", "These are the marks on the time axes.")
        rows = [[show_number(notice.time), notice.kind, notice.text] for notice in series.notices]
        page.table(["time (s)", "kind", "what"], rows)
    page.heading("This run", f"Digest of all positions and assignments: {result.digest}")
    with writing(directory):
        if (resolved := directory / "scenario.toml").exists():
            page.listing("The resolved scenario", resolved.read_text("utf-8"))
        write_series(directory / "series.csv", series)
        if jobs:
            write_job_times(directory / JOB_RESULTS, jobs)
        page.write(directory)


def _list_violations(page: Page, result: Result) -> None:
    if result.violations:
        page.heading("Violations")
        rows = [
            [show_number(broken.time), broken.check, broken.text] for broken in result.violations
        ]
        page.table(["time (s)", "check", "what"], rows)


def _list_faults(page: Page, result: Result) -> None:
    rows: list[list[str]] = []
    for fault in result.faults:
        robots = ", ".join(fault.robots)
        if len(fault.robots) > _MAX_ROBOTS_LISTED:
            robots = f"{len(fault.robots)} robots"
        times = (fault.start, fault.end, fault.detect_seconds, fault.recover_seconds)
        numbers = (*times, fault.worst_count_error, fault.worst_overshoot)
        rows.append(
            [f"{fault.kind}: {robots}" if robots else fault.kind, *map(show_number, numbers)]
        )
    if rows:
        page.heading("Faults", "Count error and overshoot are at their worst, in robots.")
        times = ["start (s)", "end (s)", "to detect (s)", "to recover (s)"]
        page.table(["fault", *times, "count error", "overshoot"], rows, numbers=True)
