"""The one judge of whether a robot is getting on: nearer to its goal, and moving as told."""

import math
from typing import NamedTuple

from ...broker.causes import Cause
from ...broker.geometry import Point
from ...broker.messages import Motion, Sense
from .reason import Reason

CHECK_SECONDS = 0.5
JAMMED = Reason(Cause.BLOCKED, "its body does not move as told")
NO_NEARER = Reason(Cause.BLOCKED, "it gets no nearer to its goal")
# Any other cause is a wait, which never counts towards giving up.
_FAULTS = {Cause.BLOCKED, Cause.NO_SENSING, Cause.STOPPED}
_PATIENCE_SECONDS, _JAM_SECONDS = 20.0, 5.0
# A heading that changes by this much shows a body that turns on the spot.
_TURN_RADIANS = 0.3


class Stall(NamedTuple):
    """The robot has got no nearer for `seconds`, not counting waits.

    `patience` is how long it may take a sound robot to get round something.
    """

    seconds: float
    patience: float
    reason: Reason
    jammed: bool


class ProgressMonitor:
    """Call `record` with each command, and `check` every `CHECK_SECONDS` of the body's time.

    A body is `jammed` if it was told to move without a break, and did not. That verdict holds until
    it moves, or for a while that grows each time, after which it may try again.
    """

    def __init__(self, motion: Motion, max_speed: float, clearance: float) -> None:
        self.jammed = False
        self._stride = min(motion.separation / 4, max_speed) + 2 * motion.noise
        self._patience = max(_PATIENCE_SECONDS, 20 * clearance / max_speed)
        self._commands: list[Point] = []
        # The list's own method, since this is called on every step.
        self.record = self._commands.append
        self._last: Sense | None = None
        self._remaining: float | None = None
        self._gain = self._stalled = 0.0
        self._cause = NO_NEARER
        # Where the body last showed that it moves, and what it has been told since.
        self._anchor: Sense | None = None
        self._told, self._told_seconds = (0.0, 0.0), 0.0
        self._jams, self._retry_at = 0, -math.inf

    def reset(self) -> None:
        """The robot has another goal, or its work is getting done where it is."""
        self._gain, self._stalled, self._cause = 0.0, 0.0, NO_NEARER

    def check(self, sense: Sense, remaining: float | None, reason: Reason | None) -> Stall | None:
        """`remaining` is the length of the way to the goal, if there is one.

        Returns a stall once it has lasted long enough to be worth telling.
        """
        last, self._last = self._last or sense, sense
        before, self._remaining = self._remaining, remaining
        # The body's clock stands still while it has no sensing, and may jump afterwards.
        seconds = min(abs(sense.time - last.time), 2 * CHECK_SECONDS)
        self._check_body(sense, seconds)
        self._commands.clear()
        if reason is not None and reason.cause in _FAULTS:
            self._cause = reason
            seconds = CHECK_SECONDS if reason.cause is Cause.NO_SENSING else seconds
        elif reason is not None or remaining is None:
            if reason is None and not self.jammed:
                self.reset()
            return Stall(self._stalled, self._patience, JAMMED, True) if self.jammed else None
        self._stalled += seconds
        if before is not None and remaining is not None and before != remaining:
            # A new route or goal changes the length at a stroke, which is neither gain nor loss.
            moved = math.dist(last.position, sense.position)
            self._gain += min(max(before - remaining, -moved), moved)
        if self._gain > self._stride:
            self.reset()
        if self.jammed:
            self._cause = JAMMED
        elif self._stalled < self._patience / 4:
            return None
        return Stall(self._stalled, self._patience, self._cause, self.jammed)

    def _check_body(self, sense: Sense, seconds: float) -> None:
        commands, anchor = self._commands, self._anchor
        if anchor is None or self._has_moved(anchor, sense):
            self._jams = 0
        elif not self.jammed:
            # A body with inertia need not get going between two stops.
            if commands and (0.0, 0.0) not in commands:
                share, (x, y) = seconds / len(commands), self._told
                all_vx, all_vy = zip(*commands, strict=True)
                self._told = x + share * sum(all_vx), y + share * sum(all_vy)
                self._told_seconds += seconds
            if self._told_seconds >= _JAM_SECONDS and math.hypot(*self._told) > 4 * self._stride:
                self.jammed, self._jams = True, min(self._jams + 1, 3)
                self._retry_at = sense.time + self._jams * _PATIENCE_SECONDS
            return
        elif sense.time < self._retry_at:
            return
        self.jammed, self._anchor, self._told, self._told_seconds = False, sense, (0.0, 0.0), 0.0

    def _has_moved(self, then: Sense, now: Sense) -> bool:
        if now.time < then.time or math.dist(then.position, now.position) > self._stride:
            return True
        if then.heading is None or now.heading is None:
            return False
        return abs(math.remainder(now.heading - then.heading, math.tau)) > _TURN_RADIANS
