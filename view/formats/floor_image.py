"""A floor as a picture."""

import io
import math

import numpy as np
from numpy.typing import NDArray

from ...broker.floors.plan import Floor

# It stands out from the ground of both the light and the dark theme.
WALL = "#7B8594"


def thinned(floor: Floor, most: int) -> tuple[NDArray[np.bool_], float]:
    """Its walls in at most `most` pixels a side, and a pixel's metres. A thin wall stays a wall."""
    merge = math.ceil(max(floor.width, floor.height) / most)
    rows = np.logical_or.reduceat(floor.walls, np.arange(0, floor.height, merge), 0)
    return np.logical_or.reduceat(
        rows, np.arange(0, floor.width, merge), 1
    ), merge * floor.resolution


def as_png(floor: Floor) -> bytes:
    """Walls on a clear ground, in a size that every browser draws."""
    from PIL import Image

    image = Image.fromarray(thinned(floor, 2048)[0][::-1].astype(np.uint8))
    image.putpalette(bytes(3) + bytes.fromhex(WALL[1:]))
    file = io.BytesIO()
    image.save(file, "PNG", transparency=0, bits=1)
    return file.getvalue()
