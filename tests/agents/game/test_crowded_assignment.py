import random

import pytest

from nashfleet.agents.game import assignment
from nashfleet.agents.game.history import History
from nashfleet.broker.messages import Offer, Record, Rules, Task


@pytest.mark.parametrize("seed", range(12))
def test_dropping_hopeless_bids_changes_no_seat(seed, monkeypatch):
    rng, history = random.Random(seed), History(Rules())
    tasks = {
        f"t{n}": Task(signal=rng.random(), gamma=rng.uniform(1, 4), team=rng.random() < 0.3)
        for n in range(rng.randint(2, 8))
    }
    history.follow(tasks, 0.0)
    records = {}
    for n in range(assignment._CROWD + 6):
        bids = {name: rng.uniform(-0.1, 0.6) for name in tasks if rng.random() < 0.7}
        records[f"r{n}"] = Record(incarnation=1, seq=1, offer=Offer(bids))
    game = assignment.Assignment(records, history, 5)
    pruned = [game.task_of(robot) for robot in records]
    monkeypatch.setattr(assignment, "_CROWD", len(records))
    assert pruned == [game.task_of(robot) for robot in records]
    assert any(pruned)
