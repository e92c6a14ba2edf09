"""The activity of a robot that has no work."""

import math
from collections.abc import Callable

from ...broker.geometry import Disc, Point
from ...broker.messages import Sense
from .activity import Activity, Intent

# Idle robots stop this far into the idle place, and leave its rim to those who deliver.
_REST_DEPTH = 0.6


class Idling(Activity):
    """It heads for its `next_stop` if it expects a job, and else rests in the idle `place`."""

    def __init__(
        self, place: Callable[[], Disc | None], next_stop: Callable[[float], Point | None]
    ) -> None:
        self._place = place
        self._next_stop = next_stop

    def step(self, sense: Sense, now: float) -> Intent:
        if sense.busy:
            return Intent(holds_position=True)
        if (stop := self._next_stop(now)) is not None:
            return Intent(stop)
        place = self._place()
        if place is None or math.dist(sense.position, place.centre) <= _REST_DEPTH * place.radius:
            return Intent()
        return Intent(place.centre)

    def is_productive(self, sense: Sense) -> bool:
        return True
