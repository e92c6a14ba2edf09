"""How far each agent's counts are from the truth."""

from collections import deque

from ...broker.messages import Census, State


class CountErrors:
    """Compares the census that each running robot reports with what the robots truly do.

    News takes time, so a count is right if it was true at some moment of the last `grace` seconds.
    """

    def __init__(self, grace: float) -> None:
        self.states: dict[str, State] = {}
        self.truth = Census(0)
        self.errors: dict[str, int] = {}
        self._grace = grace
        self._past: deque[tuple[float, Census]] = deque()
        self._changed = False

    def hear(self, robot: str, state: State, time: float) -> None:
        old = self.states.get(robot)
        self.states[robot] = state
        if old is None or old.task != state.task:
            self._recount(time)
        elif old.census != state.census:
            self._changed = True

    def forget(self, robot: str, time: float) -> None:
        del self.states[robot]
        self._recount(time)

    def update(self, time: float) -> None:
        while self._past and self._past[0][0] < time - self._grace:
            self._past.popleft()
            self._changed = True
        if not self._changed:
            return
        self._changed = False
        recent = [self.truth, *(census for _, census in reversed(self._past))]
        self.errors = {
            robot: error
            for robot, state in self.states.items()
            if state.census is not None
            and state.census not in recent
            and (error := _error(state.census, recent))
        }

    def _recount(self, time: float) -> None:
        # At once, not at the next tick: an agent may see a truth that lasts for less than one.
        self._past.append((time, self.truth))
        self.truth, self._changed = Census.of(state.task for state in self.states.values()), True


def _error(belief: Census, recent: list[Census]) -> int:
    names = {name for census in (belief, *recent) for name in census.assigned}
    pairs = [(belief.robots, [census.robots for census in recent])]
    pairs += [
        (belief.assigned.get(name, 0), [census.assigned.get(name, 0) for census in recent])
        for name in names
    ]
    return max(max(min(true) - believed, believed - max(true), 0) for believed, true in pairs)
