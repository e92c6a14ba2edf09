"""Where a route meets the ways of others, and who must then do something about it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...routes.prices import Numbers, Points
from ...routes.route import Route
from ..space.reservations import Rank
from .others import RESTING, Other, box_of

# A robot passes ahead of one that outranks it only with so many seconds in hand.
_AHEAD_SECONDS = 0.3
# One that comes this much later is not held up.
BEHIND_SECONDS = 2.5
# A robot that leads another carries its rank once that one is this close behind.
_NOTICE_SECONDS = 2.5


@dataclass(slots=True)
class Conflicts:
    """Indices are those of the route's points.

    Attributes:
        limit: The last point short of the way of `first`, which outranks the robot.
        obstruction: The last point short of something that will not make way, and that thing.
        pusher: The robot of the highest rank whose way the robot is in already.
        cornered_by: The same, of those whose way it would not get out of by driving on.
        avoidable: Whether another route might save a wait.
    """

    limit: int
    first: Other | None = None
    obstruction: tuple[int, Other] | None = None
    pusher: Other | None = None
    cornered_by: Other | None = None
    avoidable: bool = False


class Outlook:
    """The stretch of `route` up to the point `end`. The robot cannot stop before `commit`."""

    def __init__(self, route: Route, commit: int, end: int, max_speed: float) -> None:
        self._index, self._commit, self._end = route.index, commit - route.index, end
        self._whole = route.array[route.index :].copy()
        self._whole[0] = complex(*route.start)
        self._points: Points = self._whole[: end - route.index + 1]
        along = np.array(route.along[route.index : end + 1])
        self._box = box_of(route.up_to(end))
        self._times: Numbers = np.maximum(along - route.travelled, 0.0) / max_speed

    def conflicts(
        self, others: Sequence[Other], order: tuple[Rank, str], pushed: bool
    ) -> Conflicts:
        """A robot that is `pushed` does not wait for one that is itself waiting, maybe for it."""
        found = Conflicts(self._index + len(self._whole) - 1)
        for other in others:
            if other.obstructs is not None:
                index = self.last_short_of(other.points, other.apart)
                if index is not None and (not found.obstruction or index < found.obstruction[0]):
                    found.obstruction = index, other
            elif not self._is_near(other):
                continue
            elif other.order < order:
                self._meet(other, found, waits=not (pushed and other.held == 1))
            elif other.rank[0] == RESTING and not found.avoidable:
                found.avoidable = np.abs(self._points - other.points[0]).min() < other.apart
        return found

    def last_short_of(self, points: Points, apart: float) -> int | None:
        """None if the route comes no nearer to the points than `apart`, or than it is now."""
        nearest = np.abs(self._whole[:, None] - points).min(1)
        hits = nearest < min(apart, 0.99 * nearest[0])
        return self._index + int(hits.argmax()) - 1 if hits.any() else None

    def _is_near(self, other: Other) -> bool:
        (left, bottom, right, top), (west, south, east, north) = self._box, other.box
        return max(left - east, west - right, bottom - north, south - top) < other.apart

    def _meet(self, other: Other, found: Conflicts, waits: bool) -> None:
        gaps = np.abs(self._points[:, None] - other.points)
        if gaps.min() >= other.apart:
            return
        close = gaps < other.apart
        inside: list[bool] = [*(gaps.min(1) < other.apart).tolist(), False]
        size, commit = len(gaps), self._commit
        lags: list[float] = (self._times - other.times[close.argmax(1)]).tolist()
        start = 0
        while start < size:
            if not inside[start]:
                start += 1
                continue
            stop = inside.index(False, start)
            worst = max(lags[start:stop])
            if stop > commit >= start and self._is_in_its_way(
                other, gaps, start, stop, worst, found
            ):
                pass
            elif waits and worst > -_AHEAD_SECONDS and stop > commit:
                if (limit := self._index + max(start - 1, commit)) < found.limit:
                    found.limit, found.first = limit, other
                stands = other.times[-1] < _NOTICE_SECONDS and close[start:stop, -1].any()
                meets = min(lags[start:stop]) < BEHIND_SECONDS and _opposed(gaps, start, stop)
                found.avoidable = found.avoidable or bool(stands) or meets
                return
            start = stop

    def _is_in_its_way(
        self, other: Other, gaps: Numbers, start: int, stop: int, worst: float, found: Conflicts
    ) -> bool:
        """For a run of points in the other's way that includes where the robot can first stop."""
        here, held = gaps[self._commit], other.held
        ahead = here[held:] < np.minimum(other.apart, here[0])
        if not ahead.any():
            return False  # It is behind the other, which it can wait for.
        due = other.times[held + int(ahead.argmax())] < _NOTICE_SECONDS
        to_held = gaps[:, :held].min(1)
        touches = to_held[self._commit : stop].min() < min(
            other.apart, 0.99 * to_held[self._commit]
        )
        late = worst > -_AHEAD_SECONDS
        rests = self._commit == len(gaps) - 1
        cornered = bool(touches or (late and _opposed(gaps, start, stop)) or rests)
        if (cornered or due) and (found.pusher is None or other.order < found.pusher.order):
            found.pusher = other
        if cornered and (found.cornered_by is None or other.order < found.cornered_by.order):
            found.cornered_by = other
        found.avoidable = found.avoidable or (cornered and not rests)
        return True


def _opposed(gaps: Numbers, start: int, stop: int) -> bool:
    """Whether the robot goes against the other's direction from the point `start` to `stop`."""
    return int(gaps[stop - 1].argmin()) < int(gaps[start].argmin()) - 1
