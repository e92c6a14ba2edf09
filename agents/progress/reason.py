"""A cause with its particulars. It becomes text only where it is shown."""

from typing import NamedTuple

from ...broker.causes import Cause


class Reason(NamedTuple):
    """`robot` is the one that it waits for, or that blocks it."""

    cause: Cause
    detail: str
    robot: str | None = None

    def __str__(self) -> str:
        return f"{self.cause}: {self.detail}"
