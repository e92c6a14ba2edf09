"""`nashfleet status`."""

import asyncio
from collections import Counter
from itertools import islice
from typing import TYPE_CHECKING

from ...broker.causes import Cause
from ..terminal import options
from ..terminal.sending import printable

if TYPE_CHECKING:
    from rich.table import Table

    from ...view.status import RobotStatus, Status, Survey

_MOST_DROPPED = 10


def status(
    broker: options.Broker,
    as_json: options.AsJson = False,
) -> None:
    """Show what the store says now: the floor, the work, the robots, and why any stands still."""
    import json

    from ...broker.doctor.checkups import check_store
    from ...view.status import survey

    async def read() -> "Survey":
        async with survey(broker.endpoint, broker.topics) as seen:
            return seen

    async def look() -> "Survey":
        return (await asyncio.gather(read(), check_store(broker.endpoint, broker.topics)))[0]

    options.start_logs()
    seen = asyncio.run(look())
    if as_json:
        print(json.dumps(seen.status()))
    else:
        _print_status(seen)


def _print_status(seen: "Survey") -> None:
    from rich.console import Console
    from rich.table import Table

    status, tasks = seen.status(), Table("Task", "Signal", "Assigned")
    for name, task in status["tasks"].items():
        tasks.add_row(printable(name), f"{task['signal']:.2f}", str(task["assigned"]))
    console = Console(markup=False, highlight=False, emoji=False)
    console.print(printable(_describe_floor(seen)))
    console.print(tasks if status["tasks"] else "No tasks.")
    for name, cause in islice(status.get("dropped", {}).items(), _MOST_DROPPED):
        console.print(printable(f"Dropped task {name}: {cause}"))
    if (more := len(status.get("dropped", {})) - _MOST_DROPPED) > 0:
        console.print(f"And {more} more, which --json lists.")
    if cause := status.get("incomplete"):
        console.print(f"The jobs cannot be counted: {cause}.")
    elif counts := Counter(job["state"] for job in status["jobs"].values()):
        tally = ", ".join(f"{count} {state}" for state, count in sorted(counts.items()))
        console.print(f"Jobs: {tally}. `nashfleet jobs list` shows each.")
    console.print(_robot_table(status) if status["robots"] else "No live robots.")
    if lacking := ", ".join(sorted(seen.lacking_floor())):
        console.print(f"Without the fleet's floor: {lacking}. `nashfleet floor FILE` sends it.")
    for name, (x, y) in status.get("silent", {}).items():
        hint = f"an obstacle until it returns, or `nashfleet forget {name}`"
        console.print(printable(f"{name} is silent at ({x:.2f}, {y:.2f}): {hint}"))
    if reporter := status.get("pause_reported_by"):
        console.print(f"The fleet is paused, says {reporter}; the broker holds no pause.")
    elif status.get("paused"):
        console.print("The fleet is paused.")


def _describe_floor(seen: "Survey") -> str:
    floor, head = seen.floor_id, seen.floors.head
    if floor is None:
        return "No floor: robots assume that there are no walls."
    if head is None or head.id != floor:
        return f"Floor {floor}, which the broker does not hold; `nashfleet floor FILE` sends it."
    width, height = (side * head.resolution for side in head.size)
    return f"Floor {floor}: {width:g} x {height:g} m."


def _robot_table(status: "Status") -> "Table":
    from rich.table import Table

    table = Table("Robot", "Task", "Position (m)")
    notes = {name: _notes(robot) for name, robot in status["robots"].items()}
    if any(notes.values()):
        table.add_column("Why")
    for name, robot in status["robots"].items():
        why = ["\n".join(map(printable, notes[name]))] if any(notes.values()) else []
        place = ", ".join(f"{axis:z.2f}" for axis in robot["position"] or ()) or "unknown"
        table.add_row(name, printable(robot["task"] or "(idle)"), place, *why)
    return table


def _notes(robot: "RobotStatus") -> list[str]:
    causes = [f"cannot do {task}: {cause}" for task, cause in robot.get("cannot", {}).items()]
    if "load" in robot and robot.get("cause") != Cause.LOADED:
        causes.insert(0, "it was left with a load")
    return [robot["reason"], *causes] if "reason" in robot else causes
