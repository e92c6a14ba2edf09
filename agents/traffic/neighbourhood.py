"""The robots within range that reserve space: hearing them, forgetting them, and what they mean."""

import math

from msgspec.structs import replace

from ...broker.causes import Cause
from ...broker.geometry import Point
from ...broker.messages import Sense, State
from ...broker.node import Post
from ...broker.topics import STATE
from ..fleet.peers import Peers
from ..fleet.view import Fleet
from ..motion.floor_driver import FloorDriver
from ..progress.reason import Reason
from ..routes.lines import from_segment
from .priority.others import LASTING_METRES, Other, from_reservation, thing, waiting_for
from .priority.queues import THERE
from .space.echoes import SILENT_BEATS
from .space.reservations import Reservations, plan_metres

# In the lengths of plans. Two robots hear each other for a while before their plans can meet.
_RANGE = 2.5
# A robot that stays for one of these causes may never go on.
_FAULTS = {Cause.BLOCKED, Cause.GAVE_UP, Cause.NO_SENSING, Cause.STOPPED}


class Neighbourhood:
    """`time` runs at the body's pace, and `now` on the robot's own clock."""

    def __init__(self, fleet: Fleet, driver: FloorDriver, reservations: Reservations) -> None:
        self._fleet, self._driver, self._reservations = fleet, driver, reservations
        motion, floor = driver.motion, driver.router.floor
        widest = driver.radius + max(motion.widest - driver.safety.separation, 0.0) / 2
        self._fit(motion.top_speed, widest)
        self._side = max(floor.width, floor.height) * floor.resolution
        self._states: dict[str, State] = {}
        self._staying_since: dict[str, float] = {}
        self._fetched_at = self._losses = 0

    def hear(self, robot: str, state: State, time: float) -> None:
        theirs, reservations = state.reservation, self._reservations
        if theirs is None or not reservations.plan:
            return
        known = reservations.neighbours.get(robot)
        if robot == self._fleet.robot:
            reservations.hear(robot, theirs, time)
        elif known is None or known.latest.number < theirs.number:
            if theirs.max_speed > self._fastest or (theirs.held and theirs.radius > self._widest):
                # It is faster or wider than any that the robot was told of.
                self._fit(max(self._fastest, theirs.max_speed), max(self._widest, theirs.radius))
            if math.dist(theirs.path[0], reservations.plan[0]) <= self._range:
                reservations.hear(robot, theirs, time)
                self._states[robot] = state
            elif known is not None:
                self._forget(robot)

    def follow(self, position: Point, time: float, now: float, posts: list[Post]) -> None:
        """A few times a second: subscribe to the states within range, and forget who has gone."""
        fleet, reservations = self._fleet, self._reservations
        # On a small floor, to hear everybody is cheaper than to follow the cells around.
        reach = 1e6 if self._side <= 2.5 * self._range else min(self._range, 1e6)
        if fleet.peers is not None:
            fleet.peers.reserve_within(reach)
            self._follow_peers(fleet.peers, time, now, posts)
            return
        # A simulated body sees a silent one for itself, and the world may take that away.
        for robot, neighbour in [*reservations.neighbours.items()]:
            if reservations.is_silent(neighbour):
                self._forget(robot)
        fleet.subscriptions.set("states", fleet.topics.around(STATE, position, 1.05 * reach))

    def others(self, time: float) -> list[Other]:
        reservations, piece, others = self._reservations, self._driver.shape.piece, list[Other]()
        for robot, neighbour in reservations.neighbours.items():
            theirs = neighbour.latest
            other = from_reservation(robot, theirs, reservations.radius, piece)
            if theirs.stays or reservations.is_silent(neighbour):
                other = self._standing(other, max(theirs.planned, theirs.asked, 1), time)
            else:
                self._staying_since.pop(robot, None)
                other.waits_for = self._states[robot].waits_for if theirs.asked == 1 else None
            others.append(other)
        return others

    def reason_for(self, robot: str) -> Reason:
        """Why a neighbour that is in the robot's way holds it up."""
        if (neighbour := self._reservations.neighbours.get(robot)) is not None:
            if self._reservations.is_silent(neighbour):
                return Reason(Cause.BLOCKED, f"{robot} is in its way, and is silent", robot)
            if neighbour.latest.stays and self._states[robot].cause in _FAULTS:
                return Reason(Cause.BLOCKED, f"{robot} is in its way, and cannot move", robot)
        return waiting_for(robot)

    def without_reserved(self, sense: Sense) -> Sense:
        """The filter need not see a body that is inside a held stretch."""
        kept = [index for index, place in enumerate(sense.neighbours) if not self._is_held(place)]
        if len(kept) == len(sense.neighbours):
            return sense
        unyielding = tuple(kept.index(index) for index in sense.unyielding if index in kept)
        return replace(sense, neighbours=[sense.neighbours[n] for n in kept], unyielding=unyielding)

    def _is_held(self, place: Point) -> bool:
        for neighbour in self._reservations.neighbours.values():
            theirs = neighbour.latest
            if math.dist(place, theirs.path[0]) > self._range / 4:
                continue
            room, before = theirs.radius / 3 + self._driver.motion.noise, theirs.path[0]
            for point in theirs.path[: max(theirs.held, 1)]:
                if from_segment(place, before, point) <= room:
                    return True
                before = point
        return False

    def _standing(self, other: Other, planned: int, time: float) -> Other:
        """The longer a live robot has stood, the longer a way round it is worth."""
        reason, price = self.reason_for(other.robot), LASTING_METRES
        if reason.cause is Cause.BLOCKED:
            return thing(other.points[:planned], other.apart, reason, price)
        stood = time - self._staying_since.setdefault(other.robot, time)
        # In steps that double, since each new price may cost a new field.
        price = min(
            2 * other.apart + self._driver.max_speed * 2 ** int(stood).bit_length() / 4, price
        )
        standing = thing(other.points[:planned], other.apart, reason, price)
        if other.turn == THERE:  # Any other has lost its turn.
            standing.goal, standing.turn = other.goal, other.turn
        return standing

    def _follow_peers(self, peers: Peers, time: float, now: float, posts: list[Post]) -> None:
        """A real body that is silent stays, until `peers` knows it to be gone."""
        reservations, echoes = self._reservations, self._reservations.echoes
        # What was retained may have been lost too, or may have changed during a long gap.
        due = echoes.beats >= self._fetched_at + SILENT_BEATS or echoes.since >= self._fetched_at
        if due and echoes.losses > self._losses:
            self._losses, self._fetched_at = echoes.losses, echoes.beats + 1
            peers.fetch_again(self._fleet.subscriptions)
        else:
            peers.tidy(self._fleet.subscriptions, now, posts)
        known = peers.reservations()
        for robot in reservations.neighbours.keys() - known.keys():
            self._forget(robot)
        here = reservations.plan[0] if reservations.plan else (math.inf, math.inf)
        for robot, theirs in known.items():
            if (
                robot not in reservations.neighbours
                and math.dist(theirs.path[0], here) <= self._range
            ):
                self.hear(robot, State(reservation=theirs), time)

    def _forget(self, robot: str) -> None:
        for known in (self._reservations.neighbours, self._states, self._staying_since):
            known.pop(robot, None)

    def _fit(self, fastest: float, widest: float) -> None:
        self._fastest, self._widest = fastest, widest
        self._range = _RANGE * plan_metres(fastest, widest) + 2 * widest
