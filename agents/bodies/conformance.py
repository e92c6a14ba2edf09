"""A check that a body keeps the promises that the safety guarantee rests on."""

import asyncio
import inspect
import math
import time

from ...broker.errors import InputError
from ...broker.geometry import Point
from .body import Body, Sensing, as_sense, limits_of

_PUSHES = 5


async def check_body(body: Body) -> None:
    """Raise an InputError that names the first promise that `body` breaks.

    It drives a short way along x and then y, at half speed and with no safety filter, so give
    the robot `3 * max_speed * (dt + latency)` metres of room.
    """
    motion = limits_of(body).motion
    for method in (body.sense, body.drive, body.act):
        if not inspect.iscoroutinefunction(method):
            raise InputError(f"the body's {method.__name__} must be an `async def`")
    speed = body.max_speed / 2
    try:
        await body.act(None, None)
        for axis, direction in (("x", (1.0, 0.0)), ("y", (0.0, 1.0))):
            await _check_drive(body, axis, direction, speed)
        # No further command comes, as when the agent's process dies.
        await asyncio.sleep(motion.horizon + motion.latency)
        rest = await _locate(body)
        await asyncio.sleep(2 * motion.horizon)
        if math.dist(rest, await _locate(body)) > 2 * body.noise + 0.1 * speed * motion.horizon:
            raise InputError("the body must stop by itself when a command's seconds have passed")
    finally:
        await body.drive((0.0, 0.0), 0.0)


async def _check_drive(body: Body, axis: str, direction: Point, speed: float) -> None:
    horizon, began = body.dt + body.latency, time.monotonic()
    (x0, y0), (dx, dy) = await _locate(body), direction
    for _ in range(_PUSHES):
        await body.drive((speed * dx, speed * dy), horizon)
        await asyncio.sleep(body.dt)
    x, y = await _locate(body)
    along, across = (x - x0) * dx + (y - y0) * dy, (x - x0) * dy - (y - y0) * dx
    if along > 1.2 * speed * (time.monotonic() - began + body.latency) + 2 * body.noise:
        raise InputError(f"the body moves faster along {axis} than it was told to")
    if along < speed * body.dt - 2 * body.noise or abs(across) > along / 2 + 2 * body.noise:
        raise InputError(f"told to drive along +{axis}, it moved by ({x - x0:.3g}, {y - y0:.3g})")


async def _locate(body: Body) -> Point:
    began = time.monotonic()
    sensing: object = await body.sense()
    if not isinstance(sensing, Sensing):  # pyright: ignore[reportUnnecessaryIsInstance]
        raise InputError("the body's sense must return a Sensing")
    position = as_sense(sensing, 0, 0.0, None).position
    if (age := time.monotonic() - began + sensing.age) > body.latency:
        raise InputError(f"a sensing was {age:.3g} s old, above the latency of {body.latency:g} s")
    return position
