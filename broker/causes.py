"""Why a robot stands still or has left its work."""

from enum import StrEnum


class Cause(StrEnum):
    """The values go into `State.cause`. A reader must allow for values that it does not know."""

    JOINING = "joining"
    UNHEARD = "unheard"
    CUT_OFF = "cut off"
    NO_SENSING = "no sensing"
    STOPPED = "stopped"
    NO_FLOOR = "no floor"
    PLANNING = "planning"
    WAITING = "waiting"
    ACTING = "acting"
    BLOCKED = "blocked"
    GAVE_UP = "gave up"
    IDLING = "idling"
    PAUSED = "paused"
    LOADED = "loaded"
    INCOMPLETE = "incomplete"
