"""Checks that a robot with somewhere to go moves, or stands in a queue that has a cause."""

import math
from collections import defaultdict
from collections.abc import Iterable
from itertools import product

from ...broker.causes import Cause
from ...broker.geometry import Point
from ..physics.body import SimulatedBody
from .deadlines import Deadlines
from .hindrances import Hindrances
from .truth import Truth

# How long a robot may stand: by itself, among others that stand, and among others that move.
_ALONE_SECONDS, _DEADLOCK_SECONDS, _QUEUE_SECONDS = 8.0, 60.0, 120.0
# In distances that robots keep: how near a body may be what a robot waits for.
_NEAR = 3.0
# In the open, a robot can go round any body that is farther off than this.
_PRESSED = 1.4
# Time with a load counts apart, or a robot could put each down and drive off.
_DUTIES = {False: "move", True: "move with its load"}


class Traffic:
    """A queue is a group of standing robots, each near the next or waiting for it by name.

    `posts` are the places at which robots stand to serve a task.
    """

    def __init__(self, world: Truth, hindrances: Hindrances, deadlines: Deadlines) -> None:
        self.posts: list[Point] = []
        self._world = world
        self._hindrances = hindrances
        self._deadlines = deadlines
        self._anchors: dict[str, tuple[Point, bool]] = {}
        self._moving: set[str] = set()
        self._working: set[str] = set()
        self._behind_work: set[str] = set()
        self._blocked_at: dict[str, float] = {}

    def has_cause_to_stand(self, body: SimulatedBody) -> bool:
        """Whether it is at work, or queues behind a robot that is, or behind one that is paused."""
        return body.id in self._working or body.id in self._behind_work

    def met_an_obstacle(self, body: SimulatedBody) -> bool:
        """Whether it did so lately enough for its job to fail of that."""
        timeout = self._world.config.rules.job_timeout + _ALONE_SECONDS
        return self._world.time < self._blocked_at.get(body.id, -math.inf) + timeout

    def check(self) -> None:
        world, anchors = self._world, self._anchors
        self._moving, self._working, self._behind_work, self.posts = set(), set(), set(), []
        standing: list[SimulatedBody] = []
        for robot, body in self._hindrances.able.items():
            anchor, was_laden = anchors.setdefault(robot, (body.position, False))
            moved, laden = math.dist(body.position, anchor) > body.separation, body.load is not None
            if moved or laden != was_laden:
                anchors[robot] = body.position, laden
            if moved:
                self._moving.add(robot)
                self._deadlines.renew(body, _DUTIES[laden and was_laden])
            elif body.task is None:
                continue
            elif self._is_at_work(body):
                self._working.add(robot)
                self._deadlines.renew(body, _DUTIES[laden])
            else:
                standing.append(body)
        self._check_paused()
        if not standing:
            return
        patiences: dict[str, float] = {}
        near = _NEAR * self._hindrances.keep_out + world.config.motion.stopping_gap
        grid = _Grid(world.physics.bodies.values(), near)
        for body in standing:
            if body.id not in patiences:
                patiences |= self._judge_queue(body, grid)
            if self._is_in_a_team(body):
                continue  # It waits for its mates, and the check of its job covers them all.
            braking = body.max_speed / (body.max_acceleration or math.inf)
            patience = patiences[body.id] + 2 * (body.separation / body.max_speed + braking)
            duty = _DUTIES[body.load is not None]
            if self._deadlines.wait(body, duty, patience) and self._has_a_way(body):
                x, y = body.position
                text = f"{body.id} has {body.task} to do, and stays at ({x:.2f}, {y:.2f})"
                world.invariants.report("progress", body.id, world.time, text)

    def _check_paused(self) -> None:
        world, hindrances = self._world, self._hindrances
        for robot in hindrances.paused if hindrances.is_settled else ():
            command = hindrances.obstacles[robot].command
            if command is not None and any(command.velocity):
                world.invariants.report("pause", robot, world.time, f"{robot} drives while paused")

    def _judge_queue(self, first: SimulatedBody, grid: "_Grid") -> dict[str, float]:
        """How long each robot of the queue that `first` stands in may stand."""
        world, obstacles = self._world, self._hindrances.obstacles
        queue, ahead, says_why = [first], set[str](), False
        seen = {first.id}
        for body in queue:
            others = grid.near(body.position) + self._teams_at_the_stops_of(body)
            if (state := world.states.get(body.id)) is not None:
                says_why = says_why or state.cause in (Cause.WAITING, Cause.PLANNING)
                if (awaited := world.physics.bodies.get(state.waits_for or "")) is not None:
                    others.append(awaited)
            for other in others:
                if other.id not in seen:
                    seen.add(other.id)
                    if (
                        other.id in obstacles
                        or other.id in self._moving
                        or self._holds_up(other, first)
                    ):
                        ahead.add(other.id)
                    else:
                        queue.append(other)
        robots = [body.id for body in queue]
        paused = ahead & self._hindrances.paused
        if paused or not ahead.isdisjoint(self._working):
            self._behind_work.update(robots)
            patience = math.inf
        elif ahead:
            patience = _QUEUE_SECONDS
        elif says_why or (len(queue) > 1 and any(self._is_hemmed_in(b, grid) for b in queue)):
            patience = _DEADLOCK_SECONDS
        else:
            # It may await the answer of a robot whose silence nobody can have noticed yet.
            patience = max(_ALONE_SECONDS, 2 * world.config.rules.lease * world.config.speed)
        things = world.body_faults.obstacles
        obstructed = any(thing.gap(b.position) < grid.reach for thing in things for b in queue)
        if obstructed or not (ahead - paused).isdisjoint(obstacles):
            self._blocked_at |= dict.fromkeys(robots, world.time)
            patience = math.inf
        # While the fleet is disturbed, a robot may be waiting for an answer from any other.
        return dict.fromkeys(robots, patience if self._hindrances.is_settled else math.inf)

    def _holds_up(self, worker: SimulatedBody, body: SimulatedBody) -> bool:
        """Robots of a task with no one place, such as a swap, must let each other by."""
        entry = self._world.tasks.entries.get(body.task or "")
        must_yield = entry is not None and worker.task == body.task and entry.place is None
        return worker.id in self._working and not must_yield

    def _is_hemmed_in(self, body: SimulatedBody, grid: "_Grid") -> bool:
        reach = _PRESSED * self._hindrances.keep_out
        return self._world.invariants.floor is not None or any(
            other is not body and math.dist(other.position, body.position) < reach
            for other in grid.near(body.position)
        )

    def _is_at_work(self, body: SimulatedBody) -> bool:
        world = self._world
        if body.id in world.body_faults.acting or world.shipments.is_performing(body):
            return True
        if (entry := world.tasks.entries.get(body.task or "")) is None:
            # The world cannot tell where the work is of a task that somebody else publishes.
            return world.shipments.of(body) is None
        if entry.dynamics.expects_travel(body):
            return False
        self.posts.append(body.position)
        return True

    def _is_in_a_team(self, body: SimulatedBody) -> bool:
        shipment = self._world.shipments.of(body)
        return shipment is not None and shipment.job.team > 1

    def _teams_at_the_stops_of(self, body: SimulatedBody) -> list[SimulatedBody]:
        """A robot keeps well clear of a stop that a team is using."""
        shipments = self._world.shipments
        if not shipments.ledger.has_teams or (own := shipments.of(body)) is None:
            return []
        return [
            other
            for other in self._hindrances.able.values()
            if (theirs := shipments.of(other))
            and theirs.job.team > 1
            and any(
                math.dist((a.x, a.y), (b.x, b.y)) < shipments.team_reach(theirs.job)
                for a, b in product(own.job.stops, theirs.job.stops)
            )
        ]

    def _has_a_way(self, body: SimulatedBody) -> bool:
        """Whether the places of its work are free, and a route leads to each."""
        world, hindrances = self._world, self._hindrances
        if (shipment := world.shipments.of(body)) is not None:
            places = [((stop.x, stop.y), stop.tolerance) for stop in shipment.job.stops]
        else:
            marks = world.tasks.entries[body.task or ""].dynamics.marks()
            places = [(mark.position, math.inf) for mark in marks]
        return all(
            not hindrances.is_covered(place) and hindrances.has_route(body, place, tolerance)
            for place, tolerance in places
        )


class _Grid:
    """Finds the bodies within `reach` of a place."""

    def __init__(self, bodies: Iterable[SimulatedBody], reach: float) -> None:
        self.reach = reach
        self._cells = defaultdict[tuple[float, float], list[SimulatedBody]](list)
        for body in bodies:
            self._cells[body.position[0] // reach, body.position[1] // reach].append(body)

    def near(self, place: Point) -> list[SimulatedBody]:
        reach, cells = self.reach, self._cells
        column, row = place[0] // reach, place[1] // reach
        return [
            body
            for x in (column - 1, column, column + 1)
            for y in (row - 1, row, row + 1)
            for body in cells.get((x, y), ())
            if math.dist(body.position, place) <= reach
        ]
