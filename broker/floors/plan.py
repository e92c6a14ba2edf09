"""Where the walls are. Each wall pixel is a solid square, and all beyond the map is wall."""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..geometry import Point

Side: TypeAlias = tuple[float, float, float]
"""(nx, ny, distance): a wall lies `distance` from a point, and the unit vector n leads away."""

_Edge: TypeAlias = tuple[int, int, int, int]
_LEAST_TILE = 4
_MOST_TILES = 256


class Floor:
    """`walls[row, column]` counts rows from the bottom. The map's lower left corner is at `origin`,
    and it is turned anticlockwise by `yaw`. Arguments are in the fleet's frame and in metres.
    """

    def __init__(
        self,
        walls: NDArray[np.bool_],
        resolution: float,
        origin: Point = (0.0, 0.0),
        yaw: float = 0.0,
    ) -> None:
        self.height: int = walls.shape[0]
        self.width: int = walls.shape[1]
        self.resolution, self.origin, self.yaw = resolution, origin, yaw
        self._bytes = walls.tobytes()
        self.walls = np.frombuffer(self._bytes, np.bool_).reshape(walls.shape)
        self._cos, self._sin = math.cos(yaw), math.sin(yaw)
        self._tiles: dict[tuple[int, int, int], list[_Edge]] = {}

    @property
    def corners(self) -> list[Point]:
        """Anticlockwise from the origin."""
        right, top = self.width, self.height
        return [self.to_metres(x, y) for x, y in ((0, 0), (right, 0), (right, top), (0, top))]

    def to_pixels(self, point: Point) -> Point:
        dx, dy, size = point[0] - self.origin[0], point[1] - self.origin[1], self.resolution
        return (dx * self._cos + dy * self._sin) / size, (dy * self._cos - dx * self._sin) / size

    def to_metres(self, x: float, y: float) -> Point:
        x, y, cos, sin = x * self.resolution, y * self.resolution, self._cos, self._sin
        return self.origin[0] + x * cos - y * sin, self.origin[1] + x * sin + y * cos

    def is_on_map(self, point: Point) -> bool:
        x, y = self.to_pixels(point)
        return 0 <= x < self.width and 0 <= y < self.height

    def is_wall(self, point: Point) -> bool:
        return self._is_wall(*self.to_pixels(point))

    def patch(self, left: int, bottom: int, right: int, top: int) -> NDArray[np.bool_]:
        """The pixels of a rectangle that may reach beyond the map."""
        patch = np.ones((top - bottom, right - left), np.bool_)
        x0, y0, x1, y1 = max(left, 0), max(bottom, 0), min(right, self.width), min(top, self.height)
        if x0 < x1 and y0 < y1:
            patch[y0 - bottom : y1 - bottom, x0 - left : x1 - left] = self.walls[y0:y1, x0:x1]
        return patch

    def clearance(self, point: Point, reach: float) -> float:
        """The distance to the nearest wall, or `reach` if that is less; 0 inside one."""
        sides = self.sides(point, reach)
        return 0.0 if sides is None else sides[0][2] if sides else reach

    def sides(self, point: Point, reach: float, shield: float = 0.0) -> list[Side] | None:
        """Lines, nearest first, that have every wall within `reach` behind them. None in a wall.

        Each touches a straight piece of wall at its nearest point. A piece gets no line of its own
        if it is wholly behind one that is at least `shield` away.
        """
        (x, y), size = self.to_pixels(point), self.resolution
        if self._is_wall(x, y):
            return None
        reach /= size
        near: list[tuple[float, float, float, _Edge]] = []
        for edge in self._edges_near(x, y, math.ceil(reach)):
            left, bottom, right, top = edge
            dx = x - left if x < left else x - right if x > right else 0.0
            dy = y - bottom if y < bottom else y - top if y > top else 0.0
            if (square := dx * dx + dy * dy) < reach * reach:
                near.append((square, dx, dy, edge))
        near.sort()
        sides: list[Side] = []
        lines: list[Side] = []
        for square, dx, dy, (left, bottom, right, top) in near:
            for nx, ny, line in lines:
                if nx * left + ny * bottom <= line and nx * right + ny * top <= line:
                    break
            else:
                if not (distance := math.sqrt(square)):
                    return None
                nx, ny, cos, sin = dx / distance, dy / distance, self._cos, self._sin
                sides.append((nx * cos - ny * sin, nx * sin + ny * cos, distance * size))
                if distance * size >= shield:
                    lines.append((nx, ny, nx * x + ny * y - distance + 1e-9))
        return sides

    def is_clear(self, start: Point, end: Point, radius: float) -> bool:
        """Whether a disc can slide from `start` to `end` and overlap no wall."""
        (ax, ay), (bx, by), r = self.to_pixels(start), self.to_pixels(end), radius / self.resolution
        if ay > by:
            ax, ay, bx, by = bx, by, ax, ay
        (left, left_y), (right, right_y) = ((ax, ay), (bx, by)) if ax < bx else ((bx, by), (ax, ay))
        width, find = self.width, self._bytes.find
        if left < r or ay < r or right + r > width or by + r > self.height:
            return False
        first, last = int(left - r), math.ceil(right + r)
        for row in range(int(ay - r), math.ceil(by + r)):
            start_of_row = row * width
            if find(1, start_of_row + first, start_of_row + last) >= 0:
                # Each flank bulges most at the height of the end that is on its side.
                low = -_flank(-ax, ay, -bx, by, r, min(max(left_y, row), row + 1))
                high = _flank(ax, ay, bx, by, r, min(max(right_y, row), row + 1))
                if find(1, start_of_row + int(low), start_of_row + math.ceil(high)) >= 0:
                    return False
        return True

    def _is_wall(self, x: float, y: float) -> bool:
        on_map = 0 <= x < self.width and 0 <= y < self.height
        return not on_map or self._bytes[int(y) * self.width + int(x)] == 1

    def _edges_near(self, x: float, y: float, reach: int) -> list[_Edge]:
        """The straight pieces of the walls' outline, round the tile that holds the point."""
        tile = max(reach, _LEAST_TILE)
        key = int(x // tile), int(y // tile), reach
        if (edges := self._tiles.get(key)) is None:
            if len(self._tiles) >= _MOST_TILES:
                self._tiles.clear()
            left, bottom = max(key[0] * tile - reach, 0) - 1, max(key[1] * tile - reach, 0) - 1
            right = min((key[0] + 1) * tile + reach, self.width) + 1
            top = min((key[1] + 1) * tile + reach, self.height) + 1
            patch = self.patch(left, bottom, right, top)
            edges = [(left + a, bottom + at, left + b, bottom + at) for at, a, b in _runs(patch)]
            edges += [(left + at, bottom + a, left + at, bottom + b) for at, a, b in _runs(patch.T)]
            self._tiles[key] = edges
        return edges


def _runs(patch: NDArray[np.bool_]) -> list[tuple[int, int, int]]:
    """(row, from, to) for each stretch along which a row differs from the one below it."""
    differs = np.zeros((patch.shape[0] - 1, patch.shape[1] + 2), np.bool_)
    differs[:, 1:-1] = patch[1:] != patch[:-1]
    rows, columns = np.nonzero(differs[:, 1:] != differs[:, :-1])
    ends = (rows[::2] + 1).tolist(), columns[::2].tolist(), columns[1::2].tolist()
    return list(zip(*ends, strict=True))


def _flank(ax: float, ay: float, bx: float, by: float, r: float, y: float) -> float:
    """The greatest x at height `y` within `r` of the segment from a up to b."""
    dx, dy = bx - ax, by - ay
    length = math.hypot(dx, dy)
    along = y - ay + (r * dx / length if length else 0.0)
    if along <= 0:
        return ax + math.sqrt(max(r * r - (y - ay) ** 2, 0.0))
    if along >= dy:
        return bx + math.sqrt(max(r * r - (y - by) ** 2, 0.0))
    return ax + dx * along / dy + r * dy / length
