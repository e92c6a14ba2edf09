import csv

import pytest
from msgspec.structs import replace
from structlog.testing import capture_logs

from nashfleet.broker.errors import InputError
from nashfleet.broker.limits import MAX_JOBS
from nashfleet.scenarios.files.jobs import read_jobs
from nashfleet.scenarios.files.loading import load_scenario
from nashfleet.scenarios.schema import JobRow

PLACES = "from_x,from_y,to_x,to_y"
PLAIN = JobRow(name="orders-1", from_x=1, from_y=2, to_x=3, to_y=4)
JOBS = [
    replace(PLAIN, name="007", at=1.5, to_y=-4.25, priority=-2, robot="1.000"),
    replace(PLAIN, name="Café", from_x=1200, team=2),
]
CLEAN = (
    f"name,at,{PLACES},priority,robot,team\n007,1.5,1,2,3,-4.25,-2,1.000\nCafé,,1200,2,3,4,,,2\n"
)


@pytest.fixture
def read(tmp_path):
    def read(text, saved_as="utf-8", encoding=None, name="orders.csv"):
        (tmp_path / name).write_bytes(text.encode(saved_as))
        return read_jobs(tmp_path / name, encoding)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_encodings_give_the_same_jobs(read, encoding):
    assert read(CLEAN.replace("\n", "\r\n"), encoding) == JOBS


def test_a_code_page_can_be_named(read):
    text = CLEAN.replace("Café", "Склад")
    with pytest.raises(InputError, match=r"jobs\.encoding"):
        read(text, "cp1251")
    assert read(text, "cp1251", "cp1251")[1].name == "Склад"


def test_a_spreadsheet_export_gives_the_same_jobs(read):
    text = (
        "Orders, Monday\n\nTeam;Job;Notes;Robot ID;At (s);From X (m);FromY;To-X;to y;PRIORITY\n"
        ";007;a;1.000;1,5;1;2;3;−4,25;-2\n;;;\n2,00;Café;;;;1.200,0;2;3;4;\n"
    )
    assert read(text) == JOBS


def test_a_job_without_a_name_is_called_after_the_file(read):
    assert read(f"{PLACES}\n1,2,3,4\n\n1,2,3,4") == [PLAIN, replace(PLAIN, name="orders-2")]
    assert len(read(f"{PLACES}\n1,2,3,4", name="n" * 200)[0].name) <= 100


def test_names_hold_any_text(tmp_path):
    names = ["a/b+#", "#1", '=1+"2"', "<b>$x$", "two\nlines", "x;y,z", "東京", "1e3"]
    with (tmp_path / "jobs.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([("name", *PLACES.split(",")), *((n, *"1234") for n in names)])
    assert [job.name for job in read_jobs(tmp_path / "jobs.csv")] == names


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("at", "-1", "at '-1' is out of range"),
        ("at", "08:30", "at '08:30' is not a finite number"),
        ("priority", "1000.5", "priority '1000.5' is out of range; use -1000 to 1000"),
        ("priority", "nan", "priority 'nan' is not a finite number"),
        ("team", "0", "team '0' is out of range; use 1 to 16"),
        ("team", "17", "team '17' is out of range"),
        ("team", "1.5", "team '1.5' is not a whole number"),
        ("robot", "a/b", "robot 'a/b' is refused"),
        ("name", "orders-1", "'orders-1' is also on line 2"),
        ("name", "n" * 101, "over 100 characters"),
    ],
)
def test_a_bad_cell_is_refused_with_its_line_value_and_cause(read, column, cell, message):
    with pytest.raises(InputError, match=rf"orders\.csv, line 3: .*{message}"):
        read(f"{PLACES},{column}\n1,2,3,4,\n1,2,3,4,{cell}")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{PLACES}\n1,2,3", "line 2: to_y is empty"),
        ("name,from_x,from_y,to_x\na,1,2,3", "line 1: the header lacks to_y"),
        ("1,2,3,4", "line 1: no header .*from_x"),
        (f"at (min),{PLACES}\n1,1,2,3,4", "line 1: .* not in seconds"),
        (f"name,{PLACES}\na,1,1,1,1\nb,2,2,2,2\nTotal,3,3,3,3", "line 4: 'Total' adds up"),
        (f"order,{PLACES}\na,1,1,1,1\nb,2,2,2,2\nTotal,3,3,3,3", "line 4: 'Total' adds up"),
        (PLACES, "no jobs"),
        ("", "no jobs"),
    ],
)
def test_a_bad_table_is_refused(read, text, message):
    with pytest.raises(InputError, match=rf"orders\.csv.*{message}"):
        read(text)


def test_the_most_rows_fit_with_the_longest_names_and_no_more(read):
    rows = (f"{n:東>100},{'r' * 64},1,2,3,4\n" for n in range(MAX_JOBS))
    text = f"name,robot,{PLACES}\n{''.join(rows)}"
    assert len(read(text, "utf-32")) == MAX_JOBS
    with pytest.raises(InputError, match="line 10002: over the limit of 10000 jobs"):
        read(text + "more,,1,2,3,4")


def test_a_named_robot_cannot_have_a_team(read):
    with pytest.raises(InputError, match="line 2: team '2' does not go with a named robot"):
        read(f"{PLACES},robot,team\n1,2,3,4,rover,2\n")


def read_with_warnings(read, text):
    with capture_logs() as logs:
        return read(text), [log["event"] for log in logs]


@pytest.mark.parametrize(
    ("heading", "cell", "key", "value"),
    [
        ("Order", "A-7", "name", "A-7"),
        ("order", "4711", "name", "4711"),
        ("vehicle", "rover", "robot", "rover"),
        ("prio", "3", "priority", 3),
        ("start (s)", "30", "at", 30),
        ("required_robots", "2", "team", 2),
    ],
)
def test_a_likely_heading_is_read_and_the_user_is_told(read, heading, cell, key, value):
    jobs, warnings = read_with_warnings(read, f"{heading},{PLACES}\n{cell},1,2,3,4")
    assert jobs == [replace(PLAIN, **{key: value})]
    assert warnings == [f"the column {heading!r} is read as {key!r}; rename it if that is wrong"]


@pytest.mark.parametrize(
    ("heading", "cells", "cause"),
    [
        ("order", ("2", "1"), "only numbers the rows"),
        ("order", ("A-7", "A-7"), "also on line 2"),
        ("vehicle", ("rover", "Truck 1"), "line 3: robot 'Truck 1'"),
        ("prio", ("1", "high"), "line 3: priority 'high'"),
        ("start", ("08:30", "09:00"), "line 2: at '08:30'"),
        ("start (min)", ("1", "2"), "not in seconds"),
    ],
)
def test_a_likely_heading_over_other_cells_is_named_as_ignored(read, heading, cells, cause):
    text = f"{heading},{PLACES}\n" + "".join(f"{cell},1,2,3,4\n" for cell in cells)
    jobs, [warning] = read_with_warnings(read, text)
    assert jobs == [PLAIN, replace(PLAIN, name="orders-2")]
    assert warning.startswith(f"the column {heading!r} is ignored")
    assert cause in warning


def test_every_other_column_that_is_not_read_is_named(read):
    text = "weight,pickup_x,pickup_y,delivery_x,delivery_y,priority,prio,,\n9,1,2,3,4,,5,,note"
    jobs, [warning] = read_with_warnings(read, text)
    assert jobs == [PLAIN]
    assert warning.startswith("these columns are ignored: 'weight', 'prio', 'column 9';")
    assert read_with_warnings(read, CLEAN) == (JOBS, [])


def test_a_vehicle_that_is_not_in_the_scenario_is_no_robot(tmp_path):
    (tmp_path / "a.csv").write_text(f"vehicle,{PLACES}\nforklift,1,2,3,4")
    with capture_logs() as logs:
        loaded = load_scenario("delivery", [f"jobs.file={tmp_path / 'a.csv'}"])
    assert loaded.jobs.rows[0].robot is None
    assert "'forklift' is not in the fleet" in logs[0]["event"]


def test_a_scenarios_rows_need_no_name():
    places = "from_x=1, from_y=2, to_x=3, to_y=4"
    loaded = load_scenario("delivery", [f'jobs.rows=[{{name="a", {places}}}, {{{places}}}]'])
    assert loaded.jobs.rows == [replace(PLAIN, name="a"), replace(PLAIN, name="row-2")]
