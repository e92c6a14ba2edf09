"""The one clock of the progress checks."""

from collections.abc import Hashable

SAMPLE_SECONDS = 1.0


class Deadlines:
    """For each thing that should get on, the share of its time that it has used up.

    Time passes only in `wait`, so it stands still for as long as the world explains a delay.
    """

    def __init__(self) -> None:
        self._used: dict[Hashable, float] = {}

    def wait(self, subject: Hashable, patience: float) -> bool:
        """One more sample with no progress. Returns whether that is too many."""
        used = self._used[subject] = self._used.get(subject, 0.0) + SAMPLE_SECONDS / patience
        return used > 1

    def renew(self, subject: Hashable) -> None:
        self._used.pop(subject, None)
