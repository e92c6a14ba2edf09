"""A check that a body keeps the promises that the safety guarantee rests on."""

import asyncio
import inspect
import math

import structlog

from ...broker.errors import InputError
from ...broker.geometry import Point
from .body import Body, Sensing, as_sense, limits_of
from .trace import Stop, Trace

_SAMPLES_PER_STEP = 4
_LONGEST_STOP_SECONDS = 30.0
_TOLERANCE = 1.2
"""How far a measurement may exceed what was declared."""

_AT_REST = 0.02
"""A share of the top speed."""


async def check_body(body: Body) -> None:
    """Raise an InputError that names the first promise that `body` breaks, and what to declare.

    It drives along +x and +y at half speed. Then it drives along −x and −y at full speed, and
    stops once on command and once for want of one. There is no safety filter, so give the robot
    `3 * max_speed * (dt + latency) + 2 * max_speed**2 / max_acceleration + 30 * noise` metres.
    """
    limits_of(body)
    for method in (body.sense, body.drive, body.act, body.perform):
        if not inspect.iscoroutinefunction(method):
            raise InputError(f"the body's {method.__name__} must be an `async def`")
    trial = _Trial(body)
    try:
        await body.act(None, None)
        await trial.stand()
        await trial.probe("+x", (1.0, 0.0))
        await trial.probe("+y", (0.0, 1.0))
        ordered = await trial.stop_on_command("-x", (-1.0, 0.0))
        lapsed = await trial.stop_by_itself("-y", (0.0, -1.0), ordered)
    finally:
        await body.drive((0.0, 0.0), 0.0)
    structlog.get_logger().info(
        "the body conforms",
        speed=round(ordered.speed, 3),
        stopping_distance=round(ordered.distance, 3),
        braking=round(min(ordered.braking, lapsed.braking), 3),
        command_delay=round(ordered.delay, 3),
        time_out_delay=round(lapsed.delay, 3),
    )


class _Trial:
    """Times are those of the running loop."""

    def __init__(self, body: Body) -> None:
        self._body = body
        self._clock = asyncio.get_running_loop().time
        self._horizon = body.dt + body.latency
        self._braking = body.max_acceleration or math.inf
        self._trace = Trace(max(self._horizon, 15 * body.noise / body.max_speed), body.noise)
        self._velocities: list[tuple[float, Point]] = []
        self._expires = -math.inf
        # Round-off, and timers that are a little late.
        self._slack = 0.1 * body.max_speed * self._horizon

    async def stand(self) -> None:
        await self._settle(self._clock(), _LONGEST_STOP_SECONDS)
        if (scatter := self._trace.rest()[1]) > self._body.noise + self._slack / 4:
            raise InputError(
                f"standing still, the body's position wanders by {2 * scatter:.2g} m; "
                f"declare a noise of at least {scatter:.2g}"
            )

    async def probe(self, axis: str, direction: Point) -> None:
        body = self._body
        distance = body.max_speed * self._horizon + 6 * body.noise
        await self._run(axis, direction, body.max_speed / 2, distance)
        await body.drive((0.0, 0.0), self._horizon)
        await self._settle(self._clock(), _LONGEST_STOP_SECONDS)

    async def stop_on_command(self, axis: str, direction: Point) -> Stop:
        await self._run_up(axis, direction)
        began = self._clock()
        await self._body.drive((0.0, 0.0), self._horizon)
        if not await self._settle(began, _LONGEST_STOP_SECONDS):
            raise InputError(
                f"told to stop, the body still moves {_LONGEST_STOP_SECONDS:g} s later"
            )
        stop = self._trace.stop(began)
        self._check_brakes(stop)
        if self._is_late(stop):
            raise InputError(
                f"the body begins to brake {stop.delay:.2g} s after it is told to; "
                f"declare a latency of at least {_TOLERANCE * stop.delay:.2g}"
            )
        return stop

    async def stop_by_itself(self, axis: str, direction: Point, ordered: Stop) -> Stop:
        """No further command comes, as when the agent's process dies."""
        await self._run_up(axis, direction)
        promise = "the body must stop by itself when a command's seconds have passed"
        seconds = 2 * ordered.distance / (ordered.speed or 1.0) + 3 * self._horizon
        if not await self._settle(self._expires, seconds):
            raise InputError(f"{promise}; it was still moving {seconds:.2g} s later")
        stop = self._trace.stop(self._expires)
        if self._is_late(stop):
            raise InputError(f"{promise}; it began to brake {stop.delay:.2g} s later")
        self._check_brakes(stop)
        return stop

    def _check_brakes(self, stop: Stop) -> None:
        body, speed = self._body, stop.speed
        if body.max_acceleration is None:
            if stop.distance - speed * stop.delay <= self._slack + stop.blur or (
                stop.distance <= speed * body.latency + self._slack + stop.blur
            ):
                return
            claim = "declares that it stops at once"
        else:
            allowed = _TOLERANCE * speed**2 / (2 * body.max_acceleration) + self._slack + stop.blur
            if speed**2 / (2 * stop.braking) <= allowed:
                return
            claim = f"declares {body.max_acceleration:g} m/s²"
        raise InputError(
            f"from {speed:.2g} m/s the body needs {stop.distance:.2g} m to stop, braking at "
            f"{stop.braking:.2g} m/s², but {claim}; declare a max_acceleration of at most "
            f"{stop.braking:.2g}"
        )

    def _is_late(self, stop: Stop) -> bool:
        return stop.speed * (stop.delay - self._body.latency) > self._slack + 2 * stop.blur

    async def _run_up(self, axis: str, direction: Point) -> None:
        """Long enough to reach full speed with half of the declared acceleration."""
        speed = self._body.max_speed
        distance = speed * (self._horizon + self._trace.window + speed / self._braking)
        await self._run(axis, direction, speed, distance)
        window, (vx, vy) = self._trace.window, self._trace.line(self._trace.now)[1]
        if told := [v for time, v in self._velocities if time >= self._trace.now - window]:
            x, y = (sum(parts) / len(told) for parts in zip(*told, strict=True))
            if math.hypot(x - vx, y - vy) > 0.25 * speed:
                raise InputError(
                    f"the body reports a velocity of ({x:.2g}, {y:.2g}) while it moves at "
                    f"({vx:.2g}, {vy:.2g}); it must be in the same frame as its position"
                )

    async def _run(self, axis: str, direction: Point, speed: float, distance: float) -> None:
        """Drive from rest until the body has covered `distance`, or has had ample time to."""
        body, trace, (dx, dy) = self._body, self._trace, direction
        start, began = trace.rest()[0], self._clock()
        ample = 2 + 3 * distance / speed + 2 * speed / self._braking
        while math.dist(start, trace.position) < distance and self._clock() < began + ample:
            if self._clock() >= self._expires - body.latency - 1e-9:
                self._expires = self._clock() + self._horizon
                await body.drive((speed * dx, speed * dy), self._horizon)
            await self._sample()
        x, y = trace.position[0] - start[0], trace.position[1] - start[1]
        along, across = x * dx + y * dy, x * dy - y * dx
        too_far = along > _TOLERANCE * speed * (self._clock() - began) + 2 * body.noise
        if too_far or trace.speed() > _TOLERANCE * speed + 3 * body.noise / trace.window:
            raise InputError(f"the body moves faster along {axis} than it was told to")
        if along < distance / 4 or abs(across) > along / 2 + 2 * body.noise:
            raise InputError(f"told to drive along {axis}, it moved by ({x:.3g}, {y:.3g})")

    async def _settle(self, began: float, seconds: float) -> bool:
        """Watch until the body has been at rest for a window. False if it is not in `seconds`."""
        trace, body = self._trace, self._body
        least, rest_began = _AT_REST * body.max_speed + body.noise / trace.window, math.inf
        await self._sample()
        while trace.now < rest_began + trace.window:
            if trace.now < began + body.latency or trace.speed() > least:
                rest_began = math.inf
                if trace.now > began + seconds + trace.window:
                    return False
            else:
                rest_began = min(rest_began, trace.now)
            await self._sample()
        return True

    async def _sample(self) -> None:
        body = self._body
        await asyncio.sleep(body.dt / _SAMPLES_PER_STEP)
        began = self._clock()
        sensing: object = await body.sense()
        if not isinstance(sensing, Sensing):  # pyright: ignore[reportUnnecessaryIsInstance]
            raise InputError("the body's sense must return a Sensing")
        sense = as_sense(sensing, 0, 0.0, None)
        if (age := self._clock() - began + sensing.age) > body.latency:
            raise InputError(
                f"a sensing was {age:.3g} s old, above the latency of {body.latency:g} s"
            )
        self._trace.add(began - sensing.age, sense.position)
        if sense.velocity is not None:
            self._velocities.append((began - sensing.age, sense.velocity))
