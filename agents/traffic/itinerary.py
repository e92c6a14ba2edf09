"""The robot's own course to its goal, planned again whenever that is called for."""

import math
from collections.abc import Sequence

from ...broker.causes import Cause
from ...broker.geometry import Point
from ..progress.reason import Reason
from ..routes.field import Field
from ..routes.router import Router
from .course import Course, Disc, first_steps, shrunk
from .fixtures import BARRED_METRES, Fixtures

IN_A_WALL = Reason(Cause.BLOCKED, "it stands in a wall of the floor plan, or in a gap too narrow")
_NODES_AHEAD = 150
_SLIDE, _FIRST_STEP_PITCHES = 0.9, 2.0


class Itinerary:
    """`trouble` says why there is no `course`. It is `barred` if every way passes a fixture."""

    def __init__(self, router: Router, fixtures: Fixtures, margin: float) -> None:
        self.goal: Point | None = None
        self.course: Course | None = None
        self.trouble: Reason | None = None
        self.barred = self.detouring = False
        self._router, self._fixtures, self._margin = router, fixtures, margin
        self._field: Field | None = None
        self._fixture_changes = 0
        self._fined = False

    @property
    def is_planning(self) -> bool:
        return self._field is not None and not self._field.done and self.course is None

    def make_course(
        self, points: list[Point], discs: Sequence[Disc], beyond: float = 0.0
    ) -> Course:
        assert self._router.roadmap is not None
        return Course(self._router.roadmap, points, self._margin, discs, beyond)

    def head_for(self, goal: Point | None, time: float) -> None:
        router, roadmap = self._router, self._router.roadmap
        self.goal, self.course, self.trouble = goal, None, None
        self.barred = self.detouring = False
        if goal is None or roadmap is None:
            self._field = None
        elif why := router.why_not(goal, math.inf):
            self._field, self.trouble = None, Reason(Cause.BLOCKED, f"its goal {why}")
        elif (node := roadmap.entry(goal)) is not None and (
            self._field is None
            or self._field.source != node
            or self._fixture_changes != self._fixtures.changes
        ):
            fines = self._fixtures.fines(roadmap, goal, time)
            self._field, self._fined = router.route_to(node, fines), bool(fines)
        self._fixture_changes = self._fixtures.changes

    def follow(self, position: Point, room: float, stride: float, time: float) -> Course | None:
        if self._fixture_changes != self._fixtures.changes:
            self.head_for(self.goal, time)
        course = self.course
        if (
            course is None
            or not course.follow(position, room, stride)
            or (course.beyond and course.on_last_leg)
        ):
            self.course = course = self._plan(position)
            if course is not None:
                course.follow(position, room, stride)
        return course

    def _plan(self, position: Point) -> Course | None:
        field, goal, router = self._field, self.goal, self._router
        if field is None or goal is None or router.roadmap is None:
            return None
        if (node := router.locate(position)) is None:
            self.trouble = IN_A_WALL
            return None
        if not field.done and (self._fined or not field.has(node)):
            self.trouble = Reason(Cause.PLANNING, "it is looking for a route")
            return None
        if not field.has(node):
            self.trouble = Reason(Cause.BLOCKED, "no route leads to its goal")
            return None
        if self._fined:
            # Its nearest node may lie in a fixture, or beyond one. It can slide along an outline.
            discs = [(at, _SLIDE * size) for at, size in shrunk(self._fixtures.discs, position)]
            steps = first_steps(router.roadmap, position, discs, _FIRST_STEP_PITCHES)
            node = min(
                filter(field.has, steps), key=lambda n: field.metres(n) + steps[n], default=node
            )
        nodes, self.trouble = field.descend(node, _NODES_AHEAD), None
        points, beyond = router.roadmap.line(nodes), field.metres(nodes[-1])
        if self._fined:
            extra = field.metres(node) - router.distance(position, goal)
            self.barred = extra > BARRED_METRES / 2
            self.detouring, beyond = not self.barred, min(beyond, BARRED_METRES / 2)
        if not beyond:
            # The goal stands in for its node, unless the node is a corner to get round.
            if len(points) > 1 and router.floor.is_clear(points[-2], goal, router.radius):
                points.pop()
            points.append(goal)
        return self.make_course(points, () if self.barred else self._fixtures.discs, beyond)
