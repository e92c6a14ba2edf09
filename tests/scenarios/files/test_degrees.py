import math

import pytest

from nashfleet.broker.errors import InputError
from nashfleet.scenarios.schema import Site


# Distances and bearings along the WGS 84 geodesic, as GeographicLib computes them.
@pytest.mark.parametrize(
    ("origin", "place", "metres", "bearing", "error"),
    [
        ("48.1,11.5", "48.103,11.501", 341.7903, 12.585818, 1e-4),
        ("-33.86,151.21", "-33.9,151.15", 7106.1538, -128.652057, 0.005),
        ("-16.8,179.99", "-16.79,-179.98", 3384.0952, 70.916268, 0.001),
        ("89.99,0", "89.99,120", 1934.5965, 30.0, 0.001),
        ("0,0", "-0.5,0.7", 95543.7611, 125.35722, 4.2),
        ("64,-22", "66,-14", 437895.2609, 55.838937, 520),
    ],
)
def test_sites_lie_east_and_north_of_the_first(read, origin, place, metres, bearing, error):
    first, second = read(f"lat,lon\n{origin}\n{place}")
    angle = math.radians(bearing)
    assert first == Site(0, 0)
    assert (
        math.dist((second.x, second.y), (metres * math.sin(angle), metres * math.cos(angle)))
        < error
    )


@pytest.mark.parametrize(
    "text",
    [
        "Longitude,Latitude\n-0.5,48.1\n-0.51,48.1025",
        "GPS lat (°);lng [deg]\n48,100;−0,500\n48,1025;-,51",
        "lat;lon\n48.100;-0.500\n4.81025E+01;-5.1e-01",
        "lat,long\n48.1° N,0.5°W\nN48.1025,w 0.51",
        "lat,lon\n48°06'00\"N,0°30′00″W\n48° 6' 9'' N,-0 30 36",
        "lat\tlon\nN 48° 06.000'\tW 000° 30.000'\n48:06:09\t-0:30.6",
    ],
)
def test_notations_give_the_same_sites(read, text):
    assert read(text) == read("lat,lon\n48.1,-0.5\n48.1025,-0.51")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("151.2,-33.9", "lat '151.2' is not from 90°S to 90°N; .* swapped"),
        ("11.5E,48.1N", "lat '11.5E' .* swapped"),
        ("48.1,181", "lon '181' is not from 180°W"),
        ("48.103.000,11.5", "lat '48.103.000' is not in degrees"),
        ("4806.15,11.5", "lat '4806.15' is not in degrees"),
        ("48°61',11.5", "is not in degrees"),
        ("48.1°6',11.5", "is not in degrees"),
        ("-48.1S,11.5", "is not in degrees"),
        ("nan,11.5", "is not in degrees"),
        ("48.1", "lon is empty"),
        ("0,0", "5.* km from the first site"),
        ("-48.1,-168.5", "km from the first site"),
    ],
)
def test_a_wrong_angle_is_refused_with_its_line(read, row, message):
    with pytest.raises(InputError, match=rf"sites\.csv, line 3: .*{message}"):
        read(f"lat,lon\n48.1,11.5\n{row}")


@pytest.mark.parametrize("header", ["lat (rad),lon (rad)", "lat (°S),lon (°W)"])
def test_another_unit_is_refused(read, header):
    with pytest.raises(InputError, match=r"line 1: .* is not in degrees"):
        read(f"{header}\n1,1")
