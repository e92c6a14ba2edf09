"""The head of the queue, as tasks for the game."""

import math
from collections.abc import Mapping

from ....broker.geometry import Point
from ....broker.jobs.ledger import Ledger, Listed
from ....broker.jobs.rules import Key
from ....broker.limits import MAX_JOBS
from ....broker.messages import Job, Motion, Record, RobotType, Stop, Task
from ....broker.store import Store, Tally
from ..capabilities import JOB_KIND
from ..navigation import Navigation
from .load import needs_an_empty_robot
from .roster import Roster

_LEAST_WINDOW, _MOST_WINDOW = 24, 80
_FOR_ONE_ROBOT = 2
# A second of travel weighs as much as this many seconds behind the head of the queue.
_SECONDS_BEHIND = 2.0
# Among jobs of about one age it matters more to save travel, which serves the whole queue sooner.
_ONE_AGE_SECONDS, _SECONDS_BEHIND_AT_ONE_AGE = 30.0, 8.0
_HALF_COST_SECONDS = 100.0
# A team's wait for free robots holds up the jobs behind it, so it takes turns with them.
_TEAM_WAIT_SECONDS = 120.0


class Offers:
    """Robots with the same view offer the same jobs. Priority and age enter as costs.

    A team's job is offered only when enough robots are free, so none waits for mates that cannot
    come. Until then, the jobs behind it are held back, so that those robots stay free.
    """

    navigation: Navigation

    def __init__(self, store: Store, ledger: Ledger, roster: Roster) -> None:
        self.cannot: dict[str, str] = {}
        self.speed = 1.0
        self._laden = False
        self._store = store
        self._ledger = ledger
        self._roster = roster
        self._type, self._motion = RobotType(), Motion()
        self._offered: dict[str, Listed] = {}
        self._tasks: dict[str, Task] = {}
        self._routes: Navigation | None = None
        self._verdicts: dict[Key, str | None] = {}
        self._region = 0
        self._plenty: dict[str, Listed] = {}
        self._head = 0.0
        self._selected_for: object = None
        self._team_waits: dict[str, float] = {}

    def fit(self, robot_type: RobotType, navigation: Navigation) -> None:
        self.navigation, self._type, self.speed = navigation, robot_type, robot_type.max_speed
        self._motion, self._routes = navigation.motion, navigation if navigation.floor else None
        self._verdicts, self._selected_for = {}, None

    @property
    def any(self) -> bool:
        return bool(self._offered)

    def listed(self, name: str | None) -> Listed | None:
        return self._offered.get(name or "")

    def cost(self, name: str, position: Point) -> float:
        listed = self._offered.get(name)
        if listed is None or listed.job.robot not in (None, self._roster.robot):
            return math.inf
        job = listed.job
        distance = self._routes.distance if self._routes else math.dist
        seconds = distance(position, (job.stops[0].x, job.stops[0].y)) / self._type.max_speed
        behind = max(listed.turn[0] - self._head, 0.0)
        seconds += max(
            behind / _SECONDS_BEHIND_AT_ONE_AGE, (behind - _ONE_AGE_SECONDS) / _SECONDS_BEHIND
        )
        # Below 1/team, so that every policy finds each place in the team worth taking.
        return cost_of(seconds) / job.team

    def likeliest(self, bids: Mapping[str, float]) -> Point | None:
        """Where the robot's next job most likely starts, if there are plenty to go round."""
        open_ = (name for name in bids if name in self._plenty)
        if (best := min(open_, key=bids.__getitem__, default=None)) is None:
            return None
        job = self._plenty[best].job
        return (job.stops[0].x, job.stops[0].y) if job.team == 1 else None

    def withdraw(self) -> None:
        self._offered, self._plenty, self._tasks, self._selected_for = {}, {}, {}, None
        self._store.offer({})

    def refresh(self, own: Record, laden: bool, shunned: dict[str, str], now: float) -> None:
        if laden != self._laden:
            self._laden, self._selected_for = laden, None
        robots, me, tally = self._store.robots, self._roster.robot, self._store.tally.copy()
        tally.swap(robots[me].record if me in robots else None, own)
        # A short queue of jobs for any one robot is all on offer, whoever holds what.
        if self._selected_for != self._grounds(tally):
            plain = self._select(tally, shunned, now)
            self._selected_for = self._grounds(tally) if plain else None
        unheld = {name: one for name, one in self._offered.items() if name not in tally.loads}
        self._head = min([one.turn[0] for one in unheld.values()], default=math.inf)
        self._plenty = unheld if len(unheld) > 2 * tally.idle else {}

    def _grounds(self, tally: Tally) -> tuple[int, int, int, bool]:
        region = self._routes.region if self._routes else 0
        return self._ledger.queue_changes, self._store.task_changes, region, tally.able > 0

    def _select(self, tally: Tally, shunned: dict[str, str], now: float) -> bool:
        """Put jobs on offer. Returns whether the choice rests on `_grounds` alone."""
        robots, me = self._store.robots, self._roster.robot
        holders, able, free = tally.loads, tally.able, tally.idle
        self.cannot, offered = {}, dict[str, Listed]()
        # What a robot is on its way to stays on offer, unless it is a team that cannot be filled.
        for listed in self._ledger.waiting_among(holders):
            missing = max(listed.job.team - holders[listed.key[0]], 0)
            if missing <= free and self._can_do(listed):
                offered[listed.key[0]], free = listed, free - missing
        waits, self._team_waits = self._team_waits, {}
        room = min(max(2 * able, _LEAST_WINDOW), _MOST_WINDOW)
        named, reserving, own = dict[str, int](), False, None
        for listed in self._ledger.queue():
            name, job = listed.key[0], listed.job
            if room <= 0 or len(offered) >= 2 * _MOST_WINDOW:
                break
            if job.robot is not None:
                named[job.robot] = named.get(job.robot, 0) + 1
                if job.robot == me:
                    if named[me] == 1:
                        own = self._next_of_own()
                    if listed is not own:
                        continue
                elif job.robot not in robots or named[job.robot] > _FOR_ONE_ROBOT:
                    continue
            if name in offered or job.team > able or not self._can_do(listed):
                continue
            if name not in shunned:
                if job.team > 1:
                    self._team_waits[name] = waits.get(name, now)
                    reserving = reserving or _holds_back(now - self._team_waits[name])
                if job.team > free and reserving:
                    break
                if job.team > max(free, 1):
                    continue
                room, free = room - 1, free - job.team
            offered[name] = listed
        before, self._offered, tasks = self._offered, offered, self._tasks
        self._tasks = {
            name: tasks[name] if before.get(name) is listed else _as_task(listed)
            for name, listed in offered.items()
        }
        self._store.offer(self._tasks)
        short = self._ledger.waiting < _LEAST_WINDOW
        return able > 0 and short and not (named or self._ledger.has_teams)

    def _next_of_own(self) -> Listed | None:
        """Of the jobs for this robot by name, those of one priority go in the order sent."""
        own = [one for one in self._ledger.queue() if one.job.robot == self._roster.robot]
        if (head := next(filter(self._can_do, own), None)) is None:
            return None
        alike = [one for one in own if one.job.priority == head.job.priority]
        if all(one.job.sent is not None for one in alike):
            alike.sort(key=lambda one: one.job.sent or 0.0)
        return next(filter(self._can_do, alike))

    def _can_do(self, listed: Listed) -> bool:
        name, domain = listed.key[0], self._motion.domain
        if self._store.has_task(name):
            cause = "a task has the same name"
        elif name in self._type.cannot or "job" in self._type.cannot:
            cause = "its body is declared unable to"
        elif self._laden and needs_an_empty_robot(listed.job):
            cause = "it has a load already"
        elif domain and any(domain.depth((stop.x, stop.y)) < 0 for stop in listed.job.stops):
            cause = "a stop lies outside the domain"
        elif self._routes is None or (cause := self._out_of_reach(listed, self._routes)) is None:
            return True
        if len(self.cannot) < _LEAST_WINDOW:
            self.cannot[name] = cause
        return False

    def _out_of_reach(self, listed: Listed, navigation: Navigation) -> str | None:
        if self._region != navigation.region or len(self._verdicts) > MAX_JOBS:
            self._region, self._verdicts = navigation.region, {}
        if listed.key not in self._verdicts:
            self._verdicts[listed.key] = None
            for stop in reversed(listed.job.stops):
                near = stop_tolerance(listed.job, stop, self._motion.noise)
                if why := navigation.why_not((stop.x, stop.y), near):
                    self._verdicts[listed.key] = f"its stop ({stop.x:g}, {stop.y:g}) {why}"
        return self._verdicts[listed.key]


def stop_tolerance(job: Job, stop: Stop, noise: float) -> float:
    """How near to a stop there must be room for a robot. A team stands wherever there is."""
    return math.inf if job.team > 1 else stop.tolerance + 2 * noise


def cost_of(seconds: float) -> float:
    """It stays below 1, so that a job is worth doing however far away it is."""
    return 0.9 * seconds / (seconds + _HALF_COST_SECONDS)


def _holds_back(waited: float) -> bool:
    """In periods of doubling length, with a break after each, in case those robots never come."""
    period = _TEAM_WAIT_SECONDS
    while waited >= period + _TEAM_WAIT_SECONDS:
        waited, period = waited - period - _TEAM_WAIT_SECONDS, 2 * period
    return waited < period


def _as_task(listed: Listed) -> Task:
    first = listed.job.stops[0]
    params = {"job": listed.key[0], "fingerprint": listed.key[1], "x": first.x, "y": first.y}
    # Any `waiting` tells the game that this task is aged already, as it is by its cost.
    team = listed.job.team
    return Task(signal=0.0, gamma=team, kind=JOB_KIND, params=params, waiting=1e-9, team=True)
