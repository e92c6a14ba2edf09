import math

import numpy as np
import pytest
from PIL import Image
from structlog.testing import capture_logs

from nashfleet.broker import InputError
from nashfleet.scenarios.files.maps import read_map

# Occupied, unknown and free, as a map saver writes them.
GREYS = np.array([[0, 205, 254], [254, 254, 0]], np.uint8)
WALLS = [[True, True, False], [False, False, True]]
KEYS = {
    "image": "map.pgm",
    "resolution": 0.5,
    "origin": [-1.0, 2.0, 0.0],
    "negate": 0,
    "occupied_thresh": 0.65,
    "free_thresh": 0.196,
}
BINARY = b"P5\n# CREATOR: map_saver.cpp 0.500 m/pix\n3 2\n255\n" + GREYS.tobytes()


def ros_map(folder, picture=BINARY, newline="\n", **keys):
    keys = KEYS | keys
    if isinstance(picture, bytes):
        (folder / "map.pgm").write_bytes(picture)
    else:
        picture.save(folder / keys["image"])
    lines = [f"{key}: {value}{newline}" for key, value in keys.items() if value is not None]
    (folder / "map.yaml").write_bytes("".join(lines).encode())
    return folder / "map.yaml"


def walls_of(path):
    return read_map(path).walls[::-1].tolist()


@pytest.mark.parametrize(
    "pgm",
    [
        BINARY,
        b"P2\n# saved by GIMP\n3 2\n# another\n255\n0 205 254\n254\n254 0\n",
        b"P2\r\n# from Windows\r\n3 2\r\n255\r\n0 205 254\r\n254 254 0\r\n",
        b"P2 3 2 100 0 80 100 100 100 0",
        b"P5 3 2 65535\n" + (GREYS.astype(">u2") * 257).astype(">u2").tobytes(),
    ],
)
def test_pgm_in_text_or_binary(tmp_path, pgm):
    assert walls_of(ros_map(tmp_path, pgm, "\r\n")) == WALLS


@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA", "P"])
def test_png_in_any_colours(tmp_path, mode):
    assert walls_of(ros_map(tmp_path, Image.fromarray(GREYS).convert(mode), image="a.png")) == WALLS


@pytest.mark.parametrize(
    ("mode", "seen_through"), [("trinary", True), ("scale", True), ("raw", False)]
)
def test_what_is_not_opaque_is_unknown(tmp_path, mode, seen_through):
    free = 0 if mode == "raw" else 255
    picture = Image.fromarray(np.array([[[free] * 3 + [255], [free] * 3 + [254]]], np.uint8))
    assert walls_of(ros_map(tmp_path, picture, image="a.png", mode=mode)) == [[False, seen_through]]


@pytest.mark.parametrize(
    ("keys", "first_row"),
    [
        ({"free_thresh": 0.25}, [True, False, False]),
        ({"negate": 1}, [False, True, True]),
        ({"negate": "true"}, [False, True, True]),
        ({"mode": "scale"}, [True, False, False]),
        ({"mode": "raw", "negate": 1}, [False, True, True]),
        ({"resolution": "5e-1 # metres"}, [True, True, False]),
    ],
)
def test_the_keys_decide_what_is_a_wall(tmp_path, keys, first_row):
    assert walls_of(ros_map(tmp_path, **keys))[0] == first_row


def test_the_origin_is_the_lower_left_corner_and_turns_the_map(tmp_path):
    assert read_map(ros_map(tmp_path)).corners[::2] == [(-1, 2), (0.5, 3)]
    turned = read_map(ros_map(tmp_path, origin=[0, 0, math.pi / 2]))
    assert [turned.is_wall(at) for at in ((-0.25, 0.25), (-0.25, 1.25))] == [False, True]


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"negate": None, "origin": None}, "needs origin, negate"),
        ({"resolution": "0,05"}, "resolution holds '0,05'"),
        ({"resolution": 0}, "resolution must be a number from"),
        ({"free_thresh": ".nan"}, "free_thresh must be"),
        ({"origin": [1, 2]}, "three numbers"),
        ({"negate": 2}, "0 or 1"),
        ({"mode": "trinery"}, "'trinary'"),
        ({"image": "[a"}, "line 2: this is not YAML"),
        ({"image": "/home/somebody/map.pgm"}, "write `image: map.pgm`"),
        ({"free_thresh": 0}, "all of it is wall"),
        ({"picture": BINARY[:-2]}, "damaged or cut short"),
        ({"picture": b"version https://git-lfs"}, "no PGM, PNG"),
        ({"picture": b"P5 5001 5000 255 "}, "5001 x 5000 pixels, over the limit of 25,000,000"),
        ({"picture": b"P5 90000 90000 255 "}, "far over the limit"),
    ],
)
def test_a_broken_map_is_refused_with_the_cause(tmp_path, change, complaint):
    with pytest.raises(InputError) as error:
        read_map(ros_map(tmp_path, **change))
    assert complaint in str(error.value)


def test_4000_pixels_a_side_are_within_the_limit(tmp_path):
    picture = Image.new("L", (4000, 4000), 254)
    assert read_map(ros_map(tmp_path, picture)).walls.shape == (4000, 4000)


@pytest.mark.parametrize(
    "head", ["type octile\nheight 2\nwidth 4\nmap\n", "width 4\nheight 2\nmap\n"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_grid_has_its_first_row_at_the_top(tmp_path, head, newline):
    (path := tmp_path / "a.map").write_text(head + "@.GS\nOTW.\n", newline=newline)
    floor = read_map(path, 2)
    assert [floor.is_wall((x, 3)) for x in (1, 3, 5, 7, 9)] == [True, False, False, False, True]
    assert [floor.is_wall((x, 1)) for x in (1, 3, 5, 7)] == [True, True, True, False]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("..\n..\n", "line 1: expected 'height N'"),
        ("", "starts with the lines"),
        ("height 2\nwidth 2\nmap\n..\n.\n", "line 5: 1 cells, but the width is 2"),
        ("height 3\nwidth 2\nmap\n..\n..\n", "2 rows, but the height is 3"),
        ("height 1\nwidth 2\nmap\n.é\n", "line 4: 'é' is no cell"),
        ("height 99999\nwidth 99999\nmap\n", "over the limit"),
    ],
)
def test_a_broken_grid_is_refused_with_the_cause(tmp_path, text, complaint):
    (path := tmp_path / "a.map").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=complaint):
        read_map(path)


def test_an_image_alone_is_no_map(tmp_path):
    with pytest.raises(InputError, match="names its image"):
        read_map(tmp_path / "map.pgm")


@pytest.mark.parametrize(
    ("greys", "keys", "remedy"),
    [
        (GREYS, {"free_thresh": 0.25}, {"free_thresh": 0.196}),
        (255 - GREYS, {"free_thresh": 0.25, "negate": 1}, {"free_thresh": 0.196}),
        (GREYS + (GREYS == 205) * np.uint8(2), {}, {"free_thresh": 0.188}),
        (GREYS, {"mode": "scale"}, {"mode": "trinary", "free_thresh": 0.196}),
    ],
)
def test_unknown_grey_that_counts_as_floor_gets_a_remedy_that_works(tmp_path, greys, keys, remedy):
    with capture_logs() as logs:
        assert walls_of(ros_map(tmp_path, Image.fromarray(greys), **keys)) != WALLS
        assert walls_of(ros_map(tmp_path, Image.fromarray(greys), **keys | remedy)) == WALLS
    [warning] = logs
    assert "17% of the map" in warning["event"]
    assert warning["event"].endswith(" and ".join(f"`{k}: {v}`" for k, v in remedy.items()))


def test_a_map_with_nothing_unknown_gets_no_warning(tmp_path):
    with capture_logs() as logs:
        read_map(ros_map(tmp_path, b"P2 2 1 255 0 254", free_thresh=0.25))
    assert logs == []
