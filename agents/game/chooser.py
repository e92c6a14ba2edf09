"""Playing the game: when a robot draws, what it declares, and when it leaves a task."""

import dataclasses
import math
import random

import structlog
from msgspec.structs import replace

from ...broker.causes import Cause
from ...broker.geometry import Point
from ...broker.logs import LogThrottle, describe
from ...broker.messages import Config, Reasons, Rules, Sense
from ...broker.store import Store
from ..fleet.membership import Membership
from ..progress.reason import Reason
from ..work.executor import Executor
from ..work.navigation import Navigation
from .assignment import FINISHING, FREE, STALLED, Assignment, is_on_its_way, is_surplus
from .bidder import Bidder
from .draw import needs_counts, play, see_game
from .history import places
from .policies import Adaptive, Paper
from .policy import Policy

# A busy robot renews its offer no more often than this, however short the rounds are.
_REVIEW_SECONDS = 0.45


class Chooser:
    """A policy is users' code, so an error in it costs only that round, and sets `reason`.

    A robot that `lingers` is idle, and stays where it is until its next draw. One that is
    `proven` has succeeded before at the task that it last took.
    """

    def __init__(
        self,
        robot: str,
        store: Store,
        membership: Membership,
        executor: Executor,
        policies: dict[str, type[Policy]],
        throttle: LogThrottle,
    ) -> None:
        self.draws = 0
        self.reasons: Reasons | None = None
        self.reason: Reason | None = None
        self.needs_counts = self.lingers = self.proven = False
        self._robot = robot
        self._store = store
        self._membership = membership
        self._executor = executor
        self._policies = policies
        self._throttle = throttle
        self._bidder = Bidder(robot, store, membership, executor)
        self._policy: Policy | None = None
        self._built_for: tuple[Rules, int] | None = None
        # Whether it draws by the matching, and whether it holds and leaves tasks by it.
        self._pure = self._bids = False
        self._half_round = -1
        self._lowest_signal = 1.0
        self._played_at = self._review_due = -math.inf

    def fit(self, config: Config, now: float) -> None:
        rules = config.rules
        if self._built_for == (rules, config.seed):
            return
        self._built_for, self._policy, self.reason = (rules, config.seed), None, None
        policy = self._policies.get(rules.policy)
        adaptive = policy is not None and issubclass(policy, Adaptive)
        self._pure = adaptive and rules.policy == Adaptive.name and rules.pure and rules.coordinated
        self._bids = self._pure or (rules.fair and not adaptive and rules.policy != Paper.name)
        self._bidder.history.rules, self._played_at, self._half_round = rules, now, -1
        if policy is None:
            self._fail(f"the fleet's policy {rules.policy!r} is unknown", now)
            return
        try:
            self._policy = policy(rules, random.Random(f"{config.seed}/{self._robot}/draws"))
        except Exception as error:
            self._fail(f"its policy raised {describe(error)}", now)

    def fit_navigation(self, navigation: Navigation) -> None:
        self._bidder.fit(navigation)

    def play(self, sense: Sense, now: float) -> None:
        """Once a round, while the store is fresh."""
        if (policy := self._policy) is None:
            return
        self.reason, self.lingers = None, False
        try:
            if self._executor.task is None:
                self._draw(policy, sense, now)
            else:
                self._reconsider(policy, self._executor.task, sense, now)
        except Exception as error:
            self._fail(f"its policy raised {describe(error)}", now)
        else:
            self._played_at = now

    def declare(self, sense: Sense, now: float, able: bool, changed: bool) -> None:
        """Keep the record true. `changed` says that the tasks have, and `able` that it may work."""
        membership, task = self._membership, self._executor.task
        if task is not None and now < self._review_due:
            return
        # Costs go out in mid-round, so that everybody has them at the next draw.
        due, self._half_round = membership.rounds.half != self._half_round, membership.rounds.half
        if task is not None:
            if due:
                self._declare_busy(task, sense, now, able)
        elif due or (changed and self._cannot_wait()) or membership.record.task is not None:
            self._declare_idle(sense, now, able)

    def look_ahead(self, ending: tuple[Point, float] | None, sense: Sense, now: float) -> None:
        """In place of `play` and `declare`, while the record's task is done by other means.

        `ending` is where the robot will be free and the cost of the work until then, if that is
        known. A task near there waits for this robot, unless another can be at it sooner.
        """
        record, self._played_at = self._membership.record, now
        if record.task is None or (ending is not None and now < self._review_due):
            return
        offer, half = None, self._membership.rounds.half
        if ending is not None and record.offer and record.offer.stance == FINISHING:
            if half == self._half_round:
                return
            self._half_round = half
        if ending is not None and self._pure:
            self._put_off_review(now)
            self._bidder.observe(now)
            offer = self._bidder.offer_finishing(record.task, *ending, sense.time)
        self._membership.declare(record.task, record.costs, offer)

    def _cannot_wait(self) -> bool:
        """In a crowd each record costs everybody, so it goes out only if the next draw needs it."""
        membership, tasks = self._membership, self._store.tasks
        if not membership.in_a_crowd:
            return True
        late = membership.rounds.half > membership.rounds.number
        return late and not tasks.keys() <= self._bidder.history.names

    def _declare_idle(self, sense: Sense, now: float, able: bool) -> None:
        membership, bidder, offer = self._membership, self._bidder, None
        if (before := membership.record.task) is not None:
            structlog.get_logger().debug("idle", **self._throttle.context(), after=before)
            # While draws are far apart, it is of more use at a site that fills up again.
            slow = self._bids and self._store.config.rules.linger and membership.rounds.stride > 1
            self.lingers = slow and bidder.is_a_site(before)
        costs = self._executor.costs(sense) if able and self._policy else {}
        self.needs_counts = needs_counts(self._store, costs)
        if self._bids:
            bidder.observe(now)
            self.needs_counts = self.needs_counts and not bidder.standby.dozing
            if costs and self._is_playing(now):
                offer = bidder.offer_idle(costs, sense, patrols=self._pure)
            if not self._pure:
                costs = bidder.idle_costs(costs)
            elif offer is None or offer.stance != FREE:
                costs = {}
            elif len(offer.bids) < len(costs):
                costs = {name: costs[name] for name in offer.bids}
        membership.declare(None, costs, offer)

    def _declare_busy(self, task: str, sense: Sense, now: float, able: bool) -> None:
        membership, offer = self._membership, None
        self._put_off_review(now)
        if self._bids:
            self._bidder.observe(now)
            try:
                offer = self._bidder.offer_busy(task, sense, now)
            except Exception as error:
                self._executor.give_up(f"its behaviour raised {describe(error)}", sense.time)
                self._declare_idle(sense, now, able)
                return
            offer = offer if able and self._is_playing(now) else None
        self.needs_counts = offer is not None
        old = membership.record.offer
        # The offer with which it took the task has lapsed already.
        if offer is not None or (old is not None and old.task == task):
            membership.declare(task, membership.record.costs, offer)

    def _put_off_review(self, now: float) -> None:
        config = self._store.config
        self._review_due = now + max(_REVIEW_SECONDS / config.speed, 0.45 * config.rules.round)

    def _is_playing(self, now: float) -> bool:
        """Others leave a task to the best offer, so a robot that does not draw must make none."""
        rules, membership = self._store.config.rules, self._membership
        return now < self._played_at + rules.lease + 2 * rules.round + 4 * membership.round_trip

    def _draw(self, policy: Policy, sense: Sense, now: float) -> None:
        membership, store = self._membership, self._store
        record = membership.record
        if record.task or not record.costs:
            return
        if self.needs_counts and not membership.knows_counts(now):
            return
        self.draws += 1
        if self._pure:
            name = self._assign(policy)
            if name is None and record.offer is not None:
                self._consider_dozing(record.offer.bids, sense, now)
        else:
            game = see_game(store, self._robot, record, membership.rounds.number)
            if self._bids:
                urgency = store.config.rules.urgency
                urgent = [replace(task, signal=task.urgent_signal(urgency)) for task in game.tasks]
                game = dataclasses.replace(game, tasks=urgent)
            name, self.reasons = play(policy, game)
        if name is not None and self._executor.capabilities.can_take(name):
            self._take(name, sense, now)

    def _consider_dozing(self, bids: dict[str, float], sense: Sense, now: float) -> None:
        standby = self._bidder.standby
        standby.consider_dozing(bids, now)
        if standby.dozing:
            self._membership.stop_following()
            self._declare_idle(sense, now, able=True)

    def _assign(self, policy: Policy) -> str | None:
        """The robot's task in the pure equilibrium."""
        own, number = self._membership.record, self._membership.rounds.number
        records = {name: lease.record for name, lease in self._store.robots.items()}
        # The others go by the offer that has got through, so this robot does too.
        echo, offer = records.get(self._robot), own.offer
        if offer is None:
            return own.task
        latest = offer.bids
        if echo and echo.offer and (echo.since, echo.offer.task) == (own.since, offer.task):
            offer = echo.offer if echo.offer.stance == offer.stance else offer
        records[self._robot] = replace(own, since=number - 1, offer=offer)
        assignment = Assignment(records, self._bidder.history, number)
        assign = policy.assign if isinstance(policy, Adaptive) else Assignment.task_of
        name = assign(assignment, self._robot)
        shown = {task: u for task, u in assignment.utilities(offer.bids).items() if u > -math.inf}
        self.reasons = Reasons(shown, {} if name is None else {name: 1.0})
        return name if name is None or name in latest else own.task

    def _take(self, name: str, sense: Sense, now: float) -> None:
        task, record = self._store.tasks[name], self._membership.record
        self._lowest_signal = task.urgent_signal(self._store.config.rules.urgency)
        self._put_off_review(now)
        self.needs_counts = False
        self._membership.declare(name, record.costs, record.offer)
        self.proven = name in self._bidder.history.proven
        self._bidder.begin(name, sense)
        self._executor.take(name, sense, now)
        structlog.get_logger().debug("took", **self._throttle.context(), task=name)

    def _reconsider(self, policy: Policy, name: str, sense: Sense, now: float) -> None:
        store, executor, membership = self._store, self._executor, self._membership
        task, rules = store.tasks[name], store.config.rules
        self._lowest_signal = min(self._lowest_signal, task.urgent_signal(rules.urgency))
        searched = executor.searched(sense)
        if searched is not None and self._ends_search(policy, name, searched):
            executor.release()
            return
        if not (self._bids or rules.policy == "adaptive") or executor.activity.is_committed(sense):
            return
        if not membership.knows_counts(now):
            return
        offer = membership.record.offer
        plays = offer is not None and offer.task == name and offer.stance in (FREE, STALLED)
        if plays and (better := self._assign(policy)) != name:
            self._bidder.history.left.add(name)
            executor.release()
            if better is not None and executor.capabilities.can_take(better):
                self._take(better, sense, now)
        elif not is_on_its_way(membership.record) and is_surplus(
            store, self._robot, name, places(task, self._lowest_signal)
        ):
            executor.release()

    def _ends_search(self, policy: Policy, name: str, searched: float) -> bool:
        tasks = self._store.tasks
        if self._bids and self._store.config.rules.patience and tasks[name].signal >= 1:
            return True  # Nothing is left to find.
        if self._pure:
            return False
        others = [tasks[other] for other in self._executor.capabilities.behaviours if other != name]
        return policy.gives_up(tasks[name], searched, others)

    def _fail(self, cause: str, now: float) -> None:
        self.reason = Reason(Cause.IDLING, cause)
        self._throttle.warn(now, "cannot choose a task", cause=cause)
