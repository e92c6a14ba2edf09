"""One robot's part in one job: its stops in turn, in step with its mates."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from ....broker.causes import Cause
from ....broker.geometry import Point
from ....broker.jobs.rules import Key
from ....broker.messages import Job, JobStep, Motion, Perform, Record, Sense, Stop
from ...progress.reason import Reason
from ..navigation import Navigation
from .formation import (
    APPROACHING,
    ARRIVED,
    COMMITTED,
    abreast,
    out_of_the_way,
    place_at,
    stands_at_a_stop,
)


@dataclass
class StopSequence:
    """From `COMMITTED` on, an even `stage` is at a stop and an odd one has performed it.

    A robot leaves a stage only when all its mates have reached it. `error` is that of an action.
    """

    key: Key
    job: Job
    robot: str
    members: tuple[str, ...]
    token: str
    stage: int = APPROACHING
    begun: bool = False
    order: Perform | None = None
    error: str | None = None
    reason: Reason | None = None
    step: JobStep | None = None
    _last_position: Point = field(default=(math.inf, math.inf))

    @property
    def name(self) -> str:
        return self.key[0]

    @property
    def index(self) -> int:
        """Of the stop that it is at, or heads for."""
        return min(self.performed, len(self.job.stops) - 1)

    @property
    def stop(self) -> Stop:
        return self.job.stops[self.index]

    @property
    def performed(self) -> int:
        """How many stops are complete."""
        return max(self.stage - 1, 0) // 2

    @property
    def is_on_last_leg(self) -> bool:
        return self.stage == 2 * len(self.job.stops) - 1

    @property
    def is_at_work(self) -> bool:
        """Whether it stands at a stop to perform there."""
        if self.stage < COMMITTED:
            return self.stage == ARRIVED and self.job.team == 1
        return self.step is not None and stands_at_a_stop(self.step)

    def commit(self) -> None:
        self.stage = COMMITTED

    def begin(self) -> None:
        """The job is the robot's own, so it may perform."""
        self.begun = True

    def mates(self, records: Mapping[str, Record]) -> list[JobStep]:
        """Those of the others that are heard to be on this job."""
        if len(self.members) == 1:
            return []
        heard = (records.get(name) for name in self.members if name != self.robot)
        return [one.job for one in heard if one and one.task == self.name and one.job]

    def all_reached(self, stage: int, records: Mapping[str, Record]) -> bool:
        ready = [mate for mate in self.mates(records) if mate.stage >= stage]
        return self.stage >= stage and len(ready) == self.job.team - 1

    def is_complete(self, records: Mapping[str, Record]) -> bool:
        return self.all_reached(2 * len(self.job.stops) + 1, records)

    def advance(
        self, sense: Sense, records: Mapping[str, Record], navigation: Navigation, speed: float
    ) -> Point | None:
        """One step. Returns where to head."""
        self.reason = None
        position, noise = sense.position, navigation.motion.noise
        slow = self._is_slow(sense, navigation.motion)
        at_a_stop = self.stage >= COMMITTED and self.stage % 2 == 0
        if at_a_stop and self.order is None and self.error is None:
            place = place_at(self.stop, self.robot, self.members, navigation)
            off = math.dist(position, place)
            away = off > max(self.stop.tolerance, 2 * noise) + 2 * noise
            if away or (self.step is not None and self.step.remaining):
                # It made way for another just as it arrived, and must come to rest there again.
                back = not away and slow
                self._note(position, 0.0 if back else max(off, 1e-9))
                return None if back else place
        if self.begun and self.stage % 2 == 0 and self.error is None:
            self._perform(sense, records)
        stop = self.stop
        place = place_at(stop, self.robot, self.members, navigation)
        there = math.dist(position, place) <= max(stop.tolerance, 2 * noise)
        if self.stage >= COMMITTED and (
            self.stage % 2 == 0 or self.stage > 2 * len(self.job.stops)
        ):
            self._note(position, 0.0)
            return None
        step = self._note(position, 0.0 if there else navigation.remaining(position, place))
        if self.stage > COMMITTED and not self.all_reached(self.stage, records):
            self.reason = Reason(Cause.WAITING, "its team has not finished at the last stop")
            return None
        if records and (aside := out_of_the_way(step, self.name, records, navigation)) is not None:
            self.reason = Reason(Cause.WAITING, "a team is using its stop")
            self.stage = APPROACHING if self.stage == ARRIVED else self.stage
            # On a floor the team asks for the room that it needs.
            return None if navigation.floor else aside
        if self.stage == ARRIVED:
            self.stage = ARRIVED if there else APPROACHING
            return place
        mates = self.mates(records)
        # A member of a team has arrived only with its mates, so until then it can still give way.
        assembled = (
            self.stage < COMMITTED
            or sum(mate.remaining == 0 or mate.stage > self.stage for mate in mates)
            == len(self.members) - 1
        )
        if there and assembled and slow:
            self.stage += 1
            self._note(position, 0.0)
            return place if self.stage == ARRIVED else None
        return abreast(step, place, mates, speed, navigation) if mates and self.begun else place

    def _is_slow(self, sense: Sense, motion: Motion) -> bool:
        """Noise can hide a brisk step, so a sensed velocity is the better guide."""
        last, self._last_position = self._last_position, sense.position
        if sense.velocity is not None:
            return math.hypot(*sense.velocity) * motion.dt <= self.stop.tolerance / 4
        return math.dist(sense.position, last) <= max(self.stop.tolerance / 4, 2 * motion.noise)

    def _note(self, position: Point, remaining: float) -> JobStep:
        stop = self.stop
        self.step = JobStep(position, (stop.x, stop.y), remaining, self.stage, self.job.team)
        return self.step

    def _perform(self, sense: Sense, records: Mapping[str, Record]) -> None:
        order, done, action = self.order, sense.performed, self.stop.action
        if order is None and not self.all_reached(self.stage, records):
            self.reason = Reason(Cause.WAITING, "its team has not reached the stop")
        elif action is None:
            self.stage += 1
        elif order is None:
            self.order = Perform(f"{self.token}-{self.index}", self.name, self.index, action)
        elif done is None or done.token != order.token:
            self.reason = Reason(Cause.ACTING, action)
        elif done.error is not None:
            self.order, self.error = None, f"{action} failed at stop {self.index + 1}: {done.error}"
        else:
            self.order, self.stage = None, self.stage + 1
