"""Latitude and longitude: reading them, and projecting them to metres."""

import math
import re
from collections.abc import Sequence

from ...broker.geometry import Point
from .spreadsheet import tidy
from .table import Row, RowError, filled, refusal

# Within this many metres of the origin, the plane shortens no distance by more than 0.32%.
MAX_FROM_ORIGIN = 500e3
# WGS 84: the equator's radius in metres, and the square of the eccentricity.
_RADIUS = 6378137.0
_ECCENTRICITY_SQUARED = 6.69437999014e-3
_AXES = {"lat": (90, "NS"), "lon": (180, "EW")}
_ANGLE = re.compile(
    r"(?P<before>[-+NSEW]?) ?(?P<degrees>\d{1,3}|\d{0,3}\.\d+|\d(\.\d+)?E[-+]\d\d?)"
    r"(?:(?: ?[°º:] ?| )(?P<minutes>\d\d?(\.\d+)?)"
    r"(?:(?: ?['’′:] ?| )(?P<seconds>\d\d?(\.\d+)?) ?(?:[\"”″]|''|’’)?| ?['’′]?)| ?[°º]?)"
    r" ?(?P<after>[NSEW]?)"
)


def project_rows(rows: Sequence[Row]) -> list[Point]:
    """Metres east and north of the first row, on the plane that touches the Earth there."""
    angles = [(_angle(row, "lat"), _angle(row, "lon")) for row in rows]
    points: list[Point] = []
    for row, angle in zip(rows, angles, strict=True):
        east, north, up = east_north_up(angle, angles[0])
        if (distance := math.hypot(east, north, up)) > MAX_FROM_ORIGIN:
            raise RowError(
                row.place,
                f"lat {angle[0]:g}, lon {angle[1]:g} is {distance / 1e3:.0f} km from the first "
                f"site (lat {angles[0][0]:g}, lon {angles[0][1]:g}), over the limit of "
                f"{MAX_FROM_ORIGIN / 1e3:.0f} km; look for a lost sign or swapped values",
            )
        points.append((round(east, 6) + 0.0, round(north, 6) + 0.0))  # Adding 0 clears a -0.
    return points


def east_north_up(place: Point, origin: Point) -> tuple[float, float, float]:
    """Where `place` lies from `origin`, in metres. Both are (latitude, longitude) at height 0."""
    outward, polar = _in_meridian(place[0])
    origin_outward, origin_polar = _in_meridian(origin[0])
    turn, tilt = math.radians(place[1] - origin[1]), math.radians(origin[0])
    out, along = outward * math.cos(turn) - origin_outward, polar - origin_polar
    return (
        outward * math.sin(turn),
        along * math.cos(tilt) - out * math.sin(tilt),
        along * math.sin(tilt) + out * math.cos(tilt),
    )


def _in_meridian(latitude: float) -> Point:
    """A place's distances from the Earth's axis and from the plane of the equator."""
    sine, cosine = math.sin(math.radians(latitude)), math.cos(math.radians(latitude))
    normal = _RADIUS / math.sqrt(1 - _ECCENTRICITY_SQUARED * sine**2)
    return normal * cosine, normal * (1 - _ECCENTRICITY_SQUARED) * sine


def _angle(row: Row, column: str) -> float:
    most, sides = _AXES[column]
    # No angle reaches a thousand, so a comma can only be a decimal mark.
    angle = _ANGLE.fullmatch(" ".join(tidy(filled(row, column)).upper().replace(",", ".").split()))
    unreadable = f"is not in degrees; write it like 48.1025 or 48°06'09\"{sides[0]}"
    if not angle or (angle["before"] and angle["after"]):
        raise refusal(row, column, unreadable)
    whole, *parts = (float(n) for n in angle.group("degrees", "minutes", "seconds") if n)
    if any(part >= 60 for part in parts) or any(n % 1 for n in (whole, *parts)[:-1]):
        raise refusal(row, column, unreadable)
    value = whole + sum(part / 60**rank for rank, part in enumerate(parts, 1))
    side = angle["before"] or angle["after"] or "+"
    if value > most or side not in f"+-{sides}":
        raise refusal(
            row,
            column,
            f"is not from {most}°{sides[1]} to {most}°{sides[0]}; "
            "see whether latitude and longitude are swapped",
        )
    return -value if side in "-SW" else value
