"""Numbers as spreadsheets write them, and tables that spreadsheets open safely."""

import csv
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_TYPOGRAPHY = str.maketrans("−–－．\u00a0\u202f\u2009", "---.   ")
_OTHER = {".": ",", ",": "."}


class Notation:
    """How one table writes numbers. Whether 1,234 is near 1 or near 1000 shows in its other cells.

    `usual` is the decimal mark to expect where no cell settles the matter, if there is one.
    """

    def __init__(self, cells: Iterable[str], usual: str | None) -> None:
        self._decimal: set[str] = set()
        self._grouping: set[str] = set()
        for cell in map(tidy, cells):
            if _AMBIGUOUS.fullmatch(cell):
                continue
            if grouped := _GROUPED.fullmatch(cell):
                self._grouping.add(grouped[1])
                self._decimal.update(grouped[2] or _OTHER.get(grouped[1], ""))
            elif _PLAIN.fullmatch(cell):
                self._decimal.update(mark for mark in ".," if mark in cell)
        if usual and not self._decimal:
            self._decimal.add(usual)

    def read(self, cell: str) -> float:
        """The cell's value. A ValueError says what is wrong with it and how to mend it."""
        cell = tidy(cell)
        if ambiguous := _AMBIGUOUS.fullmatch(cell):
            mark = ambiguous[1]
            small, large = cell.replace(mark, "."), cell.replace(mark, "")
            if mark in self._decimal and mark not in self._grouping:
                return float(small)
            if mark in self._grouping and mark not in self._decimal:
                return float(large)
            raise ValueError(f"may have decimals or thousands; write {cell}0 or {large}")
        if grouped := _GROUPED.fullmatch(cell):
            cell = cell.replace(grouped[1], "")
        if not _PLAIN.fullmatch(cell):
            raise ValueError("is not a finite number; write one such as 12.5, with no unit")
        return float(cell.replace(",", "."))


def tidy(cell: str) -> str:
    return cell.translate(_TYPOGRAPHY).strip().removeprefix("'")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table whose text no spreadsheet takes for a formula. None is an empty cell."""
    # Without a byte-order mark Excel reads names in the local code page.
    with path.open("w", encoding="utf-8-sig", errors="replace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(_inert, header))
        writer.writerows(map(_inert, row) for row in rows)


def _inert(cell: object) -> object:
    if not isinstance(cell, str) or _PLAIN.fullmatch(cell):
        return cell
    # A spreadsheet that splits at semicolons or tabs starts a cell after those too.
    return re.sub(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@])", r"\1'", cell)
