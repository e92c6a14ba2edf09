"""The built-in policies: two that play the equilibrium, and three baselines."""

import random
from collections import Counter
from collections.abc import Sequence
from itertools import product
from typing import Any, cast

from ...broker.errors import naming_missing_packages
from ...broker.messages import Rules, Task
from .assignment import Assignment
from .policy import Choice, Game, Policy
from .solvers.allocation import allocate
from .solvers.rounding import round_together


class Paper(Policy):
    """Linear signals, independent draws, and commitment until the task is done."""

    name = "paper"

    def choose(self, game: Game) -> Choice:
        signals = self.signals(game)
        if not any(
            1 - load / task.gamma - signal - cost > 0
            for task, signal, load, cost in zip(
                game.tasks, signals, game.assigned, game.costs[game.me], strict=True
            )
        ):
            return Choice(None)  # Idling is dominant, whatever the others do.
        groups = Counter(game.costs)
        gamma = [task.gamma for task in game.tasks]
        equilibrium = allocate(signals, gamma, game.assigned, list(groups.values()), list(groups))
        row_of = dict(zip(groups, equilibrium.probabilities.tolist(), strict=True))
        rows: list[list[float]] = [row_of[costs] for costs in game.costs]
        column = self.draw(game, rows)
        return Choice(column - 1 if column else None, rows[game.me][1:])

    def draw(self, game: Game, rows: list[list[float]]) -> int:
        return self.random.choices(range(len(game.tasks) + 1), rows[game.me])[0]


class Adaptive(Paper):
    """The pure equilibrium of the same game, with urgency and bounded commitment.

    With the rule `pure` off, `choose` draws from the mixed one, and `gives_up` ends searches.
    """

    name = "adaptive"

    def assign(self, assignment: Assignment, robot: str) -> str | None:
        return assignment.task_of(robot)

    def signals(self, game: Game) -> list[float]:
        return [task.urgent_signal(self.rules.urgency) for task in game.tasks]

    def draw(self, game: Game, rows: list[list[float]]) -> int:
        if not self.rules.coordinated:
            return super().draw(game, rows)
        return round_together(rows, random.Random(game.seed))[game.me]

    def gives_up(self, task: Task, searched: float, others: Sequence[Task]) -> bool:
        if not self.rules.patience:
            return False
        if task.signal >= 1:
            return True  # Nothing is left to find.
        return searched >= self.rules.patience and any(
            other.waiting > 0 or other.signal < task.signal for other in others
        )


class Threshold(Policy):
    """The classic rule: act when the stimulus passes a private threshold. It reads no counts.

    Thresholds are uniform in [0, 1], since equal ones would move the whole fleet at once.
    """

    name = "threshold"

    def __init__(self, rules: Rules, rng: random.Random) -> None:
        super().__init__(rules, rng)
        self._thresholds: dict[str, float] = {}

    def choose(self, game: Game) -> Choice:
        self._thresholds = {
            name: self._thresholds.get(name) or self.random.random() for name in game.names
        }
        margins = [
            1 - task.signal - cost - threshold
            for task, cost, threshold in zip(
                game.tasks, game.costs[game.me], self._thresholds.values(), strict=True
            )
        ]
        best = max(margins, default=0.0)
        return Choice(margins.index(best) if best > 0 else None)


class Greedy(Policy):
    """Match the best pair of robot and task, count that robot in, and repeat.

    Every robot works out the whole matching, so they do not all rush at one task.
    """

    name = "greedy"

    def choose(self, game: Game) -> Choice:
        free, joining = list(range(len(game.costs))), [0] * len(game.tasks)
        while game.tasks:
            robot, task = max(
                product(free, range(len(game.tasks))),
                key=lambda pair: game.utility(*pair, joining[pair[1]]),
            )
            if game.utility(robot, task, joining[task]) <= 0:
                break
            if robot == game.me:
                return Choice(task)
            free.remove(robot)
            joining[task] += 1
        return Choice(None)


class Hungarian(Policy):
    """The matching of idle robots to places at tasks that has the greatest total utility."""

    name = "hungarian"

    def choose(self, game: Game) -> Choice:
        # Imported here because scipy would double the memory of every other agent.
        with naming_missing_packages("it"):
            from scipy import optimize

        robots = range(len(game.costs))
        places: list[int] = []
        worth: list[list[float]] = []
        for task in range(len(game.tasks)):
            for joining in robots:
                gains = [max(game.utility(robot, task, joining), 0.0) for robot in robots]
                if not any(gains):
                    break
                places.append(task)
                worth.append(gains)
        if places:
            filled, fillers = cast(Any, optimize).linear_sum_assignment(worth, maximize=True)
            for place, robot in zip(filled, fillers, strict=True):
                if robot == game.me and worth[place][robot] > 0:
                    return Choice(places[int(place)])
        return Choice(None)
