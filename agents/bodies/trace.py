"""What a body's positions over time say of its speed and its brakes."""

import math
from statistics import fmean, linear_regression
from typing import NamedTuple

from ...broker.geometry import Point

_FIT_STEPS = 200


class Stop(NamedTuple):
    """From `speed`, a body went on for `delay` seconds, then slowed down at `braking`.

    It covered `distance` in all, give or take `blur`.
    """

    speed: float
    distance: float
    delay: float
    braking: float
    blur: float


class Trace:
    """Speeds are means over `window` seconds, which must be long enough to outweigh the noise."""

    def __init__(self, window: float, noise: float) -> None:
        self.window = window
        self._noise = noise
        self._samples: list[tuple[float, Point]] = []

    def add(self, time: float, position: Point) -> None:
        self._samples.append((time, position))

    @property
    def now(self) -> float:
        return self._samples[-1][0]

    @property
    def position(self) -> Point:
        return self._samples[-1][1]

    def line(self, end: float) -> tuple[Point, Point, float]:
        """The position at `end` and the velocity, by the window before it; and the worst misfit."""
        before = [sample for sample in self._samples if sample[0] <= end]
        inside = sum(time >= end - self.window for time, _ in before)
        samples = before[-max(inside, 3) :]
        times = [time - end for time, _ in samples]
        if len(set(times)) < 2:
            return self.position, (0.0, 0.0), 0.0
        vx, x = linear_regression(times, [place[0] for _, place in samples])
        vy, y = linear_regression(times, [place[1] for _, place in samples])
        misfit = max(
            math.dist(place, (x + vx * time, y + vy * time))
            for time, (_, place) in zip(times, samples, strict=True)
        )
        return (x, y), (vx, vy), misfit

    def speed(self) -> float:
        return math.hypot(*self.line(self.now)[1])

    def rest(self) -> tuple[Point, float]:
        """The mean of the last window, and half of the greatest distance within it."""
        places = [place for time, place in self._samples if time >= self.now - self.window]
        spread = max(math.dist(one, other) for one in places for other in places)
        return (fmean(x for x, _ in places), fmean(y for _, y in places)), spread / 2

    def stop(self, began: float) -> Stop:
        """The stop that was due at `began`, and is over."""
        start, velocity, misfit = self.line(began)
        (end, scatter), speed = self.rest(), math.hypot(*velocity)
        distance = math.dist(start, end)
        blur = min(max(misfit, scatter), self._noise)
        if not (speed and distance):
            return Stop(speed, distance, 0.0, math.inf, blur)
        left = [(time - began, math.dist(at, end)) for time, at in self._samples if time > began]

        def misfit_of(slowing: float) -> float:
            """Of a stop whose last `slowing` metres are spent braking."""
            over = (distance + slowing) / speed
            return sum((seen - _remaining(over - time, speed, slowing)) ** 2 for time, seen in left)

        steps = range(1, _FIT_STEPS + 1)
        slowing = min((distance * step / _FIT_STEPS for step in steps), key=misfit_of)
        return Stop(speed, distance, (distance - slowing) / speed, speed**2 / (2 * slowing), blur)


def _remaining(seconds: float, speed: float, slowing: float) -> float:
    """The way still to go, `seconds` before a body comes to rest."""
    braking_time = 2 * slowing / speed
    if seconds > braking_time:
        return slowing + speed * (seconds - braking_time)
    return slowing * (max(seconds, 0.0) / braking_time) ** 2
