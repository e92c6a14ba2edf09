"""Floor plans from files: a ROS map, or a MovingAI grid."""

import math
import re
from pathlib import Path
from typing import Any, cast

import numpy as np
import structlog
from numpy.typing import NDArray

from ...broker.errors import InputError
from ...broker.floors.plan import Floor
from ...broker.limits import MAX_FLOOR_PIXELS
from ..keys import not_found
from .map_image import check_size, read_greys
from .text import read_text

_MODES = ("trinary", "scale", "raw")
_UNKNOWN_GREY = 205
_MAX_YAML_BYTES = 64 * 1024
_SPACES = str.maketrans("\t\xa0", "  ")
_OPEN, _CLOSED = b".GS", b"@OTW"
_YAML_COMMENT = re.compile(r"(?:^|(?<=\s))#[^\r\n]*")
_HEADING = re.compile(r"\s*(type|height|width)\s+(\S+)\s*", re.I)


def read_map(path: str | Path, cell: float | None = None, *, option: str = "floor.cell") -> Floor:
    """`cell` is the side of a grid's cell, and `option` how the user gives it."""
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix in (".yaml", ".yml"):
        if cell is not None:
            raise InputError(f"{path}: a ROS map has its own resolution, so leave out {option}")
        floor = _read_ros_map(path)
    elif suffix == ".map":
        if cell is not None and not 1e-3 <= cell <= 1e3:
            raise InputError(f"{option} = {cell:g}: a cell's side must be from 0.001 to 1000 m")
        floor = _read_grid(path, cell or 1.0)
    else:
        raise InputError(
            f"{path}: a floor plan is a ROS map's .yaml file, which names its image and gives "
            "its scale, or a MovingAI .map file"
        )
    if floor.walls.all():
        raise InputError(f"{path}: all of it is wall or unknown; check `negate` and `free_thresh`")
    return floor


def _read_ros_map(path: Path) -> Floor:
    """By the rules of Nav2's map server. What is unknown is a wall."""
    table = _read_yaml(path)
    resolution = _number(path, "resolution", table["resolution"], 1e-3, 1e3)
    free, occupied = (_number(path, k, table[k], 0, 1) for k in ("free_thresh", "occupied_thresh"))
    origin: Any = table["origin"]
    if not isinstance(origin, list) or len(origin := cast(list[object], origin)) != 3:
        raise InputError(f"{path}: origin must be three numbers, as in [0.0, 0.0, 0.0]")
    x, y, yaw = (_number(path, "origin", value, -1e8, 1e8) for value in origin)
    if str(table["negate"]).lower() not in ("0", "1", "false", "true"):
        raise InputError(f"{path}: negate must be 0 or 1")
    if (mode := str(table.get("mode") or "trinary")[:100].lower()) not in _MODES:
        raise InputError(f"{path}: {not_found('mode', mode, _MODES)}")
    grey = np.arange(256)
    negate = str(table["negate"]).lower() in ("1", "true")
    chance = grey / 255 if negate else 1 - grey / 255
    is_wall = {
        "trinary": (chance > free) | (chance >= occupied),
        "scale": chance >= occupied,
        "raw": (grey >= 100) | (grey >= 100 * occupied),
    }[mode]
    greys, see_through = read_greys(_image_of(path, table["image"]))
    walls = is_wall[greys]
    if see_through is not None and mode != "raw":
        walls |= see_through
    if mode != "raw":
        _warn_of_unknown_floor(path, greys, walls, negate, mode)
    return Floor(walls[::-1], resolution, (x, y), yaw)


def _warn_of_unknown_floor(
    path: Path, greys: NDArray[np.uint8], walls: NDArray[np.bool_], negate: bool, mode: str
) -> None:
    """Nav2's saver writes a `free_thresh` of 0.25, under which its own unknown grey is free."""
    unknown = 255 - _UNKNOWN_GREY if negate else _UNKNOWN_GREY
    # An editor may have shifted that grey a little. Soft edges also give such greys, but few.
    counts = {grey: np.count_nonzero(greys == grey) for grey in range(unknown - 5, unknown + 6)}
    grey = max(counts, key=counts.__getitem__)
    share = np.count_nonzero((greys == grey) & ~walls) / greys.size
    if share > (0 if grey == unknown else 0.01):
        threshold = min(0.196, math.floor(1000 * (grey if negate else 255 - grey) / 255) / 1000)
        remedy = "`mode: trinary` and " if mode == "scale" else ""
        structlog.get_logger().warning(
            f"{path}: grey {grey} usually marks unknown space, but counts as floor here, so robots "
            f"may drive into it ({100 * share:.2g}% of the map). To make it a wall, set "
            f"{remedy}`free_thresh: {threshold:g}`"
        )


def _read_yaml(path: Path) -> dict[str, Any]:
    import yaml

    text = read_text(path, limit=_MAX_YAML_BYTES, trim=lambda raw: _YAML_COMMENT.sub("", raw))
    try:
        # OpenCV writes this first line, and Nav2's parser takes tabs for spaces.
        table: Any = yaml.safe_load(text.removeprefix("%YAML:1.0").translate(_SPACES))
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        cause = getattr(error, "problem", None) or type(error).__name__
        raise InputError(f"{path}{where}: this is not YAML: {cause}") from None
    keys = ("image", "resolution", "origin", "negate", "occupied_thresh", "free_thresh")
    found = cast(dict[str, Any], table) if isinstance(table, dict) else {}
    if missing := [key for key in keys if found.get(key) is None]:
        raise InputError(f"{path}: a ROS map needs {', '.join(missing)}")
    if nested := [
        k for k in (*keys, "mode") if k != "origin" and isinstance(found.get(k), list | dict)
    ]:
        raise InputError(f"{path}: {nested[0]} must be a single value")
    return found


def _number(path: Path, key: str, value: object, low: float, high: float) -> float:
    number = math.nan
    # YAML 1.1 takes 5e-2 for text.
    if isinstance(value, int | float | str) and not isinstance(value, bool):
        try:
            number = float(value)
        except (ValueError, OverflowError):
            raise InputError(
                f"{path}: {key} holds {str(value)[:40]!r}, which is no number"
            ) from None
    if not low <= number <= high:
        raise InputError(f"{path}: {key} must be a number from {low:g} to {high:g}")
    return number


def _image_of(path: Path, name: object) -> Path:
    image = path.parent / str(name).replace("\\", "/")
    try:
        if image.is_file():
            return image
        beside = (path.parent / image.name).is_file()
    except (OSError, ValueError):
        beside = False
    hint = f"; {image.name} lies beside the map, so write `image: {image.name}`" if beside else ""
    raise InputError(f"{path}: there is no image {str(image)[:300]}{hint}")


def _read_grid(path: Path, cell: float) -> Floor:
    lines = read_text(path, limit=3 * MAX_FLOOR_PIXELS).rstrip().split("\n")
    head: dict[str, str] = {}
    first = 0
    for first, line in enumerate(lines[:20], 1):
        if line.strip().lower() == "map":
            break
        if found := _HEADING.fullmatch(line[:100]):
            head[found[1].lower()] = found[2]
        elif line.strip():
            raise InputError(f"{path}, line {first}: expected 'height N', 'width N' or 'map'")
    if not all(re.fullmatch(r"[1-9][0-9]*", head.get(key, "")) for key in ("width", "height")):
        raise InputError(f"{path}: a grid starts with the lines 'height N', 'width N' and 'map'")
    width, height = int(head["width"]), int(head["height"])
    check_size(path, width, height)
    rows = [(number, line.strip()) for number, line in enumerate(lines[first:], first + 1)]
    rows = [(number, row) for number, row in rows if row]
    for number, row in rows:
        if row.encode().translate(None, _OPEN + _CLOSED):
            odd = next(letter for letter in row if letter not in (_OPEN + _CLOSED).decode())
            raise InputError(
                f"{path}, line {number}: {odd!r} is no cell; use . G S for floor, @ O T W for wall"
            )
        if len(row) != width:
            raise InputError(f"{path}, line {number}: {len(row)} cells, but the width is {width}")
    if len(rows) != height:
        raise InputError(f"{path}: {len(rows)} rows, but the height is {height}")
    cells = np.frombuffer("".join(row for _, row in reversed(rows)).encode(), np.uint8)
    return Floor(np.isin(np.arange(256), list(_CLOSED))[cells].reshape(height, width), cell)
