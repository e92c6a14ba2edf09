"""Calling a user's `Body`, so that nothing it does can stall or end the robot."""

import asyncio
from collections.abc import Callable, Coroutine
from itertools import count
from typing import Any

from msgspec.structs import replace

from ...broker.causes import Cause
from ...broker.limits import MAX_REASON
from ...broker.logs import LogThrottle, describe
from ...broker.messages import Perform, Performed
from ..bodies.body import Body, as_sense
from ..bodies.links import OwnLink
from ..progress.reason import Reason
from ..robot import Robot

_STOP = (0.0, 0.0)


class _Lane:
    """Runs one call at a time beside the robot's loop. `error` is that of the last call."""

    def __init__(self) -> None:
        self.error: str | None = None
        self._task: asyncio.Task[None] | None = None

    @property
    def running(self) -> bool:
        return self._task is not None and not self._task.done()

    def start(self, call: Callable[[], Coroutine[Any, Any, None]]) -> None:
        self._task = asyncio.create_task(self._guard(call))

    async def cancel(self) -> None:
        if self._task is not None and self._task.cancel():
            await asyncio.wait([self._task], timeout=1)

    async def _guard(self, call: Callable[[], Coroutine[Any, Any, None]]) -> None:
        try:
            await call()
        except Exception as error:
            self.error = describe(error)
        else:
            self.error = None


class UserHardware:
    """Times are those of the running loop."""

    def __init__(self, body: Body, link: OwnLink, robot: Robot) -> None:
        self._body = body
        self._link = link
        self._robot = robot
        self._clock = asyncio.get_running_loop().time
        self._began_at = self._stepped_at = self._clock()
        self._ticks = count()
        self._driving, self._acting, self._performing = _Lane(), _Lane(), _Lane()
        self._order: Perform | None = None
        self._acts_for: tuple[str | None, str | None] = (None, None)
        self._next_action: tuple[str | None, str] | None = None
        self._throttle = LogThrottle(30.0, lambda: {"robot": robot.id})

    def hear(self) -> None:
        pass

    async def cycle(self, connection: object) -> None:
        body = self._body
        if not self._driving.running:
            self._driving.start(self._drive)
        self._act()
        self._perform()
        due = self._stepped_at + body.dt
        await asyncio.sleep(due - self._clock())
        self._stepped_at = self._clock()
        if (late := self._stepped_at - due) > 1 + body.latency:
            cause = f"something blocked the event loop for {late:.1f} s; use asyncio.to_thread"
            self._throttle.warn(self._stepped_at, "fell silent", cause=cause)
        await self.sense()

    async def sense(self) -> None:
        link, now = self._link, self._clock()
        task, action = self._acts_for
        busy = self._next_action is not None or (self._acting.running and action is not None)
        if not self._acting.running and (error := self._acting.error) is not None:
            self._acting.error = None
            if task is None or task != self._robot.command.task:
                self._throttle.warn(now, "the body's act raised an error", cause=error)
            else:
                link.failure = f"its body's act raised {error}"
        performed = None
        if self._order is not None and not self._performing.running:
            error = self._performing.error
            performed = Performed(self._order.token, error and error[:MAX_REASON])
        try:
            async with asyncio.timeout(self._body.latency):
                sensing = await self._body.sense()
            time, held = now - self._began_at, self._robot.command.task
            sense = as_sense(sensing, next(self._ticks), time, held, busy)
            sense = replace(sense, performed=performed)
        except TimeoutError:
            link.trouble = Reason(Cause.NO_SENSING, "the body's sense took longer than its latency")
        except Exception as error:
            link.trouble = Reason(Cause.NO_SENSING, f"{describe(error)}")
        else:
            link.offer(sense, sensing.neighbours is not None, sensing.age, now)
        if self._driving.running:
            link.drive_trouble = Reason(Cause.STOPPED, "the body's drive has not returned")
        else:
            error = self._driving.error
            raised = Reason(Cause.STOPPED, f"the body's drive raised {error}")
            link.drive_trouble = raised if error else None

    async def stop(self) -> None:
        """The body stops first, since an action may be slow to end."""
        try:
            await self._driving.cancel()
            await self._body.drive(_STOP, 0.0)
        finally:
            await asyncio.gather(self._acting.cancel(), self._performing.cancel())

    async def _drive(self) -> None:
        body, velocity = self._body, self._robot.command.velocity
        life = self._link.sensed_at + body.dt + body.latency - self._clock()
        await (body.drive(velocity, life) if life > 0 else body.drive(_STOP, 0.0))

    def _perform(self) -> None:
        order = self._robot.command.perform
        if order is not None and order != self._order and not self._performing.running:
            self._order = order
            self._performing.start(lambda: self._body.perform(order.job, order.action))

    def _act(self) -> None:
        """An action waits for its turn; a call with none is skipped while another runs."""
        command = self._robot.command
        if command.action is not None:
            self._next_action = (command.task, command.action)
        elif self._next_action is not None and self._next_action[0] != command.task:
            self._next_action = None
        if not self._acting.running:
            task, action = self._acts_for = self._next_action or (command.task, None)
            self._next_action = None
            self._acting.start(lambda: self._body.act(task, action))
