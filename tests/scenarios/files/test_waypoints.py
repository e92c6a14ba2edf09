import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from structlog.testing import capture_logs

from nashfleet.broker.errors import InputError
from nashfleet.scenarios.files.sites import read_sites

TABLE = "name,lat,lon\nTür,48.1,11.5\n7,48.103,11.501"
POINTS = """<{0} lat="48.1" lon="11.5"><name>Tür</name></{0}>
<{0} lon="11.501" lat="48.103"><ele>5</ele><name> 7 </name></{0}>"""
GPX = '<?xml version="1.0"?>\n<gpx xmlns="http://www.topografix.com/GPX/1/1">\n{}</gpx>'
WAYPOINTS = GPX.format(POINTS.format("wpt"))
KML = """<kml><Document><name>Yard</name>
<Placemark><name>Tür</name><Point><coordinates> 11.5,48.1,0 </coordinates></Point></Placemark>
<Folder><Placemark><name><![CDATA[7]]></name>
<Point><coordinates>11.501, 48.103</coordinates></Point></Placemark></Folder></Document></kml>"""


def feature(coordinates, kind="Point", **properties):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def collection(*features, **more):
    return json.dumps({"type": "FeatureCollection", "features": features, **more})


FEATURES = [feature([11.5, 48.1, 520], name="Tür", x=1, y=2), feature([11.501, 48.103], NAME=7)]


@pytest.mark.parametrize(
    "text",
    [
        collection(*FEATURES),
        collection(*FEATURES, crs={"properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}}),
        json.dumps(FEATURES, indent=1),
        "\n".join(map(json.dumps, FEATURES)),
        WAYPOINTS,
        "\n" + WAYPOINTS.replace("</gpx>", '<trk><trkpt lat="1" lon="1"/></trk></gpx>'),
        GPX.format(f"<rte><name>Round</name>{POINTS.format('rtept') * 2}</rte>"),
        GPX.format(f"<trk><trkseg>{POINTS.format('trkpt')}</trkseg></trk>"),
        KML,
    ],
)
def test_formats_give_the_same_sites_as_a_table(read, text):
    assert read(text) == read(TABLE)


@pytest.mark.parametrize("encoding", ["windows-1251", "UTF-16"])
def test_xml_is_read_in_the_encoding_that_it_declares(read, encoding):
    text = WAYPOINTS.replace("?>", f' encoding="{encoding}"?>').replace("Tür", "Ворота")
    assert read(text, encoding)[0].name == "Ворота"


def test_each_point_of_a_feature_has_its_properties(read):
    sites = read(json.dumps(feature([[1, 2], [1, 2.1]], "MultiPoint", name="Row", growth=0.125)))
    assert [(site.name, site.growth) for site in sites] == [("Row-1", 0.125), ("Row-2", 0.125)]


def test_half_a_character_cannot_reach_a_message(read):
    assert read(json.dumps(feature([1, 2], name="a\ud83d")))[0].name == "a?"


def test_other_shapes_are_left_out_with_a_warning(read):
    fence = feature([[1, 2], [3, 4]], "LineString")
    with capture_logs() as logs:
        assert read(collection(fence, *FEATURES, {"geometry": None})) == read(TABLE)
    assert "2 in all, from feature 1" in logs[0]["event"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (collection(feature([1])), r"feature 1: \[1\] is not a position"),
        (collection(feature([691000, 5330000])), "feature 1: lat '5330000' is not in degrees"),
        (collection(*FEATURES, FEATURES[0]), "feature 3: 'Tür' is also on feature 1"),
        (collection(*FEATURES, crs={"properties": {"name": "EPSG:3857"}}), "3857.* not WGS 84"),
        (collection(feature([[1, 2]] * 501, "MultiPoint")), "limit of 500 sites"),
        (collection(), "no sites"),
        ('[{"x": 1, "y": 2}]', "not GeoJSON"),
        ('{"type":\n"Point",}', "line 2: not valid JSON"),
        ("// Exported\n" + collection(), "line 1: not valid JSON"),
        ("[" * 100_000, "too deep"),
        (WAYPOINTS.replace('lat="48.103"', ""), "line 4: lat is empty"),
        ("\n" + WAYPOINTS.replace("Tür", "A & B"), "line 4: not valid XML"),
        ('<!DOCTYPE gpx [<!ENTITY a "b">]><gpx>&a;</gpx>', "line 1: remove the <!ENTITY>"),
        ("<html></html>", "neither GPX nor KML"),
    ],
    ids=lambda value: value[:30],
)
def test_mistakes_name_the_place_and_the_cause(read, text, message):
    with pytest.raises(InputError, match=rf"sites\.csv.*{message}"):
        read(text)


KEYS = st.sampled_from(["features", "geometry", "geometries", "coordinates", "properties", "type"])
LEAVES = st.sampled_from([None, 1, "Point", "MultiPoint", [1, 2], {"name": [], "growth": "x"}])
JSON = st.recursive(
    LEAVES, lambda v: st.lists(v, max_size=2) | st.dictionaries(KEYS, v), max_leaves=8
)


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(st.dictionaries(KEYS, JSON))
def test_any_json_gives_sites_or_an_input_error(tmp_path_factory, value):
    path = tmp_path_factory.getbasetemp() / "any.json"
    path.write_text(json.dumps(value))
    try:
        assert read_sites(path)[0].x == 0
    except InputError as error:
        assert str(path) in str(error)
