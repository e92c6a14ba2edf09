"""`nashfleet status`."""

import asyncio
from typing import TYPE_CHECKING

from ..terminal import options

if TYPE_CHECKING:
    from ...view.status import Status


def status(
    broker: options.Broker,
    as_json: options.AsJson = False,
) -> None:
    """Show what the store says now: the tasks, and the robots that are alive."""
    import json

    from ...view.status import read_status

    options.start_logs()
    seen = asyncio.run(read_status(broker.endpoint, broker.topics))
    if as_json:
        print(json.dumps(seen))
    else:
        _print_status(seen)


def _print_status(status: "Status") -> None:
    from rich.console import Console
    from rich.table import Table

    tasks, robots = Table("Task", "Signal", "Assigned"), Table("Robot", "Task")
    for name, task in status["tasks"].items():
        tasks.add_row(_printable(name), f"{task['signal']:.2f}", str(task["assigned"]))
    for name, robot in status["robots"].items():
        robots.add_row(name, _printable(robot["task"] or "(idle)"))
    console = Console(markup=False, highlight=False, emoji=False)
    console.print(tasks if status["tasks"] else "No tasks.")
    console.print(robots if status["robots"] else "No live robots.")


def _printable(name: str) -> str:
    """A name from a message must not steer the terminal."""
    return name if name.isprintable() else repr(name)
