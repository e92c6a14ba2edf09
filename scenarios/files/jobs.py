"""Jobs that take something from one place to another, from a CSV file."""

from collections.abc import Collection
from pathlib import Path

import structlog

from ...broker.errors import InputError
from ...broker.limits import MAX_JOBS, MAX_PRIORITY, MAX_TASK_NAME, MAX_TEAM, check_id
from ..schema import JobRow
from .table import (
    METRES,
    Column,
    Layout,
    Row,
    RowError,
    Table,
    TotalsError,
    csv_rows,
    plain_heading,
    refusal,
    rows_of,
)
from .text import read_text

# Room for the most rows with the longest names and ids, in any encoding.
MAX_JOB_FILE_BYTES = 16 * 1024 * 1024


def _coordinate(axis: str, *words: str) -> Column:
    forms = ("{0} {1}", "{0}{1}", "{0} {1} m", "{1} {0}")
    return Column(tuple(f.format(word, axis) for word in words for f in forms), METRES, True)


_DESTINATIONS = ("drop off", "delivery", "deliver", "destination", "dest", "target", "goal")
_LAYOUT = {
    "name": Column(("name", "job name", "jobname", "job", "job id", "jobid", "id")),
    "at": Column(
        ("at", "at s", "release", "release time", "releasetime", "time"),
        ("seconds", "s", "sec", "secs", "second"),
    ),
    **{
        f"from_{axis}": _coordinate(axis, "from", "pickup", "pick", "start", "source", "origin")
        for axis in "xy"
    },
    **{
        f"to_{axis}": _coordinate(axis, "to", "dropoff", "drop", "end", *_DESTINATIONS)
        for axis in "xy"
    },
    "priority": Column(("priority",)),
    "robot": Column(("robot", "robot id", "robotid")),
    "team": Column(("team", "team size", "teamsize")),
}
# In other systems' exports these usually mean one of our columns, but not always.
_LIKELY_HEADINGS = {
    "name": ("order", "order id", "orderid", "order no", "order number", "task", "task id"),
    "at": ("start", "start time", "starttime"),
    "priority": ("prio",),
    "robot": ("vehicle", "vehicle id", "vehicleid", "agv", "amr"),
    "team": ("required robots", "requiredrobots", "robots required", "robots needed"),
}
_LIKELY = {heading: key for key, headings in _LIKELY_HEADINGS.items() for heading in headings}
_FIX = "the first row should be like name,at,from_x,from_y,to_x,to_y, in seconds and metres"


def read_jobs(
    path: str | Path,
    encoding: str | None = None,
    *,
    option: str | None = "jobs.encoding",
    robots: Collection[str] = (),
) -> list[JobRow]:
    """The jobs of a file, in its order. `option` is how the user names an encoding, if at all.

    A column under a likely heading is read if all its cells fit, and the user is told either way.
    `robots` are the fleet's ids, if they are known.
    """
    text = read_text(path, encoding, option=option, limit=MAX_JOB_FILE_BYTES)
    stem, log = Path(path).stem[: MAX_TASK_NAME - len(f"-{MAX_JOBS}")], structlog.get_logger()
    with rows_of(path):
        layout, explained = _LAYOUT, list[str]()
        table, jobs = _read(text, layout, stem)
        if not jobs:
            raise InputError(
                f"{path}: there are no jobs; add a row with from_x, from_y, to_x and to_y"
            )
        for heading, cell in {plain_heading(cell): cell for cell in table.unread}.items():
            if (key := _LIKELY.get(heading)) is None or key in table.rows[0].cells:
                continue
            explained.append(cell)
            wider = layout | {key: layout[key]._replace(headings=(heading,))}
            try:
                reading = _read(text, wider, stem)
                _check_likely(reading[0].rows, key, robots)
            except TotalsError:
                raise
            except RowError as error:
                log.warning(f"the column {cell!r} is ignored, since it cannot be {key!r}: {error}")
            else:
                layout, (table, jobs) = wider, reading
                log.warning(f"the column {cell!r} is read as {key!r}; rename it if that is wrong")
        table.warn_of_unread(explained)
    return jobs


def _read(text: str, layout: Layout, stem: str) -> tuple[Table, list[JobRow]]:
    table = Table(csv_rows(text, [layout], _FIX), MAX_JOBS, "jobs", ("name", "robot"))
    table.refuse_totals("from_x")
    return table, [_job(table, row, f"{stem}-{n}") for n, row in enumerate(table.rows, 1)]


def _check_likely(rows: list[Row], key: str, robots: Collection[str]) -> None:
    """Refuse cells that are valid, but show that the column means something else."""
    if key == "name" and {row.cells[key] for row in rows} in (
        {str(first + n) for n in range(len(rows))} for first in (0, 1)
    ):
        # Every such file would have a job called "1".
        raise RowError(rows[0].place, "it only numbers the rows, which go out in the file's order")
    for row in rows if key == "robot" and robots else ():
        if row.cells[key] and row.cells[key] not in robots:
            raise refusal(row, key, "is not in the fleet")


def _job(table: Table, row: Row, default_name: str) -> JobRow:
    team = table.number(row, "team", 1, MAX_TEAM, default=1)
    if team != int(team):
        raise refusal(row, "team", f"is not a whole number; use 1 to {MAX_TEAM}")
    if robot := row.cells.get("robot"):
        try:
            check_id(robot, "robot")
        except InputError as error:
            raise RowError(row.place, str(error)) from None
    if robot and team > 1:
        raise refusal(row, "team", "does not go with a named robot")
    return JobRow(
        name=table.name(row, default_name),
        at=table.number(row, "at", 0, default=0.0),
        from_x=table.number(row, "from_x"),
        from_y=table.number(row, "from_y"),
        to_x=table.number(row, "to_x"),
        to_y=table.number(row, "to_y"),
        priority=table.number(row, "priority", -MAX_PRIORITY, MAX_PRIORITY, default=0.0),
        robot=robot or None,
        team=int(team),
    )
