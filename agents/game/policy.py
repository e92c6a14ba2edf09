"""The interface of a policy: how an idle robot turns its view of the game into a choice."""

import random
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from ...broker.messages import Rules, Task


@dataclass(frozen=True, slots=True)
class Game:
    """One round, as one robot sees it. Robots with the same view get the same lists.

    `tasks` and `assigned` have an entry for each task, in order of name. `costs` has a row for
    each idle robot, in order of id, where inf means "cannot do"; row `me` is this robot's.
    `seed` is the same for every robot in this round.
    """

    names: Sequence[str]
    tasks: Sequence[Task]
    assigned: Sequence[int]
    costs: Sequence[tuple[float, ...]]
    me: int
    seed: int

    def utility(self, robot: int, task: int, joining: int = 0) -> float:
        """u = 1 − n/γ − s − c, with `joining` more robots counted in n."""
        load, record = self.assigned[task] + joining, self.tasks[task]
        return 1 - load / record.gamma - record.signal - self.costs[robot][task]


class Choice(NamedTuple):
    """The index of the task taken, or None to idle; and, to show, the chance that each task had."""

    task: int | None
    probabilities: Sequence[float] | None = None


class Policy:
    """Subclass it and set `name`. Each robot has its own instance and its own `self.random`."""

    name: ClassVar[str]

    def __init__(self, rules: Rules, rng: random.Random) -> None:
        self.rules = rules
        self.random = rng

    def choose(self, game: Game) -> Choice:
        """Called once a round while the robot is idle. By default it stays so."""
        return Choice(None)

    def signals(self, game: Game) -> list[float]:
        """The signals as this policy reads them; the live page shows utilities from these."""
        return [task.signal for task in game.tasks]

    def gives_up(self, task: Task, searched: float, others: Sequence[Task]) -> bool:
        """Whether to leave `task` after `searched` seconds with nothing to show for them.

        Asked once a round. `others` are the other tasks that the robot can do.
        """
        return False
