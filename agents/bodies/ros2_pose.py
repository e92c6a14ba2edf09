"""Poses in the plane, and the correction of drifting odometry by a localiser such as AMCL."""

import math
from bisect import bisect
from collections import deque
from typing import NamedTuple

from ...broker.geometry import Point

# A localiser's pose is as old as the scan that it came from. At 100 Hz this covers 10 s.
_HISTORY_SAMPLES = 1000


class Pose(NamedTuple):
    """A frame that lies at `place` and is turned by `yaw`."""

    place: Point = (0.0, 0.0)
    yaw: float = 0.0

    def placed(self, point: Point) -> Point:
        """`point`, which is given in this frame."""
        (x, y), cos, sin = point, math.cos(self.yaw), math.sin(self.yaw)
        return self.place[0] + x * cos - y * sin, self.place[1] + x * sin + y * cos

    def compose(self, inner: "Pose") -> "Pose":
        return Pose(self.placed(inner.place), self.yaw + inner.yaw)

    def inverse(self) -> "Pose":
        x, y = Pose(yaw=-self.yaw).placed(self.place)
        return Pose((-x, -y), -self.yaw)


class Correction:
    """Where the odometry's origin lies on the map, which is what ROS calls map → odom.

    Stamps are seconds on the base's clock, or None if a publisher gives none.
    """

    def __init__(self) -> None:
        self.origin: Pose | None = None
        self._history = deque[tuple[float, Pose]](maxlen=_HISTORY_SAMPLES)
        self._corrected_at: Point = (0.0, 0.0)
        self._early: tuple[float | None, Pose] | None = None

    @property
    def uncorrected_metres(self) -> float:
        """How far the base is from where the last pose found it."""
        return math.dist(self._history[-1][1].place, self._corrected_at)

    def take_odometry(self, stamp: float | None, pose: Pose) -> None:
        if stamp is None or (self._history and stamp <= self._history[-1][0]):
            self._history.clear()  # The clock was set back, as when a simulation restarts.
        self._history.append((stamp or 0.0, pose))
        if early := self._early:
            self._early = None
            self.take_pose(*early)

    def take_pose(self, stamp: float | None, pose: Pose) -> None:
        if not self._history:
            self._early = stamp, pose
            return
        then = self._odometry_at(math.inf if stamp is None else stamp)
        self.origin, self._corrected_at = pose.compose(then.inverse()), then.place

    def _odometry_at(self, stamp: float) -> Pose:
        history = self._history
        after = bisect(history, stamp, key=lambda sample: sample[0])
        if after in (0, len(history)):
            return history[max(after - 1, 0)][1]
        (start, first), (end, second) = history[after - 1], history[after]
        share, ((x, y), yaw) = (stamp - start) / (end - start), first
        place = x + share * (second.place[0] - x), y + share * (second.place[1] - y)
        return Pose(place, yaw + share * math.remainder(second.yaw - yaw, math.tau))
