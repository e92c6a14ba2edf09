"""`nashfleet status`."""

import asyncio
from collections import Counter
from itertools import islice
from typing import TYPE_CHECKING

from ..terminal import options
from ..terminal.sending import printable

if TYPE_CHECKING:
    from ...view.status import RobotStatus, Status

_MOST_DROPPED = 10


def status(
    broker: options.Broker,
    as_json: options.AsJson = False,
) -> None:
    """Show what the store says now: the tasks, the robots, and why any stands still."""
    import json

    from ...broker.doctor.checkups import check_store
    from ...view.status import read_status

    async def look() -> "Status":
        where = broker.endpoint, broker.topics
        return (await asyncio.gather(read_status(*where), check_store(*where)))[0]

    options.start_logs()
    seen = asyncio.run(look())
    if as_json:
        print(json.dumps(seen))
    else:
        _print_status(seen)


def _print_status(status: "Status") -> None:
    from rich.console import Console
    from rich.table import Table

    tasks, robots = Table("Task", "Signal", "Assigned"), Table("Robot", "Task")
    for name, task in status["tasks"].items():
        tasks.add_row(printable(name), f"{task['signal']:.2f}", str(task["assigned"]))
    notes = {name: _notes(robot) for name, robot in status["robots"].items()}
    if any(notes.values()):
        robots.add_column("Why")
    for name, robot in status["robots"].items():
        why = ["\n".join(map(printable, notes[name]))] if any(notes.values()) else []
        robots.add_row(name, printable(robot["task"] or "(idle)"), *why)
    console = Console(markup=False, highlight=False, emoji=False)
    console.print(tasks if status["tasks"] else "No tasks.")
    for name, cause in islice(status.get("dropped", {}).items(), _MOST_DROPPED):
        console.print(printable(f"Dropped task {name}: {cause}"))
    if (more := len(status.get("dropped", {})) - _MOST_DROPPED) > 0:
        console.print(f"And {more} more, which --json lists.")
    if counts := Counter(job["state"] for job in status["jobs"].values()):
        tally = ", ".join(f"{count} {state}" for state, count in sorted(counts.items()))
        console.print(f"Jobs: {tally}. `nashfleet jobs list` shows each.")
    console.print(robots if status["robots"] else "No live robots.")
    for name, (x, y) in status.get("silent", {}).items():
        hint = f"an obstacle until it returns, or `nashfleet forget {name}`"
        console.print(printable(f"{name} is silent at ({x:.2f}, {y:.2f}): {hint}"))
    if status.get("paused"):
        console.print("The fleet is paused.")


def _notes(robot: "RobotStatus") -> list[str]:
    causes = [f"cannot do {task}: {cause}" for task, cause in robot.get("cannot", {}).items()]
    return [robot["reason"], *causes] if "reason" in robot else causes
