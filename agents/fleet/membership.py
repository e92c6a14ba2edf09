"""A robot's membership of the fleet: its record, its heartbeat and whether its view can be used."""

import math
import zlib
from collections import deque

from msgspec.structs import replace

from ...broker.causes import Cause
from ...broker.messages import Offer, Record
from ...broker.node import Post
from ...broker.store import Store
from ...broker.topics import RECORD, Topics
from ..progress.reason import Reason
from .rounds import Rounds

# In a larger fleet a busy robot stops following the others, which keeps traffic near linear.
_SMALL_FLEET = 16


class Membership:
    """Publishes the robot's record, and judges the store by the echo of that record.

    `fresh` says that the echo is being heard, `following` that all records are subscribed to,
    `caught_up` that all have had the time to arrive since, and `ousted` that a newer process has
    taken the id. `losses` counts the signs that messages were lost, and `due` is the time of the
    next record.
    """

    def __init__(self, robot: str, incarnation: int, topics: Topics, store: Store) -> None:
        self.record = Record(incarnation=incarnation, seq=0)
        self.rounds = Rounds()
        self.round_trip = 0.0
        self.fresh = False
        self.following = False
        self.caught_up: bool = False
        self.ousted = False
        self.losses = 0
        self._robot = robot
        self._own_topics = topics.of(RECORD, robot, "")
        self._topics = topics
        self._store = store
        self._phase = zlib.crc32(robot.encode()) / 2**32
        self._connections = 0
        self._topic = ""
        self._echoed_topic: str = ""
        self._leftover: str = ""
        self._sent: deque[tuple[int, float]] = deque(maxlen=256)
        self.due = -math.inf
        self.echoed_at = -math.inf
        self.echoed_seq = 0
        self._needed_at = -math.inf
        self._followed_from = (math.inf, 0)
        self._settled_at = -math.inf
        self._started_at = self._connected_at = self._first_echo_at = math.inf
        self._rules = store.config.rules

    @property
    def in_a_crowd(self) -> bool:
        """Whether it hears so many records that they are its main cost."""
        return self.following and len(self._store.robots) > _SMALL_FLEET

    def connect(self, now: float) -> str:
        self._connections += 1
        link = f"{self.record.incarnation}-{self._connections}"
        self._topic = self._topics.of(RECORD, self._robot, link)
        self.due = self._connected_at = now
        self._started_at = min(self._started_at, now)
        self.echoed_at = -math.inf
        self._store.doubt_tasks(now)
        return self._topic

    def hear(self, topic: str, record: Record, retained: bool, now: float) -> None:
        """Take note of a record, the robot's own or a peer's."""
        if not retained:
            self.rounds.hear(record.clock, now)
        if topic == self._topic:
            if not retained:
                self._hear_echo(record, now)
        elif record.incarnation > self.record.incarnation and topic.startswith(self._own_topics):
            self._hear_rival(record, retained, now)

    def note_backlog(self, now: float) -> None:
        """A retained message came, so the first echo may still be behind others."""
        self._connected_at = max(self._connected_at, now)

    def trouble(self, now: float) -> Reason | None:
        """Why the store cannot be trusted."""
        if self.fresh:
            return None
        if self.echoed_seq:
            return Reason(Cause.CUT_OFF, "its own record has stopped coming back from the broker")
        if now < self._connected_at + 0.8 * self._store.config.rules.lease:
            return Reason(Cause.JOINING, "it waits for the broker")
        return Reason(
            Cause.UNHEARD,
            "its own record never comes back from the broker; "
            "under an access list, the id must be the user name",
        )

    def check(self, now: float, needs_counts: bool) -> None:
        """Follow the passing of time."""
        store = self._store
        if store.config.rules is not self._rules:
            self._follow_rules()
        lease = self._rules.lease
        self.fresh = fresh = now < self.echoed_at + lease
        if not fresh:
            store.hold_tasks(now)
        # A little early, so that a silent peer is out within its lease although steps are coarse.
        if (soon := now + lease / 15) >= store.next_expiry:
            store.expire(soon)
        if needs_counts:
            self._follow(now)
        elif now > self._needed_at + lease and len(store.robots) > _SMALL_FLEET:
            self.stop_following()
        if self.following and not self.caught_up:
            start, seq = self._followed_from
            # Retained records, which come before the echo, name everybody still to be heard.
            self.caught_up = self.echoed_seq >= seq and (
                now >= start + lease / 2 or not self._store.awaits_confirmation()
            )

    def stop_following(self) -> None:
        self.following = self.caught_up = False
        self._store.forget_robots(but=self._robot)

    def knows_counts(self, now: float) -> bool:
        return self.fresh and self.caught_up and now >= self._settled_at

    def declare(
        self, task: str | None, costs: dict[str, float], offer: Offer | None = None
    ) -> None:
        """Change the record; it goes out with the next `publish`."""
        old = self.record
        if task != old.task or costs != old.costs or offer != old.offer:
            since = old.since if task == old.task else max(self.rounds.number, 0)
            self.record = replace(old, task=task, costs=costs, offer=offer, since=since)
            self.due = -math.inf

    def hurry(self) -> None:
        """Have the record go out in this step."""
        self.due = -math.inf

    def publish(self, record: Record, now: float, posts: list[Post]) -> None:
        """Number the record, and send it."""
        heartbeat = self._store.config.rules.heartbeat
        heard = self._echoed_topic == self._topic
        self.record = replace(
            record,
            connected=round(min(max(now - self._first_echo_at, 0.0), 1e9), 3) if heard else None,
            seq=record.seq + 1,
            clock=min(self.rounds.time(now), 4e9),
            uptime=round(min(max(now - self._started_at, 0.0), 1e9), 3),
        )
        self._sent.append((self.record.seq, now))
        posts.append((self._topic, self.record, True))
        if self._leftover:
            posts.append((self._leftover, None, True))
            self._leftover = ""
        # What is sent before a connection stands is lost, so repeat quickly until it is heard.
        wait = 0.88 * heartbeat if heard else heartbeat / 4
        if self.in_a_crowd:
            # Each keeps to its own phase, or all records would come in one burst.
            wait -= (now - self._phase * wait) % wait
        self.due = now + wait

    def _follow(self, now: float) -> None:
        self._needed_at = now
        if not self.following:
            self.following, self.due = True, now
            self._followed_from = (now, self.record.seq + 1)

    def _follow_rules(self) -> None:
        """Rounds of another length have other numbers, and another lease has another pace."""
        old, self._rules = self._rules, self._store.config.rules
        since = int(self.record.since * old.round / self._rules.round)
        self.record, self.due = replace(self.record, since=min(since, 2**53)), -math.inf

    def _hear_rival(self, rival: Record, retained: bool, now: float) -> None:
        """A process with this id has a higher incarnation. Wall clocks lie, so compare ages."""
        uptime = now - self._started_at
        if rival.uptime is None:
            was_here_first = uptime < self._rules.lease and rival.seq > self.record.seq + 1
        else:
            was_here_first = rival.uptime > uptime
        if was_here_first:
            self.record = replace(self.record, incarnation=min(rival.incarnation + 1, 2**53))
            self.due = -math.inf
        elif not retained:
            self.ousted = True

    def _hear_echo(self, record: Record, now: float) -> None:
        if self._echoed_topic == self._topic:
            self.losses += record.seq != self.echoed_seq + 1
        elif now > self._connected_at + self._store.config.rules.heartbeat:
            self.losses += 1  # The retained messages of this connection may be lost too.
        if record.seq <= self.echoed_seq:
            return
        rules = self._store.config.rules
        if self._echoed_topic and now >= self.echoed_at + rules.lease:
            # The others may be just as late in coming back.
            self._settled_at = now + rules.lease / 2
            if not self.following:
                # They may have filled its place, and only this robot knows to look.
                self.record = replace(self.record, since=max(self.rounds.number, 0))
                self._follow(now)
        if self._echoed_topic != self._topic:
            self._leftover, self._echoed_topic = self._echoed_topic, self._topic
            self._first_echo_at = now
        self.echoed_at, self.echoed_seq = now, record.seq
        while self._sent and self._sent[0][0] <= record.seq:
            self.round_trip = min(now - self._sent.popleft()[1], 2 * rules.lease)
