"""What a robot listens to, and asking again for retained messages that it may have missed."""

import math
from collections.abc import Iterable

from ...broker.store import Store

# Under lasting loss, a task gets this many chances to come again before it counts as cleared.
_CHANCES = 4


class Subscriptions:
    """`filters` is the union of named parts, and the same object until one changes."""

    def __init__(self) -> None:
        self.filters = frozenset[str]()
        self._parts: dict[str, frozenset[str]] = {}

    def set(self, part: str, filters: Iterable[str]) -> None:
        if (wanted := frozenset(filters)) != self._parts.get(part, frozenset()):
            self._parts[part] = wanted
            self.filters = frozenset[str]().union(*self._parts.values())


class Refetch:
    """A broker sends its retained messages to each new subscription, so this drops and renews it.

    That is done at most once a lease: after a sign of lost messages, since an outside publisher
    may say each thing only once, and when there is room for tasks that were over the limit.
    `step` has nothing to do unless the store has overflowed, or something is `pending`.
    """

    def __init__(self, subscriptions: Subscriptions, filters: Iterable[str], store: Store) -> None:
        self._subscriptions = subscriptions
        self._filters = frozenset(filters)
        self._store = store
        self.pending = self._dropped = self._doubts = False
        self._next, self._overflows = -math.inf, 0
        subscriptions.set("retained", self._filters)

    def include(self, topic_filter: str) -> None:
        self._filters |= {topic_filter}
        self._subscriptions.set("retained", self._filters)

    def suspect_loss(self) -> None:
        self.pending = self._doubts = True

    def step(self, now: float, hearing: bool) -> None:
        store = self._store
        if self._dropped:
            self.pending, self._dropped = self._doubts, False
            self._subscriptions.set("retained", self._filters)
        elif hearing and (self._doubts or (store.overflows > self._overflows and store.room > 0)):
            if now < self._next:
                return
            wait = store.config.rules.lease
            if self._doubts:
                store.expect_tasks(now + _CHANCES * wait)
            self._dropped, self._doubts, self._overflows = True, False, store.overflows
            self.pending, self._next = True, now + wait
            self._subscriptions.set("retained", ())
