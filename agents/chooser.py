"""Playing the game: when a robot draws, what it declares, and when it leaves a task."""

import math
import random

import structlog

from ..broker.logs import LogThrottle, describe
from ..broker.messages import Config, Reasons, Rules, Sense
from ..broker.store import Store
from .game.draw import needs_counts, play, see_game
from .game.policy import Policy
from .game.surplus import is_surplus
from .membership import Membership
from .work.executor import Executor


class Chooser:
    """A policy is users' code, so an error in it costs only that round, and sets `reason`."""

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
        self.reason: str | None = None
        self.needs_counts = False
        self._robot = robot
        self._store = store
        self._membership = membership
        self._executor = executor
        self._policies = policies
        self._throttle = throttle
        self._policy: Policy | None = None
        self._built_for: tuple[Rules, int] | None = None
        self._half_round = -1
        self._lowest_signal = 1.0

    def fit(self, config: Config, now: float) -> None:
        if self._built_for == (config.rules, config.seed):
            return
        self._built_for, self._policy, self.reason = (config.rules, config.seed), None, None
        if (policy := self._policies.get(config.rules.policy)) is None:
            self._fail(f"the fleet's policy {config.rules.policy!r} is unknown", now)
            return
        try:
            self._policy = policy(config.rules, random.Random(f"{config.seed}/{self._robot}/draws"))
        except Exception as error:
            self._fail(f"its policy raised {describe(error)}", now)

    def play(self, sense: Sense, now: float) -> None:
        """Once a round, while the store is fresh."""
        if (policy := self._policy) is None:
            return
        self.reason = None
        try:
            if self._executor.task is None:
                self._draw(policy, sense, now)
            else:
                self._reconsider(policy, self._executor.task, sense, now)
        except Exception as error:
            self._fail(f"its policy raised {describe(error)}", now)

    def declare(self, sense: Sense, now: float, able: bool, changed: bool) -> None:
        """Keep the record true. `changed` says that the tasks have, and `able` that it may work."""
        membership, executor = self._membership, self._executor
        if executor.task is not None:
            return
        # Costs go out in mid-round, so that everybody has them at the next draw.
        half_round = membership.rounds.half(now, self._store.config.rules.round)
        before = membership.record.task
        if changed or half_round != self._half_round or before is not None:
            self._half_round = half_round
            if before is not None:
                structlog.get_logger().debug("idle", **self._throttle.context(), after=before)
            costs = executor.costs(sense) if able and self._policy else {}
            self.needs_counts = needs_counts(self._store, costs)
            membership.declare(None, costs)

    def _draw(self, policy: Policy, sense: Sense, now: float) -> None:
        membership, executor = self._membership, self._executor
        record = membership.record
        if record.task or not record.costs:
            return
        if self.needs_counts and not membership.knows_counts(now):
            return
        self.draws += 1
        game = see_game(self._store, self._robot, record, membership.rounds.number)
        name, self.reasons = play(policy, game)
        if name is not None and name in executor.capabilities.behaviours:
            task = self._store.tasks[name]
            self._lowest_signal = task.urgent_signal(self._store.config.rules.urgency)
            membership.declare(name, record.costs)
            executor.take(name, task, sense)
            structlog.get_logger().debug("took", **self._throttle.context(), task=name)

    def _reconsider(self, policy: Policy, name: str, sense: Sense, now: float) -> None:
        store, executor = self._store, self._executor
        task = store.tasks[name]
        if (searched := executor.searched(sense)) is not None:
            others = [store.tasks[n] for n in executor.capabilities.behaviours if n != name]
            if policy.gives_up(task, searched, others):
                executor.release()
                return
        signal = task.urgent_signal(store.config.rules.urgency)
        self._lowest_signal = min(self._lowest_signal, signal)
        if store.config.rules.policy == "adaptive" and not executor.committed(sense):
            wanted = math.ceil(task.gamma * (1 - self._lowest_signal) - 1e-9)
            if self._membership.knows_counts(now) and is_surplus(store, self._robot, name, wanted):
                executor.release()

    def _fail(self, cause: str, now: float) -> None:
        self.reason = f"idling: {cause}"
        self._throttle.warn(now, "cannot choose a task", cause=cause)
