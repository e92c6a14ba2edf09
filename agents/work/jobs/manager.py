"""A robot's part in the fleet's jobs: what is on offer, its own job, and the reports on all."""

import math
from urllib.parse import unquote

from msgspec.structs import replace

from ....broker.geometry import Point
from ....broker.messages import Job, Progress, RobotType
from ....broker.node import Post
from ....broker.topics import JOB, PROGRESS, VOUCH
from ...fleet.view import Fleet
from ..activity import Activity
from ..navigation import Navigation
from .activity import JobActivity
from .offers import Offers
from .reports import Reports
from .roster import Roster

_REFRESH_SECONDS = 0.25
_ROSTER_LEASES = 20
# So many robots follow all records while jobs are under way, to notice a dead owner.
_WATCHERS = 3


class JobManager:
    """It costs nothing until there has been a message about a job.

    `takes_jobs` says whether teams may count on this robot.
    """

    def __init__(self, fleet: Fleet) -> None:
        self.takes_jobs = False
        self._fleet = fleet
        self._ledger = fleet.ledger
        self._roster = Roster(fleet)
        self.offers = Offers(fleet.store, fleet.ledger, self._roster)
        self._reports = Reports(fleet.topics, fleet.store, fleet.ledger, self._roster)
        self._job: JobActivity | None = None
        self._in_use = self._may_take_jobs = False
        self._seen: object = None
        self._busy_at = self._review_due = self._retained_at = -math.inf

    def fit(self, robot_type: RobotType, navigation: Navigation) -> None:
        self.offers.fit(robot_type, navigation)
        self._may_take_jobs = "job" not in robot_type.cannot

    def begin(self, name: str, now: float) -> JobActivity:
        """The game has given the robot a job that is on offer."""
        self._job = JobActivity(name, self._fleet, self.offers, self._reports, self._roster, now)
        return self._job

    def wants_records(self, now: float) -> bool:
        """On a job it needs its witnesses and mates."""
        if not self._in_use or self._job is not None:
            return self._in_use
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
        self._ledger.doubt(now + self._fleet.store.config.rules.lease)
        self._reports.doubt(now)

    def receive(
        self, topic: str, message: Job | Progress | None, retained: bool, now: float
    ) -> None:
        channel, name = self._fleet.topics.split(topic)
        if channel not in (JOB, PROGRESS, VOUCH):
            return
        self._in_use, job = True, self._job
        if channel is JOB and message is None:
            self._reports.lift_refusal(unquote(name))
            if job is not None and job.name == unquote(name):
                job.cancel()
        self._ledger.receive(topic, message, retained, now)
        if retained:
            self._retained_at = now
        if not isinstance(message, Progress):
            return
        if channel is PROGRESS:
            self._reports.hear(name, message, retained, now)
        elif self._ledger.merge(message):
            self._reports.pass_on(message, now)
        if job is None or not job.hear(message, name if channel is VOUCH else None, now):
            self._reports.withdraw_stray_claim(message, now)

    def refuse(self, topic: str, cause: str) -> None:
        self._ledger.refuse(topic, cause)
        self._in_use = self._in_use or bool(self._ledger.refused)

    def update(self, activity: Activity, able: bool, shunned: dict[str, str], now: float) -> None:
        """On each step, before the game: bring the offers up to date."""
        self.takes_jobs = able and self._may_take_jobs
        if not self._in_use:
            return
        ledger, membership, store = self._ledger, self._fleet.membership, self._fleet.store
        if activity is not self._job:
            self._job = None
        elif self._job is not None and self._job.committed:
            self._busy_at = now
        self._roster.listen(now)
        if not membership.fresh or now < self._retained_at + _REFRESH_SECONDS:
            ledger.hold(now + store.config.rules.lease / 2)
            self._reports.hold(now)
        ledger.expire(now)
        seen = (ledger.queue_changes, store.robot_changes, activity.name)
        if seen == self._seen and now < self._review_due and not ledger.refused:
            return
        self._seen, self._review_due = seen, now + store.config.rules.heartbeat / 2
        self._roster.update(now)
        if membership.fresh:
            self._reports.review(now)
        own = replace(membership.record, task=activity.name, takes_jobs=self.takes_jobs)
        self.offers.refresh(own, shunned, now)

    def flush(self, now: float, posts: list[Post]) -> None:
        if self._in_use:
            self._reports.flush(now, posts)
