"""Sites to monitor, from a CSV, TSPLIB, GeoJSON, GPX or KML file."""

import re
from collections.abc import Iterator
from pathlib import Path

from ...broker.errors import InputError
from ...broker.limits import MAX_TASKS
from ..schema import Site
from . import waypoints
from .degrees import project_rows
from .table import METRES, Column, Row, RowError, Sheet, Table, csv_rows, rows_of
from .text import read_text

_DEGREES = ("degrees", "°", "deg", "degree", "decimal degrees", "dd", "dms", "wgs84", "wgs 84")
_TSPLIB = re.compile(r"^\s*(NODE_COORD_SECTION\s*:?\s*$|EDGE_WEIGHT_TYPE\s*:)", re.I | re.M)
# Two angles in a row, each with a degree sign or with more decimals than millimetres need.
_TWO_ANGLES = re.compile(r"(?:(?<![\d.])(?:1[0-7]\d|\d\d?)(?:[.,]\d{4}|(?:[.,]\d+)?°).{0,20}?){2}")


def _in_metres(axis: str, direction: str) -> Column:
    forms = ("{}", "{} m", "{} coordinate", "{} coord", "{} position", "pos {}")
    return Column((*(form.format(axis) for form in forms), direction), METRES, True)


def _in_degrees(words: tuple[str, ...], units: tuple[str, ...]) -> Column:
    forms = ("{}", "{} deg", "{} degrees", "{} dd", "{} wgs84", "gps {}", "gps{}", "decimal{}")
    return Column(tuple(f.format(word) for f in forms for word in words), _DEGREES + units, True)


_PROPERTIES = {
    "name": Column(("name", "site name", "site", "label")),
    "growth": Column(("growth", "growth rate", "growthrate", "rate")),
}
# A table that has both is read in metres.
_LAYOUTS = (
    {"x": _in_metres("x", "easting"), "y": _in_metres("y", "northing"), **_PROPERTIES},
    {
        "lat": _in_degrees(("lat", "latitude"), ("y", "n", "°n")),
        "lon": _in_degrees(("lon", "longitude", "lng", "long"), ("x", "e", "°e")),
        **_PROPERTIES,
    },
)


def read_sites(path: str | Path, encoding: str | None = None) -> list[Site]:
    """The sites of a file, in its order and in metres. Its content tells its format."""
    text = read_text(path, encoding, option="monitoring.encoding")
    with rows_of(path):
        table = Table(_sheet(text), MAX_TASKS, "sites")
        if not table.rows:
            raise InputError(f"{path}: there are no sites; add a row or a point for each")
        table.warn_of_unread()
        if "lat" in table.rows[0].cells:
            table.refuse_totals("lat")
            points = project_rows(table.rows)
        else:
            table.refuse_totals("x")
            points = [(table.number(row, "x"), table.number(row, "y")) for row in table.rows]
        return [
            Site(x, y, table.name(row) or None, _growth(table, row))
            for row, (x, y) in zip(table.rows, points, strict=True)
        ]


def _growth(table: Table, row: Row) -> float | None:
    return table.number(row, "growth", 0) if row.cells.get("growth") else None


def _sheet(text: str) -> Sheet:
    if waypoints.JSON.match(text):
        return Sheet(waypoints.geojson_rows(text, _PROPERTIES))
    if waypoints.XML.match(text):
        return Sheet(waypoints.xml_rows(text))
    if _TSPLIB.search(text):
        return Sheet(_tsplib_rows(text))
    fix = "the first row should be like x,y,name for metres or lat,lon,name for degrees"
    if _TWO_ANGLES.search(text[:1000]):
        # Nothing in the numbers tells which of the two comes first.
        fix = (
            "if these are degrees, name their two columns in a first row: lat,lon if "
            "latitude comes first, or else lon,lat; metres go under x,y"
        )
    return csv_rows(text, _LAYOUTS, fix)


def _tsplib_rows(text: str) -> Iterator[Row]:
    """The nodes. Their numbers are labels only, so the sites stay unnamed."""
    reading, count = False, 0
    stated: tuple[str, str] | None = None
    for line, content in enumerate(text.upper().split("\n"), 1):
        place = f"line {line}"
        key, _, value = (part.strip() for part in content.partition(":"))
        if key == "EOF":
            break
        if key.endswith("_SECTION"):
            reading = key == "NODE_COORD_SECTION"
        elif key == "DIMENSION":
            stated = place, value
        elif key == "EDGE_WEIGHT_TYPE" and value.startswith(("GEO", "EXPLICIT")):
            raise RowError(place, f"type {value} has no plane coordinates; use an EUC_2D file")
        elif reading and key:
            if len(cells := content.split()) != 3:
                raise RowError(place, f"{content[:60]!r} is not a node; write its number, x and y")
            count += 1
            yield Row(place, {"x": cells[1], "y": cells[2]})
    if stated and stated[1].lstrip("0") != str(count):
        raise RowError(
            stated[0], f"DIMENSION is {stated[1][:20]!r} but {count} nodes follow; correct either"
        )
