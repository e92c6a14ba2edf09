"""Planning a robot's route: the cheapest to its goal, or to the nearest place that suits."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ...broker.causes import Cause
from ...broker.geometry import Point
from ..progress.reason import Reason
from .field import Field
from .prices import Prices
from .roadmap import Roadmap
from .route import Route
from .router import Router
from .search import Search
from .smoothing import Shape, Smoother

IN_A_WALL = Reason(Cause.BLOCKED, "it stands in a wall of the floor plan, or in a gap too narrow")
_PLANNING = Reason(Cause.PLANNING, "it is looking for a route")
_NO_ROUTE = Reason(Cause.BLOCKED, "no route leads to its goal")

# These bound the work of a plan, which is made inside a control step.
_NODES_AHEAD, _MOST_NODES = 120, 500
_FIRST_STEP_PITCHES = 1.5


class Fork(NamedTuple):
    """A new route begins with `kept`. A robot that moves drives on toward `start`, and curves."""

    kept: list[Point]
    start: Point


class Planner:
    """Call `head_for` with each new goal."""

    def __init__(self, router: Router, shape: Shape) -> None:
        self.floor, self.shape = router.floor, shape
        self.field: Field | None = None
        self._router = router
        self._goal: Point | None = None
        self._trouble: Reason | None = None
        # The prices that are in the field, and the centres of their discs.
        self._fines: dict[int, float] = {}
        self._fined = set[complex]()

    @property
    def roadmap(self) -> Roadmap:
        assert self._router.roadmap is not None
        return self._router.roadmap

    @property
    def is_busy(self) -> bool:
        return self.field is not None and not self.field.done

    def head_for(self, goal: Point | None) -> None:
        self._goal, self._trouble, self._fines, self.field = goal, None, {}, None
        if goal is None:
            return
        if why := self._router.why_not(goal, math.inf):
            self._trouble = Reason(Cause.BLOCKED, f"its goal {why}")
        elif (node := self.roadmap.entry(goal)) is not None:
            self.field = self._router.route_to(node, {})

    def to_goal(self, fork: Fork, passing: Prices, lasting: Prices) -> Route | Reason:
        """A short search goes round what is priced, and the field leads on from there.

        If the search is not enough, the `lasting` prices go into the field itself.
        """
        field, goal, roadmap = self.field, self._goal, self.roadmap
        if field is None or goal is None:
            return self._trouble or _NO_ROUTE
        if self._router.locate(fork.kept[0]) is None:
            return IN_A_WALL
        fines, prices = lasting.of_nodes(roadmap), passing.of_nodes(roadmap)
        if self._fines and not self._fined <= lasting.centres and field.done:
            field = self._refine(field, fines, lasting)
        starts = self._first_steps(fork.start, passing, lasting)
        starts = {node: cost for node, cost in starts.items() if field.has(node)}
        if not starts or (self._fines and not field.done):
            return _NO_ROUTE if field.done else _PLANNING
        unpaid = {node: fine - self._fines.get(node, 0.0) for node, fine in fines.items()}
        for node, fine in unpaid.items():
            prices[node] = prices.get(node, 0.0) + max(fine, 0.0)
        nodes = self._search(field, starts, prices)
        if nodes is None and any(fine > 0 for fine in unpaid.values()):
            self._refine(field, fines, lasting)
            return self.to_goal(fork, passing, lasting)
        nodes = nodes or [min(starts, key=lambda node: starts[node] + field.metres(node))]
        nodes += field.descend(nodes.pop(), _NODES_AHEAD)
        line, beyond = [fork.start, *roadmap.line(nodes)], 0.0
        if nodes[-1] != field.source:
            beyond = self._router.distance(line[-1], goal)
        else:
            # The goal stands in for its node, unless the node is a corner to get round.
            if roadmap.floor.is_clear(line[-2], goal, self.shape.radius):
                line.pop()
            line.append(goal)
        return self._route(fork, line, beyond, passing, lasting)

    def to_nearest(
        self, fork: Fork, prices: Prices, suits: Callable[[int, int], bool]
    ) -> Route | None:
        """`suits` judges a node, given the one before it. None if no near one does."""
        roadmap, starts = self.roadmap, self._first_steps(fork.start, prices)
        search = Search(roadmap, starts, _MOST_NODES, prices.of_nodes(roadmap))
        for _, node in search:
            if suits(node, search.parents[node]):
                line = [fork.start, *roadmap.line(search.nodes_to(node))]
                return self._route(fork, line, 0.0, prices)
        return None

    def _refine(self, field: Field, fines: dict[int, float], lasting: Prices) -> Field:
        self._fined = lasting.centres
        self._fines, self.field = fines, self._router.route_to(field.source, fines)
        return self.field

    def _search(
        self, field: Field, starts: dict[int, float], prices: dict[int, float]
    ) -> list[int] | None:
        """The way to a node from which the field meets no price."""
        lengths = field.lengths.data
        past = min((lengths[node] for node in prices), default=math.inf)
        search = Search(self.roadmap, starts, _MOST_NODES, prices, field)
        for _, node in search:
            if lengths[node] < past or node == field.source:
                return search.nodes_to(node)
        return None

    def _first_steps(self, start: Point, *prices: Prices) -> dict[int, float]:
        """The costs of the nodes that the robot can drive straight to."""
        roadmap = self.roadmap
        floor, point = roadmap.floor, roadmap.point
        width = 0.9 * floor.clearance(start, roadmap.radius)
        nodes = [
            node
            for node in roadmap.near(start, _FIRST_STEP_PITCHES * roadmap.pitch)
            if floor.is_clear(start, point(node), width)
        ]
        if not nodes and (entry := roadmap.entry(start)) is not None:
            nodes = [entry]
        ends = [*map(point, nodes)]
        legs = zip(nodes, ends, *(each.of_legs(ends) for each in prices), strict=True)
        costs = {node: math.dist(start, end) + sum(paid) for node, end, *paid in legs}
        return {node: cost for node, cost in costs.items() if cost < math.inf}

    def _route(self, fork: Fork, line: list[Point], beyond: float, *prices: Prices) -> Route:
        discs = [disc for each in prices for disc in each.beside(line)]
        lead = None if fork.kept[-1] == fork.start else fork.kept[-1]
        onward = Smoother(self.roadmap.floor, self.shape, discs).smooth(line, lead)
        return Route([*fork.kept, *onward], beyond)
