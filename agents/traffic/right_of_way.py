"""Who goes first. The robot that has been held up longest does, and lends its rank to those that
make way for it, so that they can ask the same of others. docs/floors.md has the rules.
"""

import math
import zlib
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

from ...broker.geometry import Point
from ...broker.messages import Passage
from .course import Course, Disc, offset
from .refuges import Surroundings, make_way, room, spare_room

_REPEAT_SECONDS, _HEED_SECONDS, _ASK_SECONDS, _THINK_SECONDS = 0.4, 1.3, 1.2, 0.25
_TRY_SECONDS = 2.0
_MOST_BEHALF, _MOST_POINTS = 8, 32
# A rank is a time, less this in a single lane, and plus this while the robot's goal is taken.
_CLASS = 1e10
_JUST_BEFORE = 1e-3
# Lengths in clearances.
_ASK_FOR, _HEED_WITHIN, _CLOSE = 12.0, 6.0, 2.5
_LOOK_AHEAD = (0, 0.7, 1.4, 2.1, 2.8, 3.5)


class Standpoint(NamedTuple):
    """The robot now. `own` is its course to its `goal`; None if it has none or is there."""

    time: float
    position: Point
    goal: Point | None
    own: Course | None
    hindered: bool
    stuck: bool
    neighbours: Sequence[Point]


class RightOfWay:
    """Call `hear` with each passage, `decide` on each step, and publish what `passage` returns.

    While it is `yielding` the robot follows `manoeuvre` in place of its own course, or stands.
    """

    def __init__(
        self,
        robot: str,
        clearance: float,
        make_course: Callable[[list[Point], Sequence[Disc]], Course],
        is_single_lane: Callable[[Point, Point], bool],
    ) -> None:
        self.yielding = self.queueing = False
        self.manoeuvre: Course | None = None
        self._robot, self.clearance = robot, clearance
        self._make_course, self._is_single_lane = make_course, is_single_lane
        self._in_a_lane = False
        # The first steps of manoeuvres that led nowhere, and when the present one last got on.
        self._in_vain: list[Disc] = []
        self._tried_at = 0.0
        self._heard: dict[str, tuple[Passage, float]] = {}
        self._since: float | None = None
        self._tie_break = zlib.crc32(robot.encode()) / 2**32 / 20
        # While it yields: the rank that it carries and for whom, and its own at the start.
        self._carried, self._rank_before = 0.0, math.inf
        self._behalf: tuple[str, ...] = ()
        self._escaping = self._asking = False
        self._escaped_for: tuple[str, ...] = ()
        self._ask_until = self._repeat_at = self._think_at = self._hold_until = -math.inf

    @property
    def is_quiet(self) -> bool:
        """Whether there is nothing to decide or to say, unless the robot is hindered."""
        return not (self._heard or self.yielding or self._asking)

    @property
    def speakers(self) -> list[Point]:
        """Where the robots are that have lately been heard, and so are alive."""
        return [passage.path[0] for passage, _ in self._heard.values()]

    def start_afresh(self) -> None:
        """With a new goal, or when going first has led nowhere: go to the back."""
        self._since, self.queueing = None, False
        if self._escaping:
            self._stop_yielding()

    def hear(self, robot: str, passage: Passage, position: Point, time: float) -> None:
        reach = _HEED_WITHIN * max(self.clearance, passage.clearance)
        if passage.path and (
            self._robot in passage.behalf or offset(passage.path, position)[0] < reach
        ):
            if robot not in self._heard:
                self._think_at = -math.inf
            self._heard[robot] = passage, time
        elif self._heard.pop(robot, None):
            self._think_at = -math.inf

    def decide(
        self,
        now: Standpoint,
        fleet_time: float,
        firm: bool,
        around: Callable[[], Surroundings],
    ) -> None:
        """A `firm` robot is at work that it cannot leave."""
        time = now.time
        if now.hindered:
            self._ask_until = time + _ASK_SECONDS
        if now.own is not None and self._since is None and (now.hindered or self.yielding):
            self._since, self._think_at = fleet_time + self._tie_break, -math.inf
        if firm:
            self._stop_yielding()
        if time < self._think_at:
            return
        self._think_at = time + _THINK_SECONDS
        self._heard = {r: it for r, it in self._heard.items() if time < it[1] + _HEED_SECONDS}
        if any(self._robot in passage.behalf for passage, _ in self._heard.values()):
            self._ask_until = time + _ASK_SECONDS
        self.queueing = self._is_queueing(now)
        if now.own is not None and not self.yielding:
            here, near, far = self._spots(now.position, now.own, (0, 0.5, 1))
            self._in_a_lane = self._is_single_lane(here, near) or self._is_single_lane(near, far)
        if firm:
            return
        rank = self._rank(now, fleet_time)
        if conflicts := self._conflicts(now, rank):
            self._give_way(now, conflicts, rank, around)
        elif not self._escaping and time >= self._hold_until:
            self._stop_yielding()

    def arrive(self, time: float) -> None:
        """The manoeuvre is over. Out of a dead end, the other robot needs a moment to speak."""
        if self._escaping:
            self._hold_until, self._behalf = time + _HEED_SECONDS, self._escaped_for
            self._carried += _JUST_BEFORE
        self.manoeuvre, self._escaping, self._repeat_at = None, False, -math.inf

    def passage(self, now: Standpoint, fleet_time: float) -> Passage | None:
        asks = self.yielding or (now.own is not None and now.time < self._ask_until)
        if asks == self._asking and (not asks or now.time < self._repeat_at):
            return None
        self._asking, self._repeat_at = asks, now.time + _REPEAT_SECONDS
        if not asks:
            return Passage()
        course, length = self.manoeuvre if self.yielding else now.own, _ASK_FOR * self.clearance
        line = course.ahead(now.position, length)[:_MOST_POINTS] if course else [now.position]
        return Passage(
            path=tuple((round(x, 3), round(y, 3)) for x, y in line),
            clearance=self.clearance,
            rank=self._carried if self.yielding else self._rank(now, fleet_time),
            behalf=self._behalf,
            ends=not self.yielding and line[-1] == now.goal,
        )

    def fall_silent(self) -> Passage | None:
        """In place of `decide` and `passage`, if it cannot move. Others then go round it."""
        asked, self._asking = self._asking, False
        self._stop_yielding()
        self.start_afresh()
        return Passage() if asked else None

    def _rank(self, now: Standpoint, fleet_time: float) -> float:
        if self._escaping:
            return self._carried
        if now.own is None or (self.yielding and self._rank_before == math.inf):
            return math.inf
        since = fleet_time + self._tie_break if self._since is None else self._since
        return since + _CLASS * (1 if self.queueing else -self._in_a_lane)

    def _is_queueing(self, now: Standpoint) -> bool:
        goal, clearance = now.goal, self.clearance
        if (
            goal is None
            or now.own is None
            or now.own.remaining(now.position) > _ASK_FOR * clearance
        ):
            return False
        return any(math.dist(other, goal) < clearance for other in now.neighbours) or any(
            passage.ends and passage.rank >= _CLASS and self._shares_goal(passage, goal)
            for passage, _ in self._heard.values()
        )

    def _shares_goal(self, passage: Passage, goal: Point) -> bool:
        return math.dist(passage.path[-1], goal) < max(self.clearance, passage.clearance)

    def _spots(self, position: Point, course: Course, clearances: Sequence[float]) -> list[Point]:
        return [
            course.ahead(position, n * self.clearance)[-1] if n else position for n in clearances
        ]

    def _conflicts(self, now: Standpoint, rank: float) -> list[tuple[str, Passage]]:
        """The higher claims that the robot must heed. Highest first."""
        claims = [
            (robot, passage)
            for robot, (passage, _) in self._heard.items()
            if passage.rank < rank
            and len(passage.path) > 1
            and len(passage.behalf) < _MOST_BEHALF
            and self._robot not in passage.behalf
        ]
        course = self.manoeuvre if self._escaping else now.own
        if claims and course is not None:
            spots = self._spots(now.position, course, _LOOK_AHEAD)
            claims = [it for it in claims if self._must_wait(now, spots, it[1])]
        else:
            claims = [it for it in claims if self._must_move(now, it[1])]
        return sorted(claims, key=lambda it: (it[1].rank, len(it[1].behalf), it[0]))

    def _must_move(self, now: Standpoint, passage: Passage) -> bool:
        """For a robot at rest. One that has reached its goal keeps it from others that want it."""
        keeps = now.goal is not None and passage.ends and self._shares_goal(passage, now.goal)
        return not keeps and room(passage, now.position, self.clearance) < 1

    def _must_wait(self, now: Standpoint, spots: list[Point], passage: Passage) -> bool:
        """For a robot on its way through `spots`. Where there is room, robots just steer past."""
        apart = math.dist(now.position, passage.path[0]) / self.clearance
        face_to_face = apart < _CLOSE and (now.stuck or self.yielding)
        if face_to_face and any(room(passage, spot, self.clearance) < 1 for spot in spots[:2]):
            return True
        if apart > _HEED_WITHIN and not self.yielding:
            return False  # It may well be through before the other comes.
        for spot, onward in pairwise(spots):
            distance, (dx, dy) = offset(passage.path, spot)
            if distance < self.clearance and self._is_single_lane(spot, onward):
                against = (onward[0] - spot[0]) * dx + (onward[1] - spot[1]) * dy < 0
                # Having come out of a dead end, it goes back only behind the other.
                return against or bool(self._escaped_for)
        return False

    def _give_way(
        self,
        now: Standpoint,
        conflicts: list[tuple[str, Passage]],
        rank: float,
        around: Callable[[], Surroundings],
    ) -> None:
        blocked = [it for it in conflicts if room(it[1], now.position, self.clearance) < 1]
        robot, first = (blocked or conflicts)[0]
        lines = [passage for _, passage in conflicts if passage.rank <= first.rank]
        if not self.yielding:
            self._rank_before, self._tried_at = rank, now.time
        if self._escaping:
            self.manoeuvre, self._escaping = None, False
        behalf = (*first.behalf, robot)
        if not self.yielding or behalf != self._behalf:
            self._repeat_at = -math.inf
        self.yielding, self._carried, self._behalf = True, first.rank, behalf
        if not now.stuck:
            self._tried_at = now.time
        if (manoeuvre := self.manoeuvre) is not None:
            if now.time > self._tried_at + _TRY_SECONDS:
                self._in_vain.append(
                    (self._spots(now.position, manoeuvre, [1])[0], self.clearance / 2)
                )
                self._tried_at, self.manoeuvre = now.time, None
            elif spare_room(lines, self.clearance, manoeuvre.points[-1]) < 1:
                self.manoeuvre = None
        if blocked and self.manoeuvre is None:
            self._plan_manoeuvre(now, around(), first, lines)

    def _plan_manoeuvre(
        self, now: Standpoint, place: Surroundings, first: Passage, lines: list[Passage]
    ) -> None:
        onward = now.own.ahead(now.position, _ASK_FOR * self.clearance) if now.own else []
        found = make_way(place, first, lines, now.goal, onward, self._in_vain)
        if found is None:
            self._stop_yielding()  # Its silence tells the other to look for another way.
            return
        self.manoeuvre, self._escaping = self._make_course(found.points, found.discs), found.escapes
        if found.escapes:
            since = first.rank % _CLASS
            self._escaped_for, self._behalf, self._repeat_at = self._behalf, (), -math.inf
            self._carried = since - _CLASS - _JUST_BEFORE
            # Once it is out, the other goes in first.
            self._since = max(self._since or 0.0, since + _JUST_BEFORE)

    def _stop_yielding(self) -> None:
        if self.yielding:
            self._repeat_at, self._ask_until = -math.inf, self._think_at + _ASK_SECONDS
        self.yielding = self._escaping = False
        self.manoeuvre, self._behalf, self._escaped_for, self._in_vain = None, (), (), []
