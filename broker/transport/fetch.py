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
    were seen to be cut short.
    """

    def __init__(self, topics: Topics) -> None:
        self.filters = frozenset({topics.of(JOB), topics.of(PROGRESS)})
        self.size = self.failures = self._marks = 0
        self._merges = True
        self._marker: str | None = None
        self._first: str | None = None

    def begin(self) -> frozenset[str]:
        self.size, self._marks, self._first = 0, 0, None
        marker = self._marker
        return self.filters if marker is None else self.filters | {f"{marker}/#", marker}

    def hear(self, topic: str) -> None:
        self.size += 1
        self._first = self._first or topic
        self._marks += topic == self._marker

    def end(self) -> bool:
        """Whether the fetch was whole. If not, the next one has a marker that can tell."""
        self._merges = self._merges and self._marks < 2
        whole = self._first is None or self._marks >= (1 if self._merges else 3)
        self.failures = 0 if whole else self.failures + (self._marks > 0)
        self._marker = self._first or self._marker
        return whole
