"""What each fault did to the fleet, and the checks that hold once faults have healed."""

from collections.abc import Collection

from msgspec import Struct

from ...broker.messages import State
from .counts import CountErrors
from .overshoot import Overshoot
from .staffing import DrawPace, Surplus
from .truth import Truth

_GRACE_SECONDS = 0.3


class FaultOutcome(Struct):
    """Times are the world's. A time to detect or recover is null if that never happened."""

    kind: str
    start: float
    end: float | None
    robots: list[str]
    detect_seconds: float | None = None
    recover_seconds: float | None = None
    worst_count_error: int = 0
    worst_overshoot: float = 0.0


class Recovery:
    """Watches a fleet whose true membership it is told: `running` is kept by the caller."""

    def __init__(self, world: Truth, running: Collection[str]) -> None:
        config = world.config
        self.outcomes: list[FaultOutcome] = []
        self._world = world
        self._running = running
        self._counts = CountErrors(_GRACE_SECONDS * config.speed + 2 * config.motion.dt)
        self._pace = DrawPace(world)
        self._surplus = Surplus(world)
        self._longest_lease = config.rules.lease
        # Faults not yet recovered from, each with the time at which it stopped acting.
        self._open: dict[int, float | None] = {}
        self._calm_at = 2 * config.rules.lease * config.speed
        self._surplus_due = 0.0
        self._overshoot = Overshoot(world)

    def begin(self, kind: str, robots: list[str]) -> int:
        """A fault starts. Returns its number."""
        self.outcomes.append(FaultOutcome(kind, self._world.time, None, robots))
        self._open[len(self.outcomes) - 1] = None
        return len(self.outcomes) - 1

    def end(self, fault: int, healed: bool) -> None:
        """A fault healed; or it is for good, but a fleet can adapt to it, as to a crash."""
        self._open[fault] = self._world.time
        if healed:
            self.outcomes[fault].end = self._world.time
        self.disturb()

    def disturb(self) -> None:
        """Membership changed, so the counts get two leases to follow."""
        config = self._world.config
        self._longest_lease = max(self._longest_lease, config.rules.lease)
        self._calm_at = self._world.time + 2 * self._longest_lease * config.speed
        for robot in self._counts.states.keys() - set(self._running):
            self._counts.forget(robot, self._world.time)

    @property
    def is_steady(self) -> bool:
        """Whether no fault has begun or ended for two leases."""
        return self._world.time >= self._calm_at

    @property
    def is_calm(self) -> bool:
        return self.is_steady and None not in self._open.values()

    def observe(self) -> None:
        time, counts = self._world.time, self._counts
        counts.update(time)
        overshoot = self._overshoot.follow(counts.truth.assigned)
        if self._open:
            self._measure(time, overshoot)
        if any(self._world.store.pauses.values()):
            self.disturb()
        if (calm := self.is_calm) and (doubter := self._doubter()) is not None:
            text = f"{doubter}'s counts are wrong or stale two leases after the last fault"
            self._world.invariants.report("counts", doubter, time, text)
        if time >= self._surplus_due:
            self._surplus_due = time + 1
            self._surplus.check(counts.states, calm)

    def hear(self, robot: str, state: State, now: float) -> None:
        if robot in self._running:
            self._counts.hear(robot, state, self._world.time)
            self._pace.hear(robot, state, now)

    def _doubter(self) -> str | None:
        """A running robot whose view is wrong, stale or not reported."""
        states, errors = self._counts.states, self._counts.errors
        for robot in self._running:
            if robot in errors or robot not in states or not states[robot].fresh:
                return robot
        return None

    def _measure(self, time: float, overshoot: float) -> None:
        error = max(self._counts.errors.values(), default=0)
        for fault, ended in list(self._open.items()):
            outcome = self.outcomes[fault]
            outcome.worst_count_error = max(outcome.worst_count_error, error)
            outcome.worst_overshoot = max(outcome.worst_overshoot, overshoot)
            if outcome.detect_seconds is None and self._noticed(outcome):
                outcome.detect_seconds = round(time - outcome.start, 6)
            if ended is not None and self._agreed():
                outcome.recover_seconds = round(time - ended, 6)
                del self._open[fault]

    def _agreed(self) -> bool:
        """Every view is right, and holds exactly the robots that run now."""
        return self._doubter() is None and all(
            state.census is None or state.census.robots == len(self._running)
            for state in self._counts.states.values()
        )

    def _noticed(self, outcome: FaultOutcome) -> bool:
        """The others count the robots that were hit out (or in), or those know they are cut off."""
        states = self._counts.states
        hit = [states[robot] for robot in outcome.robots if robot in states]
        others = [state for robot, state in states.items() if robot not in outcome.robots]
        believed = [state.census.robots for state in others if state.census is not None]
        if outcome.kind == "join":
            return bool(believed) and min(believed) >= len(others) + len(outcome.robots)
        counted_out = bool(believed and outcome.robots) and max(believed) <= len(others)
        return counted_out or (bool(hit) and not any(state.fresh for state in hit))
