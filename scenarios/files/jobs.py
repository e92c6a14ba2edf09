"""Jobs that take something from one place to another, from a CSV file."""

from pathlib import Path

from ...broker.errors import InputError
from ...broker.limits import MAX_JOBS, MAX_PRIORITY, MAX_TASK_NAME, MAX_TEAM, check_id
from ..schema import JobRow
from .table import METRES, Column, Row, RowError, Table, csv_rows, refusal, rows_of
from .text import read_text

# Room for the most rows with the longest names and ids, in any encoding.
MAX_JOB_FILE_BYTES = 16 * 1024 * 1024


def _coordinate(axis: str, *words: str) -> Column:
    forms = ("{0} {1}", "{0}{1}", "{0} {1} m", "{1} {0}")
    return Column(tuple(f.format(word, axis) for word in words for f in forms), METRES, True)


_LAYOUT = {
    "name": Column(("name", "job name", "jobname", "job", "job id", "jobid", "id")),
    "at": Column(
        ("at", "at s", "release", "release time", "releasetime", "time"),
        ("seconds", "s", "sec", "secs", "second"),
    ),
    **{f"from_{axis}": _coordinate(axis, "from", "pickup", "pick", "start") for axis in "xy"},
    **{f"to_{axis}": _coordinate(axis, "to", "dropoff", "drop", "end") for axis in "xy"},
    "priority": Column(("priority",)),
    "robot": Column(("robot", "robot id", "robotid")),
    "team": Column(("team", "team size", "teamsize")),
}
_FIX = "the first row should be like name,at,from_x,from_y,to_x,to_y, in seconds and metres"


def read_jobs(
    path: str | Path, encoding: str | None = None, *, option: str | None = "jobs.encoding"
) -> list[JobRow]:
    """The jobs of a file, in its order. `option` is how the user names an encoding, if at all."""
    text = read_text(path, encoding, option=option, limit=MAX_JOB_FILE_BYTES)
    stem = Path(path).stem[: MAX_TASK_NAME - len(f"-{MAX_JOBS}")]
    with rows_of(path):
        table = Table(*csv_rows(text, [_LAYOUT], _FIX), MAX_JOBS, "jobs", ("name", "robot"))
        table.refuse_totals("from_x")
        jobs = [_job(table, row, f"{stem}-{n}") for n, row in enumerate(table.rows, 1)]
    if not jobs:
        raise InputError(f"{path}: there are no jobs; add a row with from_x, from_y, to_x and to_y")
    return jobs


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
