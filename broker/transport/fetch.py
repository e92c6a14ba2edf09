"""Knowing whether a broker has sent all the retained jobs and reports that it was asked for."""

from ..topics import JOB, PROGRESS, Topics

CUT_SHORT = (
    "the broker sends only a part of its jobs and results; "
    "raise its max_queued_messages, and see `nashfleet doctor`"
)


class JobFetch:
    """A broker whose queue is full drops the rest of a fetch, and does not say so.

    So a fetch also asks, before and after all the rest, for a topic that came first in the last
    one. If that marker comes all three times, nothing was dropped. This needs no right to publish.
    A broker that merges the filters of one request sends it only once, and has to be trusted.

    Subscribe to `begin()`, pass each retained topic to `hear`, and `end` once the broker has
    answered something later. `size` counts the messages, and `failures` the fetches in a row that
    were seen to be cut short. Topics heard before the first `begin`, as from a robot's own
    storage, give a guess at a marker, which spares the fetch that would only find one.
    """

    def __init__(self, topics: Topics) -> None:
        self.filters = frozenset({topics.of(JOB), topics.of(PROGRESS)})
        self.size = self.failures = self._marks = 0
        self._jobs = topics.of(JOB, "")
        self._merges, self._guessed = True, False
        self._marker: str | None = None
        self._next_marker: str | None = None

    def begin(self) -> frozenset[str]:
        if self._marker is None and self._next_marker is not None:
            self._marker, self._guessed = self._next_marker, True
        self.size, self._marks, self._next_marker = 0, 0, None
        marker = self._marker
        return self.filters if marker is None else self.filters | {f"{marker}/#", marker}

    def hear(self, topic: str) -> None:
        self.size += 1
        self._marks += topic == self._marker
        if self._next_marker is None or self._rank(topic) > self._rank(self._next_marker):
            self._next_marker = topic

    def end(self) -> bool:
        """Whether the fetch was whole. If not, the next one has a marker that can tell."""
        marker, best = self._marker, self._next_marker
        if best is None:
            self.failures = 0
            return True
        self._merges = self._merges and self._marks < 2
        # A marker from further back also comes only once if the cut is before its second copy.
        leads = marker is not None and self._rank(marker) >= self._rank(best)
        whole = self._marks >= (1 if self._merges and leads else 3)
        self.failures = 0 if whole else self.failures + (self._marks > 0)
        self._marker, self._guessed = best, False
        return whole

    def _rank(self, topic: str) -> tuple[bool, bool]:
        """How surely a topic that came early comes early again. Jobs are sent before reports."""
        return topic.startswith(self._jobs), not (self._guessed and topic == self._marker)
