"""The protocol that robots and worlds meet in, and the transports that carry it."""

from .errors import InputError, LinkError, NashfleetError
from .geometry import Box, Disc, Point
from .messages import Mark, Sense, Task

__all__ = [
    "Box",
    "Disc",
    "InputError",
    "LinkError",
    "Mark",
    "NashfleetError",
    "Point",
    "Sense",
    "Task",
]
