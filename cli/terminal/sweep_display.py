"""What a sweep shows: its progress, its results as they arrive, and its closing tables."""

import sys
import time
from collections.abc import Generator, Sequence
from contextlib import closing

import msgspec
import structlog
import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ...scenarios.runs.measures import title_of
from ...scenarios.sweeps.statistics import Summary
from ...scenarios.sweeps.store import Run, SweepStore
from ...scenarios.sweeps.tables import FINISHED_ONLY, Comparison, compare
from .summary import progress_bar

_SECONDS_BETWEEN_LINES = 5.0
_WIDTH_IN_A_FILE = 200


def follow(store: SweepStore, arriving: Generator[Run, None, None], as_json: bool) -> None:
    """Show the stored runs, then each new one. Off a terminal, progress is a line now and then."""
    total, done = len(store.plan.seeds) * len(store.plan.cases), len(store.runs)
    if done:
        typer.echo(f"Resuming with {done} of {total} runs done", err=True)
    for run in store.runs:
        _show_run(store, run, as_json)
    next_line = 0.0
    with progress_bar("sweep", total, "runs", done) as advance_to, closing(arriving):
        for run in arriving:
            done += 1
            advance_to(done)
            _show_run(store, run, as_json)
            if not sys.stderr.isatty() and (time.monotonic() >= next_line or done == total):
                typer.echo(f"{done}/{total} runs", err=True)
                next_line = time.monotonic() + _SECONDS_BETWEEN_LINES


def _show_run(store: SweepStore, run: Run, as_json: bool) -> None:
    case = store.plan.cases[run.case]
    log = structlog.get_logger().bind(case=case.label, seed=run.seed)
    if run.result is None:
        log.error("run failed", reason=run.error)
        return
    if violations := run.result["violations"]:
        log.error("run broke an invariant", first=violations[0]["text"])
    if as_json:
        line = {**run.result, "varied": case.varied} if case.varied else run.result
        typer.echo(msgspec.json.encode(line).decode())


def print_comparison(summaries: Sequence[Summary], *, to_stderr: bool) -> None:
    console = Console(stderr=to_stderr, highlight=False)
    if not console.is_terminal:
        console.width = _WIDTH_IN_A_FILE
    for comparison in compare(summaries):
        if comparison.sections:
            console.print(_table(comparison, one_case=len(summaries) == 1))
    console.print(FINISHED_ONLY, style="dim")


def _table(comparison: Comparison, *, one_case: bool) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.add_column(overflow="fold")
    for heading in comparison.header[1:]:
        table.add_column(heading, justify="right", no_wrap=True)
    for name, rows in comparison.sections.items():
        title = Text(title_of(name), style="bold")
        if not one_case:
            table.add_row(title)
        for label, *cells in rows:
            table.add_row(title if one_case else Text(f"  {label}"), *map(Text, cells))
    return table
