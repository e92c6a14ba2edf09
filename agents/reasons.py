"""Logging why a robot stands still, without a line for every flicker."""

import structlog

from ..broker.logs import LogContext, LogThrottle

_LASTING_SECONDS = 0.5
# These are ordinary, or have a line of their own.
_QUIET = ("joining", "acting", "gave up", "idling")


class ReasonLog:
    """A reason is logged once it has lasted, and its end is too."""

    def __init__(self, context: LogContext) -> None:
        self._context = context
        self._throttles: dict[str, LogThrottle] = {}
        self._reason: str | None = None
        self._logged: str | None = None
        self._since = 0.0

    def follow(self, reason: str | None, now: float) -> None:
        if reason != self._reason:
            self._reason, self._since = reason, now
        # That it is unheard has taken most of a lease to find out.
        lasted = now >= self._since + _LASTING_SECONDS or (reason or "").startswith("unheard")
        if reason == self._logged or not lasted:
            return
        self._logged = reason
        if reason is None:
            structlog.get_logger().info("at work", **self._context())
        elif not reason.startswith(_QUIET):
            event, _, cause = reason.partition(": ")
            throttle = self._throttles.setdefault(event, LogThrottle(30.0, self._context))
            throttle.warn(now, event, cause=cause)
