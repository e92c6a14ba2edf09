"""A robot's part in the fleet's jobs: what is on offer, its own job, and the reports on all."""

import math
from urllib.parse import unquote

from msgspec.structs import replace

from ....broker.causes import Cause
from ....broker.geometry import Point
from ....broker.messages import Load, Message, Progress, Unloaded
from ....broker.node import Post
from ....broker.topics import JOB, PROGRESS, VOUCH
from ....broker.transport.fetch import CUT_SHORT
from ...bodies.link import Limits
from ...fleet.view import Fleet
from ...progress.reason import Reason
from ..activity import Activity
from ..navigation import Navigation
from .activity import JobActivity, Services
from .feed import JobFeed
from .load import LoadTracker
from .offers import Offers
from .reports import Reports
from .roster import Roster

_ROSTER_LEASES = 20
# So many robots follow all records while jobs are under way, to notice a dead owner.
_WATCHERS = 3


class JobManager:
    """It costs nothing until it is `in_use`, which is from the first message about a job.

    `able` says whether the robot may take work. `load` is one that it was left with.
    """

    def __init__(self, fleet: Fleet) -> None:
        self.able = False
        self.load: Load | None = None
        self._fleet = fleet
        self._ledger = fleet.ledger
        self._roster = Roster(fleet)
        self.offers = Offers(fleet.store, fleet.ledger, self._roster)
        self._reports = Reports(fleet, self._roster)
        self._feed = JobFeed(fleet)
        self._loads = LoadTracker()
        self._job: JobActivity | None = None
        self.in_use = self._may_take_jobs = self._was_whole = False
        self._seen: object = None
        self._losses = 0
        self._busy_at = self._review_due = -math.inf

    @property
    def takes_jobs(self) -> bool:
        """Whether teams may count on this robot."""
        return self.able and self._may_take_jobs and self.load is None

    @property
    def reason(self) -> Reason | None:
        """Why the robot takes no job, or not every job."""
        if self._feed.cut:
            return Reason(Cause.INCOMPLETE, CUT_SHORT)
        return self.load and self._loads.reason(self._fleet.robot)

    def fit(self, limits: Limits, navigation: Navigation) -> None:
        self.offers.fit(limits.type, navigation)
        self._may_take_jobs = "job" not in limits.type.cannot
        if not limits.real:
            self._loads.trust_the_body()

    def begin(self, name: str, now: float) -> JobActivity:
        """The game has given the robot a job that is on offer."""
        shared = self._fleet, self.offers, self._reports, self._roster, self._feed, self._loads
        self._job = JobActivity(name, Services(*shared), now)
        return self._job

    def wants_records(self, now: float) -> bool:
        """On a job it needs its witnesses and mates."""
        if self._job is not None:
            return True
        roster, ledger = self._roster, self._ledger
        if ledger.waiting and self._fleet.membership.record.task is None and not self.offers.any:
            return True  # It may take a team or a named robot to offer one.
        stale = now > roster.updated_at + _ROSTER_LEASES * self._fleet.store.config.rules.lease
        return bool(ledger.open) and (stale or roster.rank < _WATCHERS)

    def next_stop(self, now: float) -> Point | None:
        """Between two jobs, a robot need not stand still until its draw."""
        if now > self._busy_at + 3 * self._fleet.store.config.rules.round:
            return None
        offer = self._fleet.membership.record.offer
        return self.offers.likeliest(offer.bids) if offer and offer.task is None else None

    def connect(self, now: float) -> None:
        self._feed.connect(now)
        self._reports.doubt()

    def receive(self, topic: str, message: Message | None, retained: bool, now: float) -> None:
        channel, name = self._fleet.topics.split(topic)
        if isinstance(message, Unloaded):
            self._loads.hear(message, retained)
            self._fleet.host.keep(topic, message)
        if channel not in (JOB, PROGRESS, VOUCH):
            return
        self.in_use, job = True, self._job
        if retained and channel is not VOUCH:
            is_own = isinstance(message, Progress) and name == self._fleet.robot
            self._feed.hear(
                topic, message.job if isinstance(message, Progress) and is_own else None
            )
        if channel is JOB and message is None:
            self._clear(unquote(name), now)
            return
        self._ledger.receive(topic, message, retained, now)
        if isinstance(message, Progress):
            if channel is PROGRESS:
                self._reports.hear(name, message, retained, now)
            elif self._ledger.merge(message):
                self._reports.pass_on(message, now)
            if job is None or not job.hear(message, name if channel is VOUCH else None, now):
                self._reports.withdraw_stray_claim(message, now)
            self._reports.keep(message.job)
            if not self._was_whole and message.begun and self._fleet.robot in message.robots:
                self._loads.remember(message)
        else:
            self._reports.keep(unquote(topic.rpartition("/")[2]))

    def refuse(self, topic: str, cause: str) -> None:
        self._ledger.refuse(topic, cause)
        self.in_use = self.in_use or bool(self._ledger.refused)

    def update(
        self, activity: Activity, carrying: bool, shunned: dict[str, str], now: float
    ) -> None:
        """On each step while it is `in_use`, before the game: bring the offers up to date."""
        ledger, membership, store = self._ledger, self._fleet.membership, self._fleet.store
        if self._job is not None and activity is not self._job:
            self._job = None
            self._feed.look_up(None)
        job, feed = self._job, self._feed
        if job is not None and job.committed:
            self._busy_at = now
        self._loads.sense(carrying)
        load = None if job is not None and job.will_unload else self._loads.load
        # What it carries for the task or job in hand is no load that it was left with.
        in_hand = (
            load is not None and activity.name is not None and load.job in (None, activity.name)
        )
        self.load = None if in_hand else load
        self._roster.listen(now)
        seen = (
            ledger.queue_changes,
            store.robot_changes,
            activity.name,
            load,
            feed.whole,
            feed.cut,
        )
        if seen == self._seen and now < self._review_due and not ledger.refused:
            return
        self._seen, self._review_due = seen, now + store.config.rules.heartbeat / 2
        self._roster.update(now)
        if membership.fresh and feed.whole:
            self._reports.review(now)
        if feed.cut or not self._was_whole:
            self.offers.withdraw()
        else:
            able = self.able and self._may_take_jobs
            own = replace(membership.record, task=activity.name, takes_jobs=able)
            self.offers.refresh(own, load is not None, shunned, now)

    def flush(self, now: float, posts: list[Post]) -> None:
        """At the end of a step, before the record goes out."""
        if self._losses != self._fleet.losses:
            self._losses = self._fleet.losses
            self._feed.note_loss(now)
        if self._feed.pending and (audit := self._feed.step(now)) is not None:
            if not self._was_whole:
                self._loads.recall()
            self._was_whole = True
            self._reports.refill(now)
            for listed in audit.cleared:
                self._clear(listed.key[0], now)
            for listed in audit.lost:
                self._reports.lose(listed, True, now)
            for listed in audit.outdated:
                self._reports.lose(listed, False, now)
        if self.in_use:
            self._reports.flush(now, posts)

    def _clear(self, name: str, now: float) -> None:
        self._reports.clear(name, now)
        if self._job is not None and self._job.name == name:
            self._job.cancel()
