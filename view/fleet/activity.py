"""What a robot is doing, from its state."""

from typing import Literal, TypeAlias

from ...broker.causes import Cause
from ...broker.messages import State

Activity: TypeAlias = Literal[
    "driving", "working", "waiting", "held up", "paused", "idle", "silent"
]

_ROUTINE: dict[str, Activity] = {
    Cause.JOINING: "idle",
    Cause.PLANNING: "waiting",
    Cause.WAITING: "waiting",
    Cause.ACTING: "working",
    Cause.PAUSED: "paused",
}


def cause_of(state: State) -> str | None:
    """A `Cause`, or one of a later release. Older agents give it only as the start of a text."""
    return state.cause or (state.reason and state.reason.partition(":")[0]) or None


def is_routine(cause: str | None) -> bool:
    """Whether it is part of ordinary work, so that nobody need look into it."""
    return cause is None or cause in _ROUTINE


def activity_of(state: State) -> Activity:
    cause = cause_of(state)
    if cause in _ROUTINE:
        return _ROUTINE[cause]
    # A blocked robot may push and jostle, but one that has left some work may be on to the next.
    if any(state.velocity) and cause != Cause.BLOCKED:
        return "driving"
    if cause is not None:
        return "held up"
    return "idle" if state.task is None else "working"


def confirms_pause(state: State | None) -> bool:
    """A robot with no body, or no sensing, stands still too."""
    if state is None:
        return False
    cause = cause_of(state)
    has_no_body = cause == Cause.JOINING and state.position is None
    return has_no_body or cause in (Cause.PAUSED, Cause.NO_SENSING)
