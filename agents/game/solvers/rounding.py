"""Dependent rounding: idle robots draw their tasks together, with no message between them.

Each robot keeps its own probabilities, and each task gets the floor or the ceiling of the number
of robots that it expects. Probabilities are held as whole multiples of 2⁻⁵², so sums are exact;
the expectations meant are those of the probabilities so held.
"""

import random
from collections.abc import Sequence

from ....broker.errors import InputError

_ONE = 1 << 52
_ROOT = -1


def round_together(rows: Sequence[Sequence[float]], rng: random.Random) -> list[int]:
    """Draw a column for each row of probabilities; the same rows and seed give the same columns.

    Robots whose rows differ a little still agree most of the time, because each random number
    has a fixed role. Rows that are all equal are drawn by another method, so agreement also
    needs the robots to concur on whether they are.

    Raises:
        InputError: The rows differ in length, or one is not a probability distribution.
    """
    if len(rows) == 0:
        return []
    first = rows[0]
    width = len(first)
    if all(row is first or list(row) == list(first) for row in rows):
        return _deal(_shares(first, width), len(rows), rng)

    table = [_shares(row, width) for row in rows]
    # A last, made-up row tops each column up to a whole number, which the rounding then keeps.
    table.append([-sum(column) % _ONE for column in zip(*table, strict=True)])
    forest = _Forest(len(table), width)
    for robot, shares in enumerate(table):
        for column, share in enumerate(shares):
            draw = rng.random()  # Even where unused, so that a zero does not shift later draws.
            if share:
                forest.add(robot, column, share, draw)
    return forest.choices[:-1]


def _shares(row: Sequence[float], width: int) -> list[int]:
    """The row as whole numbers that sum to `_ONE`; the largest absorbs the rounding."""
    if len(row) != width:
        raise InputError(f"rows must be equally long, not {width} and {len(row)}")
    if not abs(sum(row) - 1.0) <= 1e-6 or min(row) < 0.0:
        raise InputError("rows must hold probabilities that sum to 1")
    shares = [int(float(probability) * _ONE) if probability else 0 for probability in row]
    shares[shares.index(max(shares))] += _ONE - sum(shares)
    return shares


def _deal(shares: list[int], robots: int, rng: random.Random) -> list[int]:
    """Systematic sampling: evenly spaced points on the one row, dealt from a random robot on."""
    reach = int(rng.random() * _ONE)
    choices: list[int] = []
    for column, share in enumerate(shares):
        reach += share * robots
        choices += [column] * (reach // _ONE - len(choices))
    cut = int(rng.random() * robots)
    return choices[cut:] + choices[:cut]


class _Forest:
    """The undecided shares, as edges between robots and columns, kept free of cycles.

    Round a cycle, edges can rise and fall in turn and leave every row and column sum as it was.
    They move until one is 0 or 1, in a direction drawn so that the expected move is zero. Once
    all edges are in, none is undecided: a leaf's sum is whole, so its only edge would be too.
    """

    def __init__(self, robots: int, columns: int) -> None:
        self.choices = [0] * robots
        # Nodes are the columns, then the robots. Each holds the edge to its parent.
        self._columns = columns
        self._parents = [_ROOT] * (columns + robots)
        self._shares = [0] * (columns + robots)

    def add(self, robot: int, column: int, share: int, draw: float) -> None:
        """Add an edge. A robot's edges come one after another, so it is a root meanwhile."""
        parents = self._parents
        path: list[int] = []
        node = column
        while parents[node] != _ROOT:
            path.append(node)
            node = parents[node]
        if share < _ONE and node == self._columns + robot:
            share += self._break_cycle(path, share, draw)
        if share == _ONE:
            self.choices[robot] = column
        elif share:
            # Hang the column's tree under the robot, turning round the edges up to its old root.
            shares = self._shares
            node, parent = column, self._columns + robot
            while node != _ROOT:
                above = parents[node]
                parents[node] = parent
                shares[node], share = share, shares[node]
                node, parent = above, node

    def _break_cycle(self, path: list[int], share: int, draw: float) -> int:
        """Move the path's edges, cut the decided ones, and return the move of the closing edge."""
        parents, shares, columns = self._parents, self._shares, self._columns
        up, down = _ONE - share, share
        for node in path:
            room = shares[node] if node < columns else _ONE - shares[node]
            if room < up:
                up = room
            if _ONE - room < down:
                down = _ONE - room
        move = up if draw * (up + down) < down else -down
        for node in path:
            shares[node] += -move if node < columns else move
            if shares[node] == _ONE:
                column, robot = sorted((node, parents[node]))
                self.choices[robot - columns] = column
                parents[node] = _ROOT
            elif not shares[node]:
                parents[node] = _ROOT
        return move
