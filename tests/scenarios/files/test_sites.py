import csv

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from structlog.testing import capture_logs

from nashfleet.broker.errors import InputError
from nashfleet.broker.limits import MAX_TASKS
from nashfleet.scenarios.files.sites import Site, read_sites

SITES = [Site(1.5, -2.25, "Café", 0.5), Site(1200.0, 3.125, "Dock")]
CLEAN = "x,y,name,growth\n1.5,-2.25,Café,0.5\n1200,3.125,Dock,\n"
NODES = (
    "NAME: two\nDIMENSION : 2\nEDGE_WEIGHT_TYPE: EUC_2D\nNODE_COORD_SECTION\n1 5.0 7\n 2 1e2 0\n"
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings_give_the_same_sites(read, encoding):
    assert read(CLEAN.replace("\n", "\r\n"), encoding) == SITES


@pytest.mark.parametrize(
    "text",
    [
        "x;y;name;growth\n1,5;-2,25;Café;0,5\n1200;3,125;Dock;\n",
        "sep=;\nx;y;name;growth\n1,5;-2,25;Café;0,5\n1.200,0;3,125;Dock\n",
        "x\ty\tname\tgrowth\n1,5\t−2,25\tCafé\t0,5\n1\u00a0200\t3,125\tDock\t\n",
        'x,y,name,growth\n"1,5","-2,25",Café,"0,5"\n1200,"3,125",Dock,\n',
        "Growth rate, Notes ,NAME,Y (m),X [m]\n0.5,a,Café,-2.25,1.5\n,b, Dock ,3.125,1.2e3",
        "Our sites, 2024\n\n,,,\n" + CLEAN.replace("\n", "\n\n,,,\n"),
        "x  y  name growth\n1.5  -2.25 Café 0.5\n#remark\n1200 3.125 Dock\n",
    ],
)
def test_layouts_give_the_same_sites(read, text):
    assert read(text) == SITES


@pytest.mark.parametrize("title", ["<Sites>", "[draft]", "{x}", "lat,lon"])
def test_no_title_makes_a_table_another_format(read, title):
    assert read(f"{title}\n{CLEAN}") == SITES


def test_metres_outrank_degrees(read):
    assert read("lat,lon,x,y\n48.1,11.5,3,4") == [Site(3, 4)]


def test_a_misspelt_column_is_not_dropped_in_silence(read):
    with capture_logs() as logs:
        assert read("x,y,Grwth,notes\n1,2,3,4") == [Site(1, 2)]
    assert [log["event"] for log in logs] == [
        "the column 'Grwth' is ignored; to have it read, call it 'growth'",
        "these columns are ignored: 'notes'; those that could be read are name, growth",
    ]


def test_a_tsplib_file_is_told_by_its_content(read):
    assert read(NODES + "DEMAND_SECTION\n1 0\nEOF\n") == [Site(5, 7), Site(100, 0)]


def test_names_hold_any_text(tmp_path):
    names = ["a/b+#", "#1", '=1+"2"', "<b>$x$", "two\nlines", "x;y,z", "東京", "Total"]
    with (tmp_path / "sites.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([("name", "x", "y"), *((name, 1, 2) for name in names)])
    assert [site.name for site in read_sites(tmp_path / "sites.csv")] == names


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\n1,NaN", "line 2: y 'NaN' is not a finite number"),
        ("x,y\n\n1e999,1", "line 3: x '1e999' is out of range"),
        ("x,y\n2e9,1", "line 2: x '2e9' is out of range"),
        ("x,y,growth\n1,1,-1", "line 2: growth '-1' is out of range"),
        ("x,y\n1,", "line 2: y is empty"),
        ("x,y\n1,5,2,5", "line 2: .* decimal commas"),
        ("x;y\n1.234;2,5", "line 2: x '1.234' may have decimals or thousands"),
        ('x,y\n"1,234",2', "line 2: x '1,234' may have decimals or thousands"),
        ("x,y,name\n1,1,a\n2,2,a", "line 3: 'a' is also on line 2"),
        ('x,y,name\n1,1,"a\n2,2,b\n', "line 2: a quote"),
        ("x,y,name\n1,1,a\n2,2,b\n3,3,Total", "line 4: 'Total' adds up"),
        ("x,y,name\n1,1," + "n" * 101, "line 2: .* over 100 characters"),
        ("lat,lon,name\n50,1,a\n50,1,b\n100,2,Sum", "line 4: 'Sum' adds up"),
        ("x,y,X\n1,2,3", "line 1: two columns"),
        ("x (km),y (km)\n1,2", "line 1: .* not in metres"),
        ("x (deg),y (deg)\n1,2", "line 1: .* not in metres.* lat,lon"),
        ("Sites\nx,z\n1,2", "line 2: the header lacks y"),
        (
            "48.1000,11.5000\n48.1030,11.5010\n",
            "line 1: no header .* lat,lon if latitude comes first",
        ),
        ("A;48,1000;11,5000", "line 1: no header .* lat,lon if latitude comes first"),
        ("1,2\n3,4", "line 1: no header"),
        ("x,y\n", "no sites"),
        ("", "no sites"),
        (NODES.replace("EUC_2D", "GEO"), "line 3: type GEO"),
        (NODES.replace(": 2", ": 3"), "line 2: DIMENSION is '3' but 2 nodes"),
        (NODES + "3 1\n", "line 7: '3 1' is not a node"),
    ],
)
def test_mistakes_name_the_file_the_line_and_the_cause(read, text, message):
    with pytest.raises(InputError, match=rf"sites\.csv.*{message}"):
        read(text)


def test_the_limit_on_sites_is_exact(read):
    assert len(read("x,y\n" + "1,2\n" * MAX_TASKS)) == MAX_TASKS
    with pytest.raises(InputError, match=f"limit of {MAX_TASKS} sites"):
        read("x,y\n" + "1,2\n" * (MAX_TASKS + 1))


@settings(derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(["x,y,name\n", "y;x\n", "lat;lon\n", NODES]),
    st.text('12.,;"\n\t -e#:', max_size=30),
)
def test_any_text_gives_sites_or_an_input_error(tmp_path_factory, head, rest):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(head + rest)
    try:
        assert all(abs(site.x) <= 1e9 for site in read_sites(path))
    except InputError as error:
        assert str(path) in str(error)
