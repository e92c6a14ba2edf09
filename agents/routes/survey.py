"""Making a roadmap from a floor, a tile at a time.

It needs only numpy: to import scipy would cost an agent 30 MB and several control steps.
"""

import math
from collections.abc import Generator

import numpy as np
from numpy.typing import NDArray

from ...broker.floors.plan import Floor
from .roadmap import STRAIGHT, Roadmap

COMFORT = 1.5
"""In radii: routes keep this far from walls where they can."""
# In radii. No wall, grown by a radius on both sides, can lie across a cell of this side.
_PITCH = 1.4
_LANE_TOLL = 15
_PLENTY_OF_NODES = 250_000
_TILE_POINTS = 128
_TILE_WORK = 30


def survey(floor: Floor, radius: float) -> Generator[int, None, Roadmap]:
    """Yields the work that it has done, in the units of `Field.spread`."""
    split, merge, side = _scale(floor, radius / floor.resolution)
    step = merge / split
    rows, columns = (int(size / step) // side + 1 for size in (floor.height, floor.width))
    spots, tolls = (np.zeros((rows + 2, columns + 2), np.uint8) for _ in range(2))
    borders = np.zeros((4, rows + 2, columns + 2), np.uint16)
    fits, tile = radius / floor.resolution / step, _TILE_POINTS // side
    cap = math.ceil(COMFORT * fits)
    for row in range(0, rows, tile):
        for column in range(0, columns, tile):
            high, wide = min(tile, rows - row), min(tile, columns - column)
            box = column * side, row * side, (column + wide) * side, (row + high) * side
            squares = _clearances(_touched(floor, split, merge, box, cap), cap)
            # Each cell's points come first, so that numpy's inner loops run over the cells.
            cells = squares.reshape(high, side, wide, side).transpose(1, 3, 0, 2).copy()
            here = np.s_[row + 1 : row + 1 + high, column + 1 : column + 1 + wide]
            spots[here], tolls[here], borders[:, *here] = _settle(cells, fits)
            yield _TILE_WORK
    links = np.zeros_like(spots)
    east, north, west, south = borders
    for row in range(0, rows + 1, band := max(_TILE_POINTS**2 * 8 // columns, 1)):
        below, above = np.s_[row : min(row + band, rows + 1)], np.s_[row + 1 : row + band + 1]
        east[above, :-1] &= west[above, 1:]
        north[below] &= south[above]
        roomy = None if side == 1 else tolls[row : row + band + 1] == 0
        _link(links[row : row + band + 1], east[row : row + band + 1] > 0, north[below] > 0, roomy)
        yield _TILE_WORK
    for row in range(0, rows, band):
        _toll_lanes(tolls[row : row + band + 2], links[row : row + band + 2])
        yield _TILE_WORK
    gates = borders[:2].reshape(2, -1).copy()
    return Roadmap(
        floor, radius, step, side, columns + 2, links.ravel(), spots.ravel(), tolls.ravel(), gates
    )


def _scale(floor: Floor, radius: float) -> tuple[int, int, int]:
    """The steps in a pixel, the pixels in a step, and the points in a cell's side.

    `radius` is in pixels. Coarse pixels are split evenly, so that a door's middle is a point.
    """
    if radius >= 4:
        merge = max(int(radius / 5), 1)
        return 1, merge, int(_PITCH * radius / merge)
    most = math.sqrt(_PLENTY_OF_NODES / (floor.width * floor.height))
    split = 2 * max(min(math.ceil(1 / (4 * radius)), int(most / 2)), 1)
    return split, 1, max(int(_PITCH * radius * split), 1 if most >= 2 else 2)


def _touched(
    floor: Floor, split: int, merge: int, box: tuple[int, int, int, int], halo: int
) -> NDArray[np.bool_]:
    """Whether a wall touches each point of `box`, and of `halo` more all round."""
    left, bottom, right, top = box[0] - halo - 1, box[1] - halo - 1, box[2] + halo, box[3] + halo
    if merge > 1:
        # A square that the map's edge cuts is wall, and so is all beyond.
        x0, x1 = max(left, 0), min(right, floor.width // merge)
        y0, y1 = max(bottom, 0), min(top, floor.height // merge)
        squares = np.ones((top - bottom, right - left), np.bool_)
        if x0 < x1 and y0 < y1:
            fine = floor.walls[y0 * merge : y1 * merge, x0 * merge : x1 * merge]
            pooled = np.any(np.any(fine.reshape(y1 - y0, merge, x1 - x0, merge), 1), 2)
            squares[y0 - bottom : y1 - bottom, x0 - left : x1 - left] = pooled
    else:
        coarse = floor.patch(left // split, bottom // split, right // split + 1, top // split + 1)
        rows, columns = np.arange(bottom, top) // split, np.arange(left, right) // split
        squares = coarse[rows - rows[0]][:, columns - columns[0]]
    return squares[1:, 1:] | squares[1:, :-1] | squares[:-1, 1:] | squares[:-1, :-1]


def _clearances(touched: NDArray[np.bool_], cap: int) -> NDArray[np.uint16]:
    """Squared distances to walls, in steps, exact up to `cap`. A halo of `cap` is dropped."""
    squares = np.where(touched, np.uint16(0), np.uint16(cap * cap))
    for _ in range(2):
        size = len(squares) - 2 * cap
        nearest = squares[cap : cap + size].copy()
        for shift in range(1, cap):
            pair = np.minimum(squares[cap - shift :][:size], squares[cap + shift :][:size])
            np.minimum(nearest, pair + np.uint16(shift * shift), out=nearest)
        squares = np.ascontiguousarray(nearest.T)
    return squares


def _settle(
    cells: NDArray[np.uint16], fits: float
) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.uint16]]:
    """Each cell's spot and toll, and the points on its four borders that its node can reach.

    Only those count, since a gap that is too narrow may have free points on both sides in one cell.
    """
    side, comfort = len(cells), math.ceil((COMFORT * fits) ** 2)
    free, room = (
        cells >= fits * fits,
        np.minimum(cells, comfort).reshape(side * side, *cells.shape[2:]),
    )
    off_centre = (np.arange(side, dtype=np.int32) - side // 2) ** 2
    central = (off_centre[:, None] + off_centre).reshape(-1, 1, 1)
    best = (room.astype(np.int32) * side * side - central).argmax(0)
    reached = free & (np.arange(side * side).reshape(side, side, 1, 1) == best)
    reached |= free.all((0, 1))
    while True:
        before = reached.copy()
        reached[1:] |= before[:-1]
        reached[:-1] |= before[1:]
        reached[:, 1:] |= before[:, :-1]
        reached[:, :-1] |= before[:, 1:]
        reached &= free
        if np.array_equal(before, reached):
            break
    bits = (1 << np.arange(side, dtype=np.uint16)).reshape(-1, 1, 1)
    edges = reached[:, -1], reached[-1], reached[:, 0], reached[0]
    borders = np.array([(edge * bits).sum(0) for edge in edges], np.uint16)
    return (best + 1) * free.any((0, 1)), STRAIGHT // 2 * (room.max(0) < comfort), borders


def _toll_lanes(tolls: NDArray[np.uint8], links: NDArray[np.uint8]) -> None:
    """At each end of a lane that is one node wide, for the wait that robots may have there."""
    open_, inner = links > 0b1111, links[1:-1, 1:-1]
    beside = open_[:-2, 1:-1] | open_[2:, 1:-1] | open_[1:-1, :-2] | open_[1:-1, 2:]
    tolls[1:-1, 1:-1][beside & ((inner == 0b0101) | (inner == 0b1010))] += _LANE_TOLL


def _link(
    links: NDArray[np.uint8],
    east: NDArray[np.bool_],
    north: NDArray[np.bool_],
    roomy: NDArray[np.bool_] | None,
) -> None:
    """Set the bits of a band of rows. A diagonal needs all four links of its square."""
    east = east[:, :-1]
    rising = falling = east[:-1] & east[1:] & north[:, :-1] & north[:, 1:]
    if roomy is not None:
        rising = rising & roomy[:-1, :-1] & roomy[1:, 1:]
        falling = falling & roomy[:-1, 1:] & roomy[1:, :-1]
    starts = (
        (links[:, :-1], east),
        (links[:-1], north),
        (links[:, 1:], east),
        (links[1:], north),
        (links[:-1, :-1], rising),
        (links[:-1, 1:], falling),
        (links[1:, 1:], rising),
        (links[1:, :-1], falling),
    )
    for bit, (cells, open_) in enumerate(starts):
        cells |= open_.view(np.uint8) << bit
