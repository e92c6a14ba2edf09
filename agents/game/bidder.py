"""What a robot offers in the pure game: its few best tasks, and how free it is to take them."""

import math
import zlib
from collections import Counter
from dataclasses import dataclass
from heapq import nlargest

from ...broker.geometry import Point
from ...broker.messages import Offer, Rules, Sense
from ...broker.store import Store
from ..fleet.membership import Membership
from ..work.executor import Executor
from ..work.navigation import FloorNavigation, Navigation
from .assignment import DOZING, FINISHING, FREE, MARGIN, MOST_BIDS, STALLED
from .history import History
from .patrol import FEWEST_SITES, SITES_FOR_EACH_ROBOT, Patrol
from .standby import LARGE_FLEET, Standby

# Of the travel at the start: what another robot or task must save to turn this one round.
_STEADINESS = 0.15
# Of `MOST_BIDS`: those for tasks that others hold, which a nearer robot may take over.
_CONTESTED = 3
# More than any place is worth.
_RESERVE = 3.0
# A site that one robot has held for longer may get a second.
_LATELY_SECONDS = 30.0
_DECIMALS = 7


@dataclass(slots=True)
class _Attempt:
    """The robot's time on one task. Times are the body's."""

    task: str
    first_cost: float
    nearest: Point
    signal: float
    fruitful_at: float
    retried_at: float
    searching: bool = False
    working: bool = False


class Bidder:
    """Call `observe` before each offer."""

    def __init__(
        self, robot: str, store: Store, membership: Membership, executor: Executor
    ) -> None:
        self.history = History(Rules())
        self.standby = Standby(robot, store)
        self._robot = robot
        self._store = store
        self._membership = membership
        self._executor = executor
        self._patrol = Patrol()
        self._attempt: _Attempt | None = None
        self._attempts = 0

    @property
    def _rematches(self) -> bool:
        """In a large fleet, robots on their way cannot afford to follow all records."""
        return self.history.rules.rematch and self.standby.fleet <= LARGE_FLEET

    def fit(self, navigation: Navigation) -> None:
        routes = navigation if isinstance(navigation, FloorNavigation) else None
        if routes is not self._patrol.routes:
            self._patrol = Patrol(routes)

    def observe(self, now: float) -> None:
        store, history, standby = self._store, self.history, self.standby
        history.rules = store.config.rules
        history.follow(store.tasks, self._membership.rounds.time(now) * store.config.speed)
        if self._membership.caught_up:
            standby.fleet = len(store.robots)
        standby.check(now)
        sites: dict[str, Point] = {}
        fewest = max(FEWEST_SITES, SITES_FOR_EACH_ROBOT * standby.fleet)
        if len(history.draining) >= fewest and history.rules.tour and history.rules.pure:
            for name, behaviour in self._executor.capabilities.behaviours.items():
                if (place := behaviour.place) is not None and name in history.draining:
                    sites[name] = place
            if (routes := self._patrol.routes) is not None:
                sites = {name: at for name, at in sites.items() if not routes.why_not(at, math.inf)}
        self._patrol.follow(sites if len(sites) >= fewest else {})

    def is_a_site(self, name: str) -> bool:
        """Whether the task has one place, and runs down by itself."""
        behaviour = self._executor.capabilities.behaviours.get(name)
        return bool(behaviour and behaviour.place) and name in self.history.draining

    def begin(self, name: str, sense: Sense) -> None:
        """The robot has taken a task."""
        cost, time = self._executor.capabilities.travel(name, sense.position), sense.time
        self._attempt = _Attempt(
            name, cost, sense.position, self._store.tasks[name].signal, time, time
        )
        self._attempts += 1

    def offer_idle(self, costs: dict[str, float], sense: Sense, patrols: bool) -> Offer:
        bids: dict[str, float] = {}
        if patrols and (sites := self._patrol.index):
            bids = self._bids_for_sites(costs, sense.position)
            costs = {name: cost for name, cost in costs.items() if name not in sites}
        bids |= self.idle_costs(costs)
        return Offer(self._shortlist(bids), DOZING if self.standby.dozing else FREE)

    def offer_busy(self, name: str, sense: Sense, now: float) -> Offer | None:
        """None while the robot is set on its task."""
        attempt, executor, rules = self._attempt, self._executor, self.history.rules
        if attempt is None or attempt.task != name:
            return None
        if executor.activity.is_committed(sense):
            self._succeed(attempt, sense.time)
            return None
        if self._advance(attempt, sense):
            if not self._rematches or self._is_set_on(name):
                return None
            costs = executor.costs(sense)
            if name not in costs:
                return None
            costs[name] -= _STEADINESS * abs(attempt.first_cost)
            return Offer(self._shortlist(self._aged(costs), name), FREE, name)
        if not rules.patience or sense.time < attempt.fruitful_at + rules.patience:
            return None
        attempt.working = True  # Edging nearer in a crowd is no new journey.
        worth = self.history.worth
        bids = {
            task: cost
            for task, cost in executor.costs(sense).items()
            if task != name and worth(task, 0) - cost > MARGIN
        }
        if not bids or not self.standby.has_turn(bids, now):
            return None
        return Offer(self._shortlist(bids), STALLED, name)

    def offer_finishing(self, name: str, end: Point, rest: float, time: float) -> Offer | None:
        """For a robot that will be free at `end`, after work that costs `rest`."""
        costs = self._executor.capabilities.costs(end, time) if self._rematches else {}
        costs = {task: cost + rest for task, cost in costs.items() if task != name}
        return Offer(self._shortlist(self._aged(costs)), FINISHING, name) if costs else None

    def idle_costs(self, costs: dict[str, float]) -> dict[str, float]:
        costs = self._aged(costs)
        self._keep_reserve(costs)
        return costs

    def _aged(self, costs: dict[str, float]) -> dict[str, float]:
        aged = self.history.aged
        return {name: aged(name, cost) for name, cost in costs.items()}

    def _advance(self, attempt: _Attempt, sense: Sense) -> bool:
        """Follow how the task goes. True while the robot is on its way to it."""
        executor, time, retry = self._executor, sense.time, self.history.rules.retry
        searching = executor.searched(sense) is not None
        signal = self._store.tasks[attempt.task].signal
        if not searching:
            attempt.retried_at = time
            if attempt.searching or signal > attempt.signal:
                self._succeed(attempt, time)
        elif retry and time >= attempt.retried_at + retry:
            attempt.retried_at = time
            executor.capabilities.behaviours[attempt.task].retry(sense)
        attempt.searching, attempt.signal = searching, signal
        # Both from the present costs, which may change for other reasons than travel.
        travel = executor.capabilities.travel
        if (
            travel(attempt.task, sense.position)
            >= travel(attempt.task, attempt.nearest) - 10**-_DECIMALS
        ):
            return False
        attempt.nearest, attempt.fruitful_at = sense.position, time
        return not attempt.working

    def _is_set_on(self, name: str) -> bool:
        """Its mates count on it, it has turned away once before, or it is only a hop of a tour."""
        task = self._store.tasks[name]
        in_a_team = task.team and task.gamma > 1
        return in_a_team or name in self.history.left or name in self._patrol.index

    def _succeed(self, attempt: _Attempt, time: float) -> None:
        attempt.fruitful_at, attempt.working = time, True
        self.history.proven.add(attempt.task)

    def _keep_reserve(self, bids: dict[str, float]) -> None:
        """A task that is running dry comes first, until it has a robot that is known to succeed."""
        history, store = self.history, self._store
        low = {
            name
            for name in history.draining & history.proven
            if name in bids and store.tasks[name].signal < history.rules.reserve
        }
        if low:
            records = (
                lease.record for robot, lease in store.robots.items() if robot != self._robot
            )
            for name in low - {record.task for record in records if record.proven}:
                bids[name] -= _RESERVE

    def _shortlist(self, bids: dict[str, float], own: str | None = None) -> dict[str, float]:
        """The best open tasks, best first, then the best of those that others hold."""
        names: list[str] = list(bids)
        if len(names) > MOST_BIDS:
            worth, loads = self.history.worth, self._store.tally.loads
            utilities = {name: worth(name, loads.get(name, 0)) - bid for name, bid in bids.items()}
            held = {
                name: worth(name, 0) - bids[name]
                for name in sorted(loads)
                if name in bids and name != own
            }
            names = nlargest(MOST_BIDS - _CONTESTED, utilities, utilities.__getitem__)
            names += nlargest(_CONTESTED - (own is not None), held, held.__getitem__)
            names += [own] if own is not None else []
        return {name: round(min(max(bids[name], -1e9), 1e9), _DECIMALS) for name in names}

    def _bids_for_sites(self, costs: dict[str, float], position: Point) -> dict[str, float]:
        """For the patrol's best sites, best first: the bids that give them the patrol's utility."""
        patrol, worth = self._patrol, self.history.worth
        peers, loads, taken = self._peers_on_patrol()
        needs = [
            worth(name, loads.get(name, 0)) if name in costs and name not in taken else 0.0
            for name in patrol.names
        ]
        # At about every other stop, or two robots would keep jumping into one gap together.
        has_turn = zlib.crc32(f"{self._attempts}/{self._robot}".encode()) * 0x9E3779B1 >> 31 & 1
        may_jump = bool(has_turn) and self._membership.caught_up
        last = self._attempt and self._attempt.task
        utilities = patrol.utilities(needs, position, last, peers, may_jump)
        best: list[int] = (-utilities).argsort(kind="stable")[: MOST_BIDS - _CONTESTED].tolist()
        return {
            name: needs[site] - float(utilities[site]) / (1 + max(costs[name], 0.0))
            for site in best
            if needs[site] > 0 and (name := patrol.names[site])
        }

    def _peers_on_patrol(self) -> tuple[list[str], Counter[str], set[str]]:
        """The site of each peer, the loads, and the sites that a robot has taken of late."""
        config = self._store.config
        lately = (
            self._membership.rounds.number - _LATELY_SECONDS / config.speed / config.rules.round
        )
        peers, loads, taken = list[str](), Counter[str](), set[str]()
        for robot, lease in self._store.robots.items():
            record = lease.record
            site = record.task or (record.offer and next(iter(record.offer.bids), None))
            if robot != self._robot and site and site in self._patrol.index:
                peers.append(site)
                if record.task:
                    loads[site] += 1
                    if record.since > lately:
                        taken.add(site)
        return peers, loads, taken
