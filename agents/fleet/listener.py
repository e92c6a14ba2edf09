"""Keeping a robot's subscriptions in step with what it needs, and with signs of lost messages."""

from ...broker.ledger import Ledger
from ...broker.store import Store
from ...broker.topics import (
    CONFIG,
    EVERYBODY,
    FLOOR,
    GONE,
    JOB,
    PAUSE,
    PROGRESS,
    RECORD,
    TASK,
    Topics,
)
from .membership import Membership
from .peers import Peers
from .subscriptions import Refetch, Subscriptions


class Listener:
    def __init__(
        self,
        robot: str,
        topics: Topics,
        subscriptions: Subscriptions,
        store: Store,
        membership: Membership,
        ledger: Ledger,
    ) -> None:
        self._robot, self._topics, self._subscriptions = robot, topics, subscriptions
        self._store, self._membership = store, membership
        self._following = False
        subscriptions.set("records", [topics.of(RECORD, robot)])
        pauses = [topics.of(PAUSE, name) for name in (EVERYBODY, robot)]
        retained = [*map(topics.of, (CONFIG, TASK, JOB, PROGRESS)), *pauses, topics.of(FLOOR, "0")]
        self._refetch = Refetch(subscriptions, retained, store, ledger)

    def follow_departures(self) -> None:
        """For a real body, to which a silent robot is an obstacle until it is said to be gone."""
        self._refetch.include(self._topics.of(GONE))

    def step(self, peers: Peers | None, now: float) -> bool:
        """Whether there is a new sign that messages were lost."""
        membership = self._membership
        if membership.following != self._following:
            self._following = membership.following
            whose = () if self._following else (self._robot,)
            self._subscriptions.set("records", [self._topics.of(RECORD, *whose)])
        if missed := membership.missed or (peers is not None and peers.missed):
            self._refetch.suspect_loss()
            membership.missed = False
            if peers is not None:
                peers.missed = False
        if self._refetch.pending or self._store.overflowed:
            self._refetch.step(now, membership.fresh)
        return missed
