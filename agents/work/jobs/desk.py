"""All that the robot's core knows of jobs."""

import math
from urllib.parse import unquote

from msgspec.structs import replace

from ....broker.causes import Cause
from ....broker.geometry import Point
from ....broker.ledger import Ledger
from ....broker.messages import JobStep, Message, Motion, Perform, Progress, RobotType, Sense
from ....broker.node import Post
from ....broker.store import Store
from ....broker.topics import JOB, PROGRESS, VOUCH, Topics
from ...motion.driver import Driver
from ...progress.reason import Reason
from ...traffic.traction import JAMMED
from ..executor import Executor
from ..headway import Headway
from .errand import APPROACHING, ARRIVED, COMMITTED
from .formation import place_at
from .keeper import Keeper
from .offers import Offers, cost_of
from .roster import Roster, Standing
from .runner import Runner
from .standstill import Standstill

# With a load, a robot tries for this long, since giving up leaves the load on it.
_STUCK_SECONDS = 120.0
_TEAM_REPORT_SECONDS = 0.3
_REFRESH_SECONDS = 0.25
_ROSTER_LEASES = 20
_LOOKOUTS = 3
_GATHERING_LEASES = 5


class JobDesk:
    """It costs nothing until `in_use`, which is once there has been word of a job.

    It sets `urgent` when the robot's record should go out at once.
    """

    def __init__(self, robot: str, topics: Topics, store: Store, standing: Standing) -> None:
        self.in_use = self.urgent = self._queueing = False
        self.ledger = ledger = Ledger(topics)
        self._topics = topics
        self._store = store
        self._standing = standing
        self.roster = roster = Roster(robot, store, standing)
        self.offers = Offers(store, ledger, roster)
        self._keeper = Keeper(topics, store, ledger, roster)
        self._runner = Runner(ledger, self._keeper, roster)
        self._speed, self._may_take_jobs = 1.0, False
        self._headway = Headway(Motion(), 1.0)
        self._standstill = Standstill()
        self._seen: object = None
        self._gathered_at = self._busy_at = -math.inf
        self._review_due = self._report_due = self._retained_at = self._moving_at = -math.inf

    @property
    def job(self) -> str | None:
        """The job that the robot is committed to. The game has no say in it any more."""
        errand = self._runner.errand
        return errand.name if errand is not None and self._runner.committed else None

    @property
    def holds_the_robot(self) -> bool:
        """A member of a full team does not play either, since its mates count on it."""
        errand = self._runner.errand
        return errand is not None and (errand.job.team > 1 or self._runner.committed)

    @property
    def is_at_work(self) -> bool:
        """Whether it stands at a stop to perform there, and so can make way for nobody."""
        errand = self._runner.errand
        if errand is None or errand.stage < COMMITTED:
            return errand is not None and errand.stage == ARRIVED and errand.job.team == 1
        return errand.step is not None and _stands_at_a_stop(errand.step)

    @property
    def order(self) -> Perform | None:
        return self._runner.errand and self._runner.errand.order

    @property
    def reason(self) -> Reason | None:
        errand = self._runner.errand
        if errand is not None and errand.begun and not errand.reason and self._headway.held_up:
            return Reason(
                Cause.BLOCKED, JAMMED if self._headway.jammed else "it gets no nearer to its stop"
            )
        return errand and errand.reason

    def fit(self, motion: Motion, robot_type: RobotType, driver: Driver) -> None:
        self.offers.fit(motion, robot_type, driver)
        self._speed, self._may_take_jobs = robot_type.max_speed, "job" not in robot_type.cannot
        self._headway = Headway(motion, robot_type.max_speed, driver)

    def wants_records(self, now: float) -> bool:
        """On a job it needs its witnesses and mates. A few robots also look out for the dead."""
        roster, lease = self.roster, self._store.config.rules.lease
        if self._runner.errand is not None:
            return True
        if self.ledger.waiting and self._standing.record.task is None and not self.offers.any:
            return True  # It may take a team or a named robot to offer one.
        stale = now > roster.updated_at + _ROSTER_LEASES * lease
        return bool(self.ledger.open) and (stale or roster.rank < _LOOKOUTS)

    def ending(self) -> tuple[Point, float] | None:
        """On a job's last leg: where the robot will be free, and the cost of getting there.

        None while it is held up or queues, since no job should wait for that to end.
        """
        errand = self._runner.errand
        if errand is None or errand.step is None or errand.job.team > 1 or self.reason:
            return None
        if self._queueing or errand.stage != 2 * len(errand.job.stops) - 1:
            return None
        return errand.step.stop, cost_of(errand.step.remaining / self._speed)

    def tolerance(self) -> float | None:
        """How near its goal counts as there, if its task is a job: its own place decides."""
        step = self._runner.errand and self._runner.errand.step
        return None if step is None else 0.0 if step.remaining else math.inf

    def connect(self, now: float) -> None:
        self.ledger.doubt(now + self._store.config.rules.lease)
        self._keeper.doubt(now)

    def note_loss(self, now: float) -> None:
        self.roster.note_loss(now)

    def receive(self, topic: str, message: Message | None, retained: bool, now: float) -> None:
        channel, name = self._topics.split(topic)
        if channel not in (JOB, PROGRESS, VOUCH):
            return
        self.in_use = True
        if channel is JOB and message is None:
            self._keeper.lift_refusal(unquote(name))
        self.ledger.receive(topic, message, retained, now)
        if retained:
            self._retained_at = now
        if not isinstance(message, Progress):
            errand = self._runner.errand
            if channel is JOB and message is None and errand and errand.name == unquote(name):
                self._runner.cancelled = True
        elif channel is VOUCH:
            if self.ledger.merge(message):
                self._keeper.pass_on(message, now)
            self._runner.hear(message, name, now)
        else:
            self._keeper.hear(name, message, retained, now)
            self._runner.hear(message, None, now)

    def refuse(self, topic: str, cause: str) -> None:
        self.ledger.refuse(topic, cause)
        self.in_use = self.in_use or bool(self.ledger.refused)

    def declare(self, able: bool) -> None:
        """Whether teams may count on this robot."""
        if (able := able and self._may_take_jobs) != self._standing.record.takes_jobs:
            self._standing.record = replace(self._standing.record, takes_jobs=able)

    def keep_books(self, executor: Executor, now: float) -> None:
        """On each step, before the game: bring the offers up to date."""
        ledger, standing, store = self.ledger, self._standing, self._store
        self.roster.listen(now)
        if not standing.fresh or now < self._retained_at + _REFRESH_SECONDS:
            ledger.hold(now + store.config.rules.lease / 2)
            self._keeper.hold(now)
        ledger.expire(now)
        seen = (ledger.queue_changes, store.robot_changes, executor.task)
        if seen == self._seen and now < self._review_due and not ledger.refused:
            return
        self._seen, self._review_due = seen, now + store.config.rules.heartbeat / 2
        self.roster.update(now)
        if standing.fresh:
            self._keeper.review(now)
        own = replace(standing.record, task=self.job or executor.task)
        self.offers.refresh(own, executor.capabilities.cannot, now)

    def steer(
        self, sense: Sense, driver: Driver, executor: Executor, goal: Point | None, now: float
    ) -> Point | None:
        """Where to head, given the `goal` of the robot's task or of its idling."""
        runner = self._runner
        if not runner.committed:
            self._headway.restart()  # Or the last job's stall would count against the next.
            listed = self.offers.listed(executor.task)
            members = () if listed is None else self._members(listed.key[0], listed.job.team)
            if members and self.roster.robot not in members:
                executor.release()  # Others came first.
            elif listed is not None and len(members) < listed.job.team:
                listed = goal = None  # At the stop it would be in others' way.
                if self.roster.lasted(self._gathered_at, _GATHERING_LEASES, now):
                    executor.give_up("its team did not gather", sense.time)
            else:
                self._gathered_at = now
            runner.follow(listed if self.roster.robot in members else None, members)
        if runner.errand is None:
            return goal if executor.task else self._head_start(now) or goal
        self._busy_at = now if runner.committed else self._busy_at
        return runner.step(sense, driver, self._speed, now)

    def watch(self, sense: Sense, goal: Point | None, velocity: Point, near: float) -> None:
        """A few times a second, while it is committed. A queue for a busy stop is no fault."""
        step = self._runner.errand and self._runner.errand.step
        close = step is not None and 0 < step.remaining < 2 * near and not self._headway.jammed
        self._queueing = bool(step and close and self._is_taken(step.stop, near))
        if step is None or goal is None or not step.remaining or self._queueing:
            self._headway.restart()
        else:
            self._headway.look(sense.position, step.stop, velocity, sense.time)

    def watch_approach(self, sense: Sense, driver: Driver, now: float) -> None:
        """A few times a second, before that. A job that nobody can begin must end all the same."""
        errand = self._runner.errand
        if errand is None or errand.stage != APPROACHING:
            return
        place = place_at(errand.stop, errand.robot, errand.members, driver)
        in_use = self._is_taken(place, 2 * driver.clearance)
        if body := self._standstill.look(sense.position, place, in_use, driver, sense.time):
            cause = f"a body at ({body[0]:.2f}, {body[1]:.2f}) keeps robots from its first stop"
            self._runner.condemn(cause, sense, now)

    def report(self, halt: Reason | None, sense: Sense, now: float) -> None:
        """Keep the record true, and give up a job that cannot go on."""
        runner, standing = self._runner, self._standing
        if halt is not None and not runner.committed:
            runner.follow(None, ())
        if halt is None or halt.cause is Cause.PAUSED or not runner.committed:
            self._moving_at = now
        if now > self._moving_at + _STUCK_SECONDS:
            runner.abandon(str(halt), sense.position, now)
        elif runner.committed and self._headway.stalled_for > _STUCK_SECONDS:
            cause = JAMMED if self._headway.jammed else "it found no way to its next stop"
            runner.abandon(cause, sense.position, now)
        old, step = standing.record.job, runner.errand and runner.errand.step
        if step is not old:
            standing.record = replace(standing.record, job=step)
            if (
                step is not None
                and step.team > 1
                and (old is None or old.stage != step.stage or now >= self._report_due)
            ):
                self._report_due = now + _TEAM_REPORT_SECONDS
                self.urgent = True

    def flush(self, now: float, posts: list[Post]) -> None:
        self._keeper.flush(now, posts)

    def _head_start(self, now: float) -> Point | None:
        """Between two jobs, a robot need not stand still until its draw."""
        offer, rules = self._standing.record.offer, self._store.config.rules
        if offer is None or offer.task is not None or now > self._busy_at + 3 * rules.round:
            return None
        return self.offers.likeliest(offer.bids)

    def _members(self, job: str, team: int) -> tuple[str, ...]:
        """The first `team` robots to have taken a job, by id. Alone, the claim settles it."""
        robot = self.roster.robot
        if team == 1:
            return (robot,)
        records = self.roster.live() | {robot: self._standing.record}
        ranked = sorted((one.since, name) for name, one in records.items() if one.task == job)
        return tuple(sorted(name for _, name in ranked[:team]))

    def _is_taken(self, goal: Point, near: float) -> bool:
        """Whether a live robot is performing there."""
        steps = (record.job for record in self.roster.live().values())
        performing = (step for step in steps if step and _stands_at_a_stop(step))
        return any(math.dist(step.position, goal) < near for step in performing)


def _stands_at_a_stop(step: JobStep) -> bool:
    """Not one that was edged off it: that robot must take its turn again, or two could lock."""
    return step.stage >= COMMITTED and step.stage % 2 == 0 and not step.remaining
