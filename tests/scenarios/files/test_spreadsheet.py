import csv

import pytest

from nashfleet.scenarios.files.spreadsheet import Notation, write_csv


@pytest.mark.parametrize(
    ("cell", "others", "value"),
    [
        ("1,234", ["0,5"], 1.234),
        ("1,234", ["2,000.5"], 1234),
        ("1.234", ["2.000.000"], 1234),
        ("1.234", [], 1.234),
        ("1'234.5", [], 1234.5),
    ],
)
def test_other_cells_settle_what_a_mark_means(cell, others, value):
    assert Notation([cell, *others], ".").read(cell) == value


def test_text_is_never_a_formula_and_numbers_stay_numbers(tmp_path):
    write_csv(tmp_path / "t.csv", ["=a"], [["+b", " @c", "-d", "e;=f", "é", -1.5, "-2", None]])
    with (tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.reader(file))
    assert rows == [["'=a"], ["'+b", "' @c", "'-d", "e;'=f", "é", "-1.5", "-2", ""]]
