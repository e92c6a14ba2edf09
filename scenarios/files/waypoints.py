"""The points of GeoJSON, GPX and KML files, as rows with `lat` and `lon`."""

import json
import re
from collections.abc import Iterator
from typing import Any, cast
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import structlog

from .table import Layout, Row, RowError, find_columns

# Narrow, because the title above a table may start with a bracket too.
JSON = re.compile(r"""\s*(//.*\s*)*+(\{\s*["'}]|\[\s*[\[{\]])""")
XML = re.compile(r"\s*<(\?xml|!--|!doctype|(\w+:)?(gpx|kml|html)\b)", re.I)
_IN_DEGREES = re.compile(r"CRS:?84|\b(4326|4979|4258|4269|4283|7844)\b", re.I)
_SPACE = re.compile(r"\s*")


def geojson_rows(text: str, properties: Layout) -> Iterator[Row]:
    """Each Point, and each point of a MultiPoint, with those of its `properties` that it has."""
    skipped: list[str] = []
    for number, feature in enumerate(_features(text), 1):
        place = f"feature {number}"
        own = _object(feature.get("properties"))
        values = ["" if value is None else str(value).strip() for value in own.values()]
        cells = {key: values[at[0]] for key, at in find_columns(list(own), properties).items()}
        points = _points(feature.get("geometry", feature), place)
        if not points:
            skipped.append(place)
        for count, point in enumerate(points, 1):
            if len(_array(point)) < 2:
                raise RowError(place, f"{point!r:.40} is not a position; write [lon, lat]")
            row = Row(place, cells | {"lon": str(point[0]), "lat": str(point[1])})
            if len(points) > 1 and cells.get("name"):
                row.cells["name"] += f"-{count}"
            yield row
    _tell_of(skipped)


def _features(text: str) -> Iterator[dict[str, Any]]:
    for document in _documents(text):
        for top in map(_object, _array(document) or [document]):
            if top.get("crs") and not _IN_DEGREES.search(str(top["crs"])):
                name = _object(_object(top["crs"]).get("properties")).get("name", top["crs"])
                raise RowError("crs", f"{name!r:.60} is not WGS 84; export it as EPSG:4326")
            if not top.keys() & {"features", "geometry", "geometries", "coordinates"}:
                raise RowError(
                    "at its top", "this JSON is not GeoJSON; give Point features, or a CSV table"
                )
            yield from map(_object, _array(top["features"]) if "features" in top else [top])


def _documents(text: str) -> Iterator[Any]:
    """One JSON value, or one on each line."""
    decoder, end = json.JSONDecoder(), 0
    while (space := _SPACE.match(text, end)) and space.end() < len(text):
        try:
            document, end = decoder.raw_decode(text, space.end())
        except json.JSONDecodeError as error:
            raise RowError(f"line {error.lineno}", f"not valid JSON: {error.msg}") from None
        except (ValueError, RecursionError):
            raise RowError("at its top", "a number is too long or the nesting too deep") from None
        yield document


def _points(geometry: object, place: str) -> list[Any]:
    points: list[Any] = []
    for shape in map(_object, _array(_object(geometry).get("geometries")) or [geometry]):
        kind = str(shape.get("type")).lower()
        if kind == "point":
            points.append(shape.get("coordinates"))
        elif kind == "multipoint":
            points += _array(shape.get("coordinates"))
        elif kind == "geometrycollection" and shape.get("geometries"):
            raise RowError(place, "one GeometryCollection holds another; export single points")
    return points


def _object(value: object) -> dict[str, Any]:
    return cast(dict[str, Any], value) if isinstance(value, dict) else {}


def _array(value: object) -> list[Any]:
    return cast(list[Any], value) if isinstance(value, list) else []


def xml_rows(text: str) -> Iterator[Row]:
    root, places = _parse_xml(text)
    if root.tag == "gpx":
        return _gpx_rows(root, places)
    if root.tag == "kml":
        return _kml_rows(root, places)
    raise RowError(places[root], f"<{root.tag[:40]}> is neither GPX nor KML; export one, or CSV")


def _gpx_rows(root: Element, places: dict[Element, str]) -> Iterator[Row]:
    """The waypoints, or else the points of routes, or else those of tracks."""
    tag = next((tag for tag in ("wpt", "rtept") if root.find(f".//{tag}") is not None), "trkpt")
    seen: set[tuple[str, ...]] = set()
    for point in root.iter(tag):
        cells = {key: point.get(key, "") for key in ("lat", "lon")} | _name(point)
        # A round trip passes its start twice.
        if tag == "wpt" or tuple(cells.values()) not in seen:
            seen.add(tuple(cells.values()))
            yield Row(places[point], cells)


def _kml_rows(root: Element, places: dict[Element, str]) -> Iterator[Row]:
    skipped: list[str] = []
    for mark in root.iter("placemark"):
        if not (points := mark.findall("point") + mark.findall("multigeometry/point")):
            skipped.append(places[mark])
        for point in points:
            lon, lat, *_ = (*point.findtext("coordinates", "").split(","), "")
            yield Row(places[mark], {"lat": lat.strip(), "lon": lon.strip()} | _name(mark))
    _tell_of(skipped)


def _name(element: Element) -> dict[str, str]:
    return {"name": element.findtext("name", "").strip()}


def _parse_xml(text: str) -> tuple[Element, dict[Element, str]]:
    """The tree, with tags in lower case and without prefixes, and the line of each element."""
    parser, builder = expat.ParserCreate(), TreeBuilder()
    places: dict[Element, str] = {}
    body = text.lstrip()
    above = text.count("\n", 0, len(text) - len(body))

    def plain(tag: str) -> str:
        return tag.rpartition(":")[2].lower()

    def start(tag: str, attributes: dict[str, str]) -> None:
        places[builder.start(plain(tag), attributes)] = f"line {above + parser.CurrentLineNumber}"

    def refuse_entity(*_: object) -> None:
        # Entities can blow a small file up, or name other files.
        raise RowError(f"line {above + parser.CurrentLineNumber}", "remove the <!ENTITY>")

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda tag: builder.end(plain(tag))
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = refuse_entity
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise RowError(f"line {above + error.lineno}", f"not valid XML: {cause}") from None
    return builder.close(), places


def _tell_of(skipped: list[str]) -> None:
    if skipped:
        structlog.get_logger().warning(
            f"only points are sites; lines, areas and empty shapes are left out: "
            f"{len(skipped)} in all, from {skipped[0]}"
        )
