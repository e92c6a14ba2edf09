"""Tables as people and spreadsheets write them: finding the header, and reading checked cells."""

import csv
import difflib
import io
import math
import re
from collections.abc import Collection, Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple, TypeAlias

import structlog

from ...broker.errors import InputError
from ...broker.limits import MAX_TASK_NAME
from .spreadsheet import Notation

MAX_VALUE = 1e9
METRES = ("metres", "m", "metre", "meter", "meters")
_HEADER_WITHIN_ROWS = 50
_MOST_NAMED = 100
_DELIMITERS = ",;\t| "
_UNIT = re.compile(r"[(\[](.*?)[)\]]")
_TOTALS = ("total", "totals", "grand total", "sum")


class Column(NamedTuple):
    """`headings` go from the most to the least specific. `units` are those that one may state."""

    headings: tuple[str, ...]
    units: tuple[str, ...] = ()
    required: bool = False


class Row(NamedTuple):
    """`place` is where a person finds the row, as in "line 3". `cells` are by column."""

    place: str
    cells: dict[str, str]


class Sheet(NamedTuple):
    """`mark` is the usual decimal mark. `unread` holds the headings of the other columns.

    A column with no heading joins them, under its number, when a row has something in it.
    """

    rows: Iterator[Row]
    mark: str = "."
    layout: Mapping[str, Column] = {}
    unread: Sequence[str] = ()


Layout: TypeAlias = Mapping[str, Column]
# A line's place in the file, and all its cells.
_Line: TypeAlias = tuple[str, list[str]]


class RowError(Exception):
    def __init__(self, place: str, problem: str) -> None:
        super().__init__(f"{place}: {problem}")


class TotalsError(RowError):
    """A spreadsheet's row of sums, which would pass for one more place."""


@contextmanager
def rows_of(path: str | Path) -> Generator[None, None, None]:
    """Say in which file a row is refused, or a warning arises."""
    try:
        with structlog.contextvars.bound_contextvars(file=str(path)):
            yield
    except RowError as error:
        raise InputError(f"{path}, {error}") from None


class Table:
    """At most `limit` rows of `what`. The columns in `text` hold no numbers."""

    def __init__(
        self, sheet: Sheet, limit: int, what: str, text: Sequence[str] = ("name",)
    ) -> None:
        self.rows = list(islice(sheet.rows, limit + 1))
        self.unread = list(sheet.unread)
        self._absent = [key for key in sheet.layout if self.rows and key not in self.rows[0].cells]
        if len(self.rows) > limit:
            raise RowError(self.rows[-1].place, f"over the limit of {limit} {what}; use fewer")
        numbers = (cell for row in self.rows for key, cell in row.cells.items() if key not in text)
        self._notation = Notation(numbers, sheet.mark)
        self._named: dict[str, str] = {}

    def number(
        self,
        row: Row,
        column: str,
        least: float = -MAX_VALUE,
        most: float = MAX_VALUE,
        default: float | None = None,
    ) -> float:
        if default is not None and not row.cells.get(column):
            return default
        cell = filled(row, column)
        try:
            value = self._notation.read(cell)
        except ValueError as error:
            raise refusal(row, column, str(error)) from None
        if not least <= value <= most:
            raise refusal(row, column, f"is out of range; use {least:g} to {most:g}")
        return value

    def name(self, row: Row, default: str = "") -> str:
        """The row's name, which no earlier row has. Ask once for each row."""
        # A JSON escape or a file's name can hold half a character, which no message could carry.
        name = (row.cells.get("name") or default).encode(errors="replace").decode()
        if len(name) > MAX_TASK_NAME:
            raise RowError(
                row.place, f"the name {name[:40]!r}… is over {MAX_TASK_NAME} characters; shorten it"
            )
        if name in self._named:
            raise RowError(row.place, f"{name!r} is also on {self._named[name]}; rename one")
        if name:
            self._named[name] = row.place
        return name

    def warn_of_unread(self, explained: Collection[str] = ()) -> None:
        """Name each column that is not read, apart from those that the caller has `explained`."""
        log, rest = structlog.get_logger(), list[str]()
        for cell in self.unread:
            if cell in explained:
                continue
            if meant := difflib.get_close_matches(plain_heading(cell), self._absent, 1, 0.8):
                log.warning(
                    f"the column {cell!r} is ignored; to have it read, call it {meant[0]!r}"
                )
            else:
                rest.append(repr(cell[:40]))
        if rest:
            more = f" and {len(rest) - _MOST_NAMED} more" if len(rest) > _MOST_NAMED else ""
            hint = (
                f"; those that could be read are {', '.join(self._absent)}" if self._absent else ""
            )
            log.warning(f"these columns are ignored: {', '.join(rest[:_MOST_NAMED])}{more}{hint}")

    def refuse_totals(self, column: str) -> None:
        above = 0.0
        for index, row in enumerate(self.rows):
            with suppress(ValueError):  # Whoever reads the column says what is wrong with it.
                name, value = row.cells.get("name", ""), self._notation.read(row.cells[column])
                is_sum = index > 1 and math.isclose(value, above, abs_tol=0.01)
                if is_sum and name.lower().rstrip(":") in _TOTALS:
                    raise TotalsError(
                        row.place, f"{name!r} adds up the rows above it; delete the row"
                    )
                above += value


def filled(row: Row, column: str) -> str:
    if not (cell := row.cells.get(column)):
        raise RowError(row.place, f"{column} is empty; fill it in or delete the row")
    return cell


def refusal(row: Row, column: str, problem: str) -> RowError:
    return RowError(row.place, f"{column} {row.cells[column][:40]!r} {problem}")


def csv_rows(text: str, layouts: Sequence[Layout], fix: str) -> Sheet:
    """The rows, by the first layout and delimiter that show a header.

    `fix` tells the user what to do about a header that is missing or wrong.
    """
    best, shortfall = 0.49, None
    for layout in layouts:
        required = [key for key, column in layout.items() if column.required]
        for delimiter in _DELIMITERS:
            lines = _lines(text, delimiter)
            for (place, cells), found in _candidates(lines, layout):
                if not (missing := [key for key in required if key not in found]):
                    columns = _checked_columns((place, cells), layout, fix)
                    unread = [c for at, c in enumerate(cells) if c and at not in columns.values()]
                    rows = _rows_below(cells, columns, lines, unread)
                    return Sheet(rows, "," if delimiter == ";" else ".", layout, unread)
                if (share := 1 - len(missing) / len(required)) > best:
                    best = share
                    shortfall = RowError(place, f"the header lacks {' and '.join(missing)}; {fix}")
    if not (first := re.search(r"\S.*", text)):
        return Sheet(iter(()))
    line = text.count("\n", 0, first.start()) + 1
    raise shortfall or RowError(f"line {line}", f"no header at or after {first[0][:60]!r}; {fix}")


def find_columns(cells: Sequence[str], layout: Layout) -> dict[str, list[int]]:
    """For each column of `layout` that `cells` name, the places of its most specific heading."""
    headings = [plain_heading(cell) for cell in cells]
    found: dict[str, list[int]] = {}
    for key, column in layout.items():
        if best := next((heading for heading in column.headings if heading in headings), None):
            found[key] = [place for place, heading in enumerate(headings) if heading == best]
    return found


def plain_heading(cell: str) -> str:
    """Its words in lower case, without its unit."""
    return " ".join(re.findall(r"[^\W_]+", _UNIT.sub("", cell[:80]).lower()))


def _candidates(
    lines: Iterator[_Line], layout: Layout
) -> Iterator[tuple[_Line, dict[str, list[int]]]]:
    try:
        for line in islice(lines, _HEADER_WITHIN_ROWS):
            yield line, find_columns(line[1], layout)
    except RowError:
        return  # Split at the wrong delimiter, good quotes may look unclosed.


def _lines(text: str, delimiter: str) -> Iterator[_Line]:
    stream = io.StringIO(text)
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    line, start = 1, 0
    try:
        for cells in reader:
            cells = [cell.strip().strip("\ufeff\u200b") for cell in cells]
            if any(cells):
                if reader.line_num > line and text.count('"', start, stream.tell()) % 2:
                    raise RowError(
                        f"line {line}", 'a quote (") is never closed; close or remove it'
                    )
                yield f"line {line}", cells
            line, start = reader.line_num + 1, stream.tell()
    except csv.Error as error:
        raise RowError(
            f"line {line}", f'{error}; look for a quote (") that is never closed'
        ) from None


def _rows_below(
    headings: list[str], columns: dict[str, int], lines: Iterator[_Line], unread: list[str]
) -> Iterator[Row]:
    unnamed = {at for at, heading in enumerate(headings) if not heading}
    for place, cells in lines:
        # Joined exports repeat their header. A name may start with "#", but then has company.
        if cells == headings or (cells[0].startswith("#") and not any(cells[1:])):
            continue
        if any(cells[len(headings) :]):
            raise RowError(
                place,
                f"{cells[len(headings) :][:3]} lies beyond the {len(headings)} columns of the "
                "header; put quotes round decimal commas and names that hold the delimiter",
            )
        for at, cell in enumerate(cells):
            if cell and at in unnamed:
                unnamed.remove(at)
                unread.append(f"column {at + 1}")
        yield Row(place, {key: cells[at] if at < len(cells) else "" for key, at in columns.items()})


def _checked_columns(header: _Line, layout: Layout, fix: str) -> dict[str, int]:
    place, headings = header
    columns: dict[str, int] = {}
    for key, (at, *others) in find_columns(headings, layout).items():
        if others:
            raise RowError(place, f"two columns are {headings[at]!r}; rename one")
        unit, units = _UNIT.search(headings[at]), layout[key].units
        if units and unit and unit[1].strip().lower() not in units:
            raise RowError(place, f"{headings[at]!r} is not in {units[0]}; convert it; {fix}")
        columns[key] = at
    return columns
