"""Agreeing with neighbours on who holds which stretch of floor. It does no I/O.

A robot holds a piece of its plan only if the latest reservation of each neighbour
- does not plan to use it, and acknowledges a message since which the robot has planned it; or
- does not ask for it, and acknowledges a message since which the robot has asked for it.

docs/safety.md has the proof.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import NamedTuple, TypeAlias

from ....broker.geometry import Point
from ....broker.messages import Reservation
from ...routes.lines import between_segments
from .echoes import BEAT_SECONDS, SILENT_BEATS, Echoes

Rank: TypeAlias = tuple[int, float, int]

MOST_POINTS = 128
_PLAN_SECONDS, _PLAN_RADII = 4.5, 6.0
# A restarted robot skips this far beyond a number of its last life, to pass those still under way.
_LEAP = 2**20
# Of the radius. It is far below the slack that each radius has.
_ROUND_OFF = 1e-3


def plan_metres(max_speed: float, radius: float) -> float:
    """No robot's plan is longer, so one that is far enough away need not be asked."""
    return max(_PLAN_SECONDS * max_speed, _PLAN_RADII * radius)


class Announcement(NamedTuple):
    """What a reservation says that only matters to who goes first."""

    rank: Rank = (0, 0.0, 0)
    stays: bool = False
    goal: Point | None = None
    turn: float | None = None


@dataclass(slots=True)
class Neighbour:
    """`answered` is the beat at which it last acknowledged something new.

    Its plan is within `reach` of where it is.
    """

    latest: Reservation
    heard_at: float
    answered: int
    reach: float = 0.0


class Reservations:
    """One robot's side of the protocol. Piece k of the `plan` is the line to its point k.

    Attributes:
        asked, held: How many of the first points it asks for, and holds.
        blocker: The neighbour that keeps it from asking for more, or from holding it.
        awaits: The neighbours whose acknowledgements it lacks.
        urgent: Whether a neighbour needs the next message, or the robot needs it sent.
    """

    def __init__(self, robot: str, first_number: int, radius: float, max_speed: float) -> None:
        self.neighbours: dict[str, Neighbour] = {}
        self.echoes = Echoes()
        self.plan: list[Point] = []
        self.asked = self.held = 0
        self.blocker: str | None = None
        self.awaits: tuple[str, ...] = ()
        self.urgent = False
        self.number = first_number
        self.radius = radius
        self._robot, self._max_speed = robot, max_speed
        # For each piece, the number of the first message since which it has always been so.
        self._planned_since: list[int] = []
        self._asked_since: list[int] = []

    def hear(self, robot: str, reservation: Reservation, now: float) -> None:
        if robot == self._robot:
            self._pass_number(reservation.number)
            self.echoes.hear(reservation.number, now)
            return
        neighbour, ack = self.neighbours.get(robot), reservation.acks.get(self._robot, -1)
        if neighbour is None:
            neighbour = self.neighbours[robot] = Neighbour(reservation, now, self.echoes.beats)
        elif reservation.number > neighbour.latest.number:
            if ack > neighbour.latest.acks.get(self._robot, -1):
                neighbour.answered = self.echoes.beats
            neighbour.latest, neighbour.heard_at = reservation, now
        else:
            return
        neighbour.reach = reservation.radius + plan_metres(
            reservation.max_speed, reservation.radius
        )
        if ack > self.number:
            self._pass_number(ack)
        if self._robot in reservation.awaits:
            self.urgent = True

    def is_silent(self, neighbour: Neighbour) -> bool:
        """Such a robot keeps all of its plan, and its acknowledgement is done without."""
        echoes = self.echoes
        return echoes.beats >= max(neighbour.answered, echoes.since) + SILENT_BEATS

    def stand(self, position: Point, radius: float) -> None:
        """Hold nothing, and ask for the place where the body is."""
        self.plan, self.radius, self.asked, self.held = [position], radius, 1, 0
        self._planned_since, self._asked_since = [self.number + 1], [self.number + 1]
        self.urgent = True

    def release(self, count: int, start: Point) -> None:
        """Give up the first `count` points. The plan then begins at `start`, on a held piece."""
        del self.plan[:count], self._planned_since[:count], self._asked_since[:count]
        self.plan[0], self.asked, self.held = start, self.asked - count, self.held - count

    def cut(self, count: int) -> None:
        """Give up all but the first `count` points."""
        del self.plan[count:], self._planned_since[count:], self._asked_since[count:]
        self.asked, self.held = min(self.asked, count), min(self.held, count)

    def extend(self, points: Sequence[Point]) -> None:
        self.plan += points
        self._planned_since += [self.number + 1] * len(points)

    def ask(self, count: int, rank: Rank, now: float) -> None:
        """Ask for the first `count` points, and hold as many as the rule allows.

        It gives up the rest, and does not ask for what others hold or have first call on.
        """
        count, before = max(min(count, len(self.plan)), 1), (self.asked, self.held)
        self.held, self.blocker = min(self.held, count), None
        del self._asked_since[count:]
        awaits: list[str] = []
        for piece in range(self.held, count):
            if piece == len(self._asked_since):
                self._asked_since.append(self.number + 1)
            contenders = self._contenders(piece, rank, now)
            if isinstance(contenders, str):
                self.blocker = contenders
                del self._asked_since[max(piece, 1) :]
                break
            awaits += [robot for robot in contenders if robot not in awaits]
            echoed = self.echoes.has_listened and self.echoes.latest >= self._planned_since[piece]
            self.held += piece == self.held and echoed and not contenders
        self.asked, self.awaits = len(self._asked_since), tuple(sorted(awaits))
        self.urgent = self.urgent or (self.asked, self.held) != before

    def message(self, ahead: Sequence[Point], more: Announcement, now: float) -> Reservation:
        self.number, self.urgent = self.number + 1, False
        self.echoes.send(self.number, now)
        return Reservation(
            path=(*self.plan, *ahead),
            radius=self.radius,
            planned=len(self.plan),
            asked=self.asked,
            held=self.held,
            number=self.number,
            acks={robot: one.latest.number for robot, one in self.neighbours.items()},
            awaits=self.awaits,
            max_speed=self._max_speed,
            rank=more.rank,
            stays=more.stays,
            goal=more.goal,
            turn=more.turn,
        )

    def _contenders(self, piece: int, rank: Rank, now: float) -> list[str] | str:
        """The neighbours that have yet to agree to a piece; or one that will not."""
        start, end = self.plan[max(piece - 1, 0)], self.plan[piece]
        own_reach, contenders = self.radius + math.dist(start, end), list[str]()
        for robot, neighbour in self.neighbours.items():
            theirs = neighbour.latest
            travel = theirs.max_speed * (now - neighbour.heard_at + BEAT_SECONDS)
            if math.dist(end, theirs.path[0]) > own_reach + neighbour.reach + travel:
                continue
            overlap = self._first_overlap(start, end, theirs)
            if self.is_silent(neighbour):
                if overlap is not None:
                    return robot
            elif overlap is not None and overlap < max(theirs.asked, 1):
                if overlap < max(theirs.held, 1) or (theirs.rank, robot) < (rank, self._robot):
                    return robot
                contenders.append(robot)
            else:
                since = self._planned_since if overlap is None else self._asked_since
                if theirs.acks.get(self._robot, -1) < since[piece]:
                    contenders.append(robot)
        return contenders

    def _first_overlap(self, start: Point, end: Point, theirs: Reservation) -> int | None:
        """The first piece of a neighbour's plan that is too near the line."""
        path = theirs.path[: max(theirs.planned, theirs.asked, 1)]
        apart = self.radius + theirs.radius
        reach, before = apart + math.dist(start, end), path[0]
        longest = max(map(math.dist, path, path[1:])) if len(path) > 1 else 0.0
        if min(map(math.dist, path, repeat(end))) >= reach + longest:
            return None
        # Two that were put down too close may still move, but no closer.
        apart = min(apart, math.dist(self.plan[0], before) - _ROUND_OFF * self.radius)
        for piece, point in enumerate(path):
            if (
                math.dist(point, end) < reach + longest
                and between_segments(start, end, before, point) < apart
            ):
                return piece
            before = point
        return None

    def _pass_number(self, number: int) -> None:
        """A number that the robot has not used is of its last life, whose clock was ahead."""
        if number > self.number:
            self.number, self.urgent = min(number + _LEAP, 2**52), True
            self._planned_since = [self.number + 1] * len(self._planned_since)
            self._asked_since = [self.number + 1] * len(self._asked_since)
