"""Sites to monitor, from a CSV file or a TSPLIB coordinate file."""

import csv
import io
import math
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import TypeAlias

from ...broker.errors import InputError
from ...broker.limits import MAX_TASK_NAME, MAX_TASKS
from ..schema import Site
from .spreadsheet import Notation
from .text import read_text

MAX_VALUE = 1e9
_HEADER_WITHIN_ROWS = 50
# For each column, its headings from the most to the least specific.
_HEADINGS = {
    "x": ("x", "x m", "x coordinate", "x coord", "x position", "pos x", "easting"),
    "y": ("y", "y m", "y coordinate", "y coord", "y position", "pos y", "northing"),
    "name": ("name", "site name", "site", "label"),
    "growth": ("growth", "growth rate", "growthrate", "rate"),
}
_UNIT = re.compile(r"[(\[](.*?)[)\]]")
_METRES = ("m", "metre", "metres", "meter", "meters")
_TSPLIB = re.compile(r"^\s*(NODE_COORD_SECTION\s*:?\s*$|EDGE_WEIGHT_TYPE\s*:)", re.I | re.M)

# A row's line in the file, and its cells.
Row: TypeAlias = tuple[int, list[str]]
Entry: TypeAlias = tuple[int, dict[str, str]]


class _LineError(Exception):
    def __init__(self, line: int, problem: str) -> None:
        super().__init__(f"line {line}: {problem}")


def read_sites(path: str | Path, encoding: str | None = None) -> list[Site]:
    """The sites of a file, in its order. Its content tells its format."""
    text = read_text(path, encoding, option="monitoring.encoding")
    try:
        entries, mark = (_tsplib_entries(text), ".") if _TSPLIB.search(text) else _csv_entries(text)
        sites = _to_sites(list(islice(entries, MAX_TASKS + 1)), mark)
    except _LineError as error:
        raise InputError(f"{path}, {error}") from None
    if not sites:
        raise InputError(f"{path}: there are no sites; add a row with x and y for each")
    return sites


def _to_sites(entries: list[Entry], usual_mark: str | None) -> list[Site]:
    if len(entries) > MAX_TASKS:
        raise _LineError(entries[-1][0], f"over the limit of {MAX_TASKS} sites; use fewer")
    notation = Notation(
        (cell for _, cells in entries for key, cell in cells.items() if key != "name"), usual_mark
    )
    sites: list[Site] = []
    named: dict[str, int] = {}
    for line, cells in entries:
        x, y = (_number(notation, line, key, cells.get(key, ""), -MAX_VALUE) for key in "xy")
        growth = None
        if cells.get("growth"):
            growth = _number(notation, line, "growth", cells["growth"], 0)
        if name := cells.get("name"):
            if _is_total(name, x, sites):
                raise _LineError(line, f"{name!r} adds up the rows above it; delete the row")
            if len(name) > MAX_TASK_NAME:
                raise _LineError(
                    line, f"the name {name[:40]!r}… is over {MAX_TASK_NAME} characters; shorten it"
                )
            if name in named:
                raise _LineError(line, f"{name!r} is also on line {named[name]}; rename one")
            named[name] = line
        sites.append(Site(x, y, name or None, growth))
    return sites


def _is_total(name: str, x: float, above: list[Site]) -> bool:
    return (
        name.lower().rstrip(":") in ("total", "totals", "grand total", "sum")
        and len(above) > 1
        and math.isclose(x, sum(site.x for site in above), abs_tol=0.01)
    )


def _number(notation: Notation, line: int, column: str, cell: str, least: float) -> float:
    if not cell:
        raise _LineError(line, f"{column} is empty; fill it in or delete the row")
    try:
        value = notation.read(cell)
    except ValueError as error:
        raise _LineError(line, f"{column} {cell[:40]!r} {error}") from None
    if not least <= value <= MAX_VALUE:
        raise _LineError(
            line, f"{column} {cell[:40]!r} is out of range; use {least:g} to {MAX_VALUE:g}"
        )
    return value


def _csv_entries(text: str) -> tuple[Iterator[Entry], str | None]:
    """The entries, by the delimiter that shows a header, and the decimal mark that goes with it."""
    for delimiter in ",;\t| ":
        rows = _rows(text, delimiter)
        try:
            top = islice(rows, _HEADER_WITHIN_ROWS)
            header = next((row for row in top if {"x", "y"} <= _columns(row[1]).keys()), None)
        except _LineError:
            continue
        if header:
            return _entries_below(header, rows), "," if delimiter == ";" else "."
    lines = ((number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip())
    if (first := next(lines, None)) is None:
        return iter(()), None
    fix = "add a first row such as x,y,name,growth"
    if re.search(r"\blat(itude)?\b", text[:1000], re.I):
        fix = "project latitude and longitude to metres, in columns named x and y"
    raise _LineError(first[0], f"no header with x and y at or after {first[1][:60]!r}; {fix}")


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            cells = [cell.strip().strip("\ufeff\u200b") for cell in cells]
            if any(cells):
                if reader.line_num > line and _is_unclosed(text, line, reader.line_num):
                    raise _LineError(line, 'a quote (") is never closed; close or remove it')
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise _LineError(line, f'{error}; look for a quote (") that is never closed') from None


def _is_unclosed(text: str, first: int, last: int) -> bool:
    return sum(line.count('"') for line in text.split("\n", last)[first - 1 : last]) % 2 == 1


def _columns(cells: list[str]) -> dict[str, list[int]]:
    """For each known column, the places of its most specific heading."""
    headings = [
        " ".join(re.findall(r"[^\W_]+", _UNIT.sub("", cell[:80]).lower())) for cell in cells
    ]
    found: dict[str, list[int]] = {}
    for key, known in _HEADINGS.items():
        if best := next((heading for heading in known if heading in headings), None):
            found[key] = [place for place, heading in enumerate(headings) if heading == best]
    return found


def _entries_below(header: Row, rows: Iterator[Row]) -> Iterator[Entry]:
    header_line, headings = header
    columns = _columns(headings)
    for key, (place, *others) in columns.items():
        if others:
            raise _LineError(header_line, f"two columns are {headings[place]!r}; rename one")
        unit = _UNIT.search(headings[place])
        if key in ("x", "y") and unit and unit[1].strip().lower() not in _METRES:
            raise _LineError(header_line, f"{headings[place]!r} is not in metres; convert it")
    for line, cells in rows:
        # Joined exports repeat their header. A name may start with "#", but then has company.
        if cells == headings or (cells[0].startswith("#") and not any(cells[1:])):
            continue
        if any(cells[len(headings) :]):
            raise _LineError(
                line,
                f"{cells[len(headings) :][:3]} lies beyond the {len(headings)} columns of the "
                "header; put quotes round decimal commas and names that hold the delimiter",
            )
        yield line, {key: cells[at] for key, (at,) in columns.items() if at < len(cells)}


def _tsplib_entries(text: str) -> Iterator[Entry]:
    """The nodes. Their numbers are labels only, so the sites stay unnamed."""
    reading, count = False, 0
    stated: tuple[int, str] | None = None
    for line, content in enumerate(text.upper().split("\n"), 1):
        key, _, value = (part.strip() for part in content.partition(":"))
        if key == "EOF":
            break
        if key.endswith("_SECTION"):
            reading = key == "NODE_COORD_SECTION"
        elif key == "DIMENSION":
            stated = line, value
        elif key == "EDGE_WEIGHT_TYPE" and value.startswith(("GEO", "EXPLICIT")):
            raise _LineError(line, f"type {value} has no plane coordinates; use an EUC_2D file")
        elif reading and key:
            if len(cells := content.split()) != 3:
                raise _LineError(line, f"{content[:60]!r} is not a node; write its number, x and y")
            count += 1
            yield line, {"x": cells[1], "y": cells[2]}
    if stated and stated[1].lstrip("0") != str(count):
        raise _LineError(
            stated[0], f"DIMENSION is {stated[1][:20]!r} but {count} nodes follow; correct either"
        )
