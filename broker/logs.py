"""Log set-up, and a throttle for lines that a peer could cause without end."""

import logging
import sys
from collections.abc import Callable
from typing import Literal

import structlog

from .errors import NashfleetError

Level = Literal["debug", "info", "warning", "error"]
# Gives the fields that say who is logging, and when.
LogContext = Callable[[], dict[str, object]]


def configure_logs(level: Level = "info", as_json: bool = False) -> None:
    """Send logs to standard error: plain lines, or one JSON object a line."""
    renderer = (
        structlog.processors.JSONRenderer()
        if as_json
        else structlog.dev.ConsoleRenderer(colors=sys.stderr.isatty(), sort_keys=False)
    )
    structlog.configure(
        processors=[
            structlog.contextvars.merge_contextvars,
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso" if as_json else "%H:%M:%S", utc=as_json),
            renderer,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        # Looked up late, because a progress bar replaces the stream while it shows.
        logger_factory=lambda *_: structlog.PrintLogger(sys.stderr),
    )
    # These libraries report, with tracebacks, faults that nashfleet handles and logs itself.
    for library in ("amqtt", "transitions", "mqtt"):
        logging.getLogger(library).setLevel(logging.CRITICAL)


def ensure_logs() -> None:
    """In a program that has not set structlog up, keep to warnings, and off standard output."""
    if not structlog.is_configured():
        configure_logs("warning")


def describe(error: Exception) -> str:
    """An error from users' code, in one line."""
    text = " ".join(str(error).split())
    return text if isinstance(error, NashfleetError) else f"{type(error).__name__}: {text}"


class LogThrottle:
    """Lets one warning through in each `interval` seconds, and counts those held back."""

    def __init__(self, interval: float = 5.0, context: LogContext = dict) -> None:
        self.context = context
        self._interval = interval
        self._next = float("-inf")
        self._held = 0

    def warn(self, now: float, event: str, **fields: object) -> None:
        if now < self._next:
            self._held += 1
            return
        if self._held:
            fields["suppressed"] = self._held
        structlog.get_logger().warning(event, **self.context(), **fields)
        self._next, self._held = now + self._interval, 0
