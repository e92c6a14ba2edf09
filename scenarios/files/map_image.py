"""The image of a ROS map, as shades of grey."""

import struct
import warnings
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...broker.errors import InputError
from ...broker.limits import MAX_FLOOR_PIXELS

_FORMATS = ("PPM", "PNG", "BMP", "JPEG", "TIFF", "GIF")


def check_size(path: Path, width: int, height: int) -> None:
    if width * height > MAX_FLOOR_PIXELS:
        raise InputError(
            f"{path}: {width} x {height} pixels, over the limit of {MAX_FLOOR_PIXELS:,}; "
            "crop it, or save it at a coarser resolution"
        )


def read_greys(path: Path) -> tuple[NDArray[np.uint8], NDArray[np.bool_] | None]:
    """Rows from the top; and, if it has alpha, which pixels are not opaque."""
    from PIL import Image, UnidentifiedImageError

    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path, formats=_FORMATS) as image:
            check_size(path, *image.size)
            if image.mode.startswith("I"):
                return (np.asarray(image) // 257).astype(np.uint8), None
            if "A" not in image.mode and "transparency" not in image.info:
                return np.asarray(image.convert("L")), None
            coloured = image.convert("RGBA")
            return np.asarray(coloured.convert("L")), np.asarray(coloured.getchannel("A")) < 255
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise InputError(
            f"{path}: it is far over the limit of {MAX_FLOOR_PIXELS:,} pixels"
        ) from None
    except UnidentifiedImageError:
        raise InputError(f"{path}: this is no PGM, PNG, BMP, JPEG, TIFF or GIF image") from None
    except (OSError, ValueError, SyntaxError, EOFError, struct.error) as error:
        raise InputError(f"{path}: the image is damaged or cut short: {error}") from None
