"""The sizes past which input is refused, and the rules for names."""

import re

from .errors import InputError

MAX_MESSAGE_BYTES = 256 * 1024
MAX_ROBOTS = 1000
MAX_TASKS = 500
MAX_TASK_NAME = 100
MAX_JOBS = 10_000
MAX_RESULTS = 10_000
# Retained messages in a full store: a job has itself and a report, and a robot up to three.
MAX_STORED = 2 * (MAX_JOBS + MAX_RESULTS) + 3 * MAX_ROBOTS + MAX_TASKS
MAX_STOPS = 32
MAX_TEAM = 16
MAX_PRIORITY = 1000
MAX_REASON = 300
MAX_OBSTACLES = 10_000
MAX_FLOOR_PIXELS = 25_000_000
MAX_FILE_BYTES = 1024 * 1024

_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}")


def is_id(text: str) -> bool:
    return _ID.fullmatch(text) is not None


def check_id(text: str, what: str) -> str:
    """Return `text` if it can be one level of a topic, as a robot's id or a fleet's name."""
    if not is_id(text):
        raise InputError(
            f"{what} {text[:80]!r} is refused: use 1 to 64 letters, digits, '_', '.' or '-', "
            "starting with a letter or digit ('/', '+' and '#' have a meaning in topics)"
        )
    return text
