"""The one clock of the progress checks."""

from collections.abc import Hashable, Sequence

from ..physics.body import SimulatedBody
from .truth import Truth

SAMPLE_SECONDS = 1.0
# How long robots that hold some work may neither do any of it nor reach new ground.
_HELD_SECONDS = 180.0
# An equilibrium that leaves a quarter of a robot wanted is drawn within 80 rounds, all but surely.
_WAITING_ROUNDS, _WAITING_SECONDS = 80, 60.0
_NEWS_LEASES, _NEWS_SECONDS = 10, 30.0
_MOST_CELLS = 100_000


class Deadlines:
    """For each robot, task or job, and each thing that it should do, the share of time used up.

    Time passes only in `wait` and its kin, so it stands still while the world explains a delay.
    Each of those counts one sample with no progress, and returns whether that is too many.
    """

    def __init__(self, world: Truth) -> None:
        self._world = world
        self._used: dict[Hashable, dict[str, float]] = {}
        # For each piece of work: how far it has come, and the ground that was covered since.
        self._trails: dict[Hashable, tuple[object, set[tuple[str, float, float]]]] = {}

    def wait(self, subject: Hashable, duty: str, patience: float) -> bool:
        used = self._used.setdefault(subject, {})
        used[duty] = used.get(duty, 0.0) + SAMPLE_SECONDS / patience
        return used[duty] > 1

    def wait_for_a_robot(self, work: Hashable) -> bool:
        config = self._world.config
        rounds = _WAITING_ROUNDS * config.rules.round * config.speed
        return self.wait(work, "be taken", max(rounds, _WAITING_SECONDS))

    def wait_for_news(self, subject: Hashable, duty: str) -> bool:
        """For what needs only that robots hear of something, or notice a silence."""
        config = self._world.config
        leases = _NEWS_LEASES * config.rules.lease * config.speed
        return self.wait(subject, duty, max(leases, _NEWS_SECONDS))

    def wait_for_headway(
        self, work: Hashable, stage: object, holders: Sequence[SimulatedBody], excused: bool
    ) -> bool:
        """Work gets on if its `stage` changes, or a robot reaches ground that is new since then."""
        side = self._world.config.motion.spacing
        reached, trail = self._trails.get(work) or (None, set[tuple[str, float, float]]())
        if stage != reached or len(trail) > _MOST_CELLS:
            trail.clear()
        known, self._trails[work] = len(trail), (stage, trail)
        trail.update((b.id, b.position[0] // side, b.position[1] // side) for b in holders)
        if len(trail) > known:
            self.renew(work, "get on")
            return False
        slowest = min(body.max_speed for body in holders)
        return not excused and self.wait(work, "get on", _HELD_SECONDS + 4 * side / slowest)

    def renew(self, subject: Hashable, duty: str) -> None:
        if subject in self._used:
            self._used[subject].pop(duty, None)

    def forget(self, subject: Hashable) -> None:
        self._used.pop(subject, None)
        self._trails.pop(subject, None)
