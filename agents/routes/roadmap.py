"""The places where one robot fits, as a lattice whose nodes are about its own size apart."""

import cmath
import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ...broker.floors.plan import Floor
from ...broker.geometry import Point

STRAIGHT, DIAGONAL = 12, 17
"""The lengths of links, in twelfths of the pitch."""
DIRECTIONS = ((1, 0), (0, 1), (-1, 0), (0, -1), (1, 1), (-1, 1), (-1, -1), (1, -1))
LENGTHS = (STRAIGHT,) * 4 + (DIAGONAL,) * 4
# In pitches. Only the middle of a wider disc is looked at, which bounds the work.
_WIDEST_DISC = 32
_MOST_REMEMBERED = 20_000
# A place's node, and its distance from walls, up to the robot's radius.
_Entry = tuple[int | None, float]


@dataclass(eq=False)
class Roadmap:
    """The floor is sampled at points `step` pixels apart. A square of `side` x `side` points is a
    cell, and a cell in which a disc of `radius` fits has a node. Arrays have an entry for each
    cell, row by row, with a ring of empty cells round the map.

    Attributes:
        links: A bit for each of `DIRECTIONS` in which the robot can reach the next node.
        spots: Which of its points is a cell's node, plus 1; 0 if it has none.
        tolls: What entering a node costs beyond the length, because a wall is close or a lane
            begins.
        gates: For the east and the north border, a bit for each point at which it can be crossed.
    """

    floor: Floor
    radius: float
    step: float
    side: int
    columns: int
    links: NDArray[np.uint8]
    spots: NDArray[np.uint8]
    tolls: NDArray[np.uint8]
    gates: NDArray[np.uint16]
    _points: dict[int, Point] = field(default_factory=dict[int, Point])
    _entries: dict[Point, _Entry] = field(default_factory=dict[Point, _Entry])

    def __post_init__(self) -> None:
        self.pitch = self.side * self.step * self.floor.resolution
        self.offsets = [dx + dy * self.columns for dx, dy in DIRECTIONS]
        pairs = list(zip(self.offsets, LENGTHS, strict=True))
        self._moves = [[m for bit, m in enumerate(pairs) if mask >> bit & 1] for mask in range(256)]
        self._links, self._spots = self.links.data, self.spots.data

    def moves(self, node: int) -> list[tuple[int, int]]:
        """What to add to `node` for each neighbour, and the length of the link."""
        return self._moves[self._links[node]]

    def point(self, node: int) -> Point:
        if (point := self._points.get(node)) is None:
            if len(self._points) >= _MOST_REMEMBERED:
                self._points.clear()
            up, right = divmod(self._spots[node] - 1, self.side)
            point = self._points[node] = self._at(node, right, up)
        return point

    def near(self, place: Point, reach: float) -> list[int]:
        """The nodes of the cells that have a point within `reach` of `place` on both axes."""
        (x, y), cell = self.floor.to_pixels(place), self.side * self.step
        x, y, span = (
            (x + self.step / 2) / cell + 1,
            (y + self.step / 2) / cell + 1,
            reach / self.pitch,
        )
        spots, columns = self._spots, self.columns
        across = range(max(int(x - span), 0), min(int(x + span) + 1, columns))
        rows = range(max(int(y - span), 0), min(int(y + span) + 1, len(spots) // columns))
        return [node for row in rows for column in across if spots[node := row * columns + column]]

    def inside(
        self, centres: NDArray[np.complex128], sizes: NDArray[np.float64]
    ) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The nodes that lie in the discs, disc by disc; and for each the index of its disc."""
        floor, side, span = (
            self.floor,
            self.side,
            min(math.ceil(float(sizes.max()) / self.pitch), _WIDEST_DISC),
        )
        unit = self.step * floor.resolution
        steps = (centres - complex(*floor.origin)) * (cmath.rect(1, -floor.yaw) / unit)
        around: NDArray[np.intp] = np.arange(1 - span, span + 2, dtype=np.intp)
        columns = np.floor((steps.real + 0.5) / side).astype(np.intp)[:, None, None] + around
        rows = np.floor((steps.imag + 0.5) / side).astype(np.intp)[:, None, None] + around[:, None]
        columns = np.minimum(np.maximum(columns, 0), self.columns - 1)
        rows = np.minimum(np.maximum(rows, 0), len(self.spots) // self.columns - 1)
        nodes = rows * self.columns + columns
        spots = self.spots.take(nodes).astype(np.intp) - 1
        dx = (columns - 1) * side + spots % side - steps.real[:, None, None]
        dy = (rows - 1) * side + spots // side - steps.imag[:, None, None]
        hits = (spots >= 0) & (dx * dx + dy * dy < ((sizes / unit) ** 2)[:, None, None])
        return nodes[hits], hits.nonzero()[0]

    def entry(self, place: Point) -> int | None:
        """The nearest node with a straight way to `place`. None in a wall, or deep in a crack."""
        return (self._entries.get(place) or self._look_up(place))[0]

    def obstruction(self, place: Point, tolerance: float) -> str | None:
        """Why the robot cannot stand within `tolerance` of `place`, if it cannot."""
        node, room = self._entries.get(place) or self._look_up(place)
        if not room:
            return "lies in a wall" if self.floor.is_on_map(place) else "lies off the map"
        if node is None or room < self.radius - tolerance:
            return "is too near a wall for the robot"
        return None

    def line(self, nodes: list[int]) -> list[Point]:
        """The nodes' points. In tight places a straight link may graze a wall, so it is bent."""
        points: list[Point] = []
        for before, node in zip([*nodes[:1], *nodes], nodes, strict=False):
            low, apart = min(before, node), abs(node - before)
            if self.side > 1 and apart in (1, self.columns) and self.tolls[[before, node]].any():
                gate = int(self.gates[int(apart > 1), low])
                open_ = [bit for bit in range(self.side) if gate >> bit & 1]
                along, border = open_[len(open_) // 2], self.side - 0.5
                points.append(self._at(low, *((along, border) if apart > 1 else (border, along))))
            points.append(self.point(node))
        return points

    def _at(self, node: int, right: float, up: float) -> Point:
        (row, column), side, step = divmod(node, self.columns), self.side, self.step
        return self.floor.to_metres(
            ((column - 1) * side + right) * step, ((row - 1) * side + up) * step
        )

    def _look_up(self, place: Point) -> _Entry:
        if len(self._entries) >= _MOST_REMEMBERED // 4:
            self._entries.clear()
        room = self.floor.clearance(place, self.radius)
        entry = self._entries[place] = self._find_entry(place, room) if room else None, room
        return entry

    def _find_entry(self, place: Point, room: float) -> int | None:
        floor, point = self.floor, self.point
        for reach, width in (
            (self.pitch / 2, 0.9),
            (self.pitch + self.radius, 0.9),
            (self.pitch, 0.5),
        ):
            for _, node in sorted((math.dist(place, point(n)), n) for n in self.near(place, reach)):
                if floor.is_clear(place, point(node), width * room):
                    return node
        return None
