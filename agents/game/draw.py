"""One draw: from the store to a game, and from the policy's choice to a task."""

import math
import zlib
from collections import Counter

from ...broker.limits import MAX_ROBOTS
from ...broker.messages import Reasons, Record
from ...broker.store import Store
from .policy import Game, Policy

_SHOWN_TASKS = 12
_ROUNDS_AHEAD = 2


def needs_counts(store: Store, costs: dict[str, float]) -> bool:
    """False if the robot's only task would be worth taking with the largest fleet on it."""
    if len(costs) != 1:
        return bool(costs)
    [(name, cost)] = costs.items()
    task = store.tasks.get(name)
    return task is None or 1 - MAX_ROBOTS / task.gamma - task.signal - cost <= 0


def has_changed(record: Record, round_number: int) -> bool:
    """Whether its task changed in this round. A round far ahead was numbered under other rules."""
    return 0 <= record.since - round_number <= _ROUNDS_AHEAD


def see_game(store: Store, robot: str, own: Record, round_number: int) -> Game:
    """The game as it stood when the round began, so that early and late drawers see the same."""
    records = {name: lease.record for name, lease in store.robots.items()}
    records[robot] = own
    assigned: Counter[str] = Counter()
    players: list[str] = []
    for name, record in records.items():
        changed = has_changed(record, round_number)
        if record.task is not None and not changed:
            assigned[record.task] += 1
        elif record.task is not None or not changed or name == robot:
            players.append(name)
    players.sort()
    names = sorted(store.tasks)
    return Game(
        names=names,
        tasks=[store.tasks[name] for name in names],
        assigned=[assigned.get(name, 0) for name in names],
        costs=[
            tuple([records[player].costs.get(name, math.inf) for name in names])
            for player in players
        ],
        me=players.index(robot),
        seed=zlib.crc32(b"%d" % round_number) + (store.config.seed << 32),
    )


def play(policy: Policy, game: Game) -> tuple[str | None, Reasons]:
    """The task that `policy` takes, and why. It never gets one that the robot cannot do."""
    choice, signals = policy.choose(game), policy.signals(game)
    utilities = {
        task: 1 - game.assigned[task] / game.tasks[task].gamma - signals[task] - cost
        for task, cost in enumerate(game.costs[game.me])
        if cost < math.inf
    }
    taken = choice.task if choice.task in utilities else None
    if choice.probabilities is None:
        chances = {} if taken is None else {taken: 1.0}
    else:
        chances = {task: min(p, 1.0) for task, p in enumerate(choice.probabilities) if p > 0}
    best = sorted(utilities, key=utilities.__getitem__, reverse=True)[:_SHOWN_TASKS]
    reasons = Reasons(
        {game.names[task]: utilities[task] for task in best},
        {game.names[task]: float(chance) for task, chance in chances.items()},
    )
    return None if taken is None else game.names[taken], reasons
