"""Showing progress and results in a terminal."""

import math
import sys
from collections.abc import Callable, Generator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import msgspec
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table

from ...scenarios.runs.measures import show_number, title_of

if TYPE_CHECKING:
    from ...scenarios.runs.result import Result


@contextmanager
def progress_bar(
    title: str, total: float, unit: str, start: float = 0
) -> Generator[Callable[[float], None]]:
    """Yields a function that takes how far the work is. It shows on a terminal only."""
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn(f"{{task.completed:.0f}} of {total:g} {unit}"),
        TimeRemainingColumn(),
    )
    hidden = not sys.stderr.isatty()
    with Progress(
        *columns,
        console=Console(stderr=True),
        transient=True,
        disable=hidden,
        redirect_stdout=sys.stdout.isatty(),
    ) as progress:
        known_total = total if total < math.inf else None
        bar, shown = progress.add_task(title, total=known_total, completed=int(start)), -1

        def advance_to(done: float) -> None:
            nonlocal shown
            if int(done) != shown:
                shown = int(done)
                progress.update(bar, completed=shown)

        yield advance_to


def print_json(result: "Result") -> None:
    print(msgspec.json.encode(result).decode(), flush=True)


def print_result(result: "Result", as_json: bool) -> None:
    if as_json:
        print_json(result)
    else:
        _print_readable(result)


def _print_readable(result: "Result") -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    title = (
        f"{result.scenario}, seed {result.seed}, {result.policy} policy, over {result.transport}"
    )
    console.print(title, style="bold")
    pace = result.sim_seconds / max(result.wall_seconds, 1e-9)
    rows = [("simulated", f"{result.sim_seconds:g} s in {result.wall_seconds:.1f} s ({pace:.1f}x)")]
    rows += [(title_of(name), show_number(x, "unfinished")) for name, x in result.metrics.items()]
    rows.append((title_of("min_separation"), show_number(result.min_separation)))
    if result.deadlines_met is not None and result.deadlines_met < 0.999:
        rows.append(("control deadlines met", f"{result.deadlines_met:.1%}"))
    rows += [("violations", str(len(result.violations) or "none")), ("digest", result.digest)]
    table = Table(box=None, show_header=False)
    for row in rows:
        table.add_row(*row)
    console.print(table)
    if result.faults:
        console.print(_fault_table(result))
    for violation in result.violations[:10]:
        console.print(f"{violation.time:g} s, {violation.check}: {violation.text}", style="red")


def _fault_table(result: "Result") -> Table:
    headings = ("fault", "at (s)", "robots", "detect (s)", "recover (s)", "miscount", "overshoot")
    table = Table(*headings, box=box.SIMPLE_HEAD)
    for fault in result.faults:
        table.add_row(
            fault.kind,
            f"{fault.start:g}",
            " ".join(fault.robots) if len(fault.robots) < 3 else str(len(fault.robots)),
            show_number(fault.detect_seconds),
            show_number(fault.recover_seconds),
            str(fault.worst_count_error),
            f"{fault.worst_overshoot:.1f}",
        )
    return table
