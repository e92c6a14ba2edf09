"""Waiting for a condition, never for a fixed time."""

import asyncio
import inspect
import time


def until(condition, timeout=10.0, interval=0.01):
    """Poll `condition` and return its first true value, or fail the test."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        _check(deadline, condition, timeout)
        time.sleep(interval)
    return value


async def eventually(condition, timeout=10.0, interval=0.005):
    """As `until`, while the event loop runs. `condition` may be a coroutine function."""
    deadline = time.monotonic() + timeout
    while True:
        value = condition()
        if inspect.isawaitable(value):
            value = await value
        if value:
            return value
        _check(deadline, condition, timeout)
        await asyncio.sleep(interval)


def _check(deadline, condition, timeout):
    __tracebackhide__ = True
    if time.monotonic() > deadline:
        raise AssertionError(f"still false after {timeout} s: {condition!r}")
