import math
import random
from collections import Counter

import pytest
from scipy.stats import binomtest

from nashfleet.agents import Game, allocate
from nashfleet.agents.game.policies import Adaptive, Greedy, Hungarian, Paper, Threshold
from nashfleet.broker.messages import Rules, Task

COLONY = [Task(signal=0.7, gamma=12), Task(signal=0.55, gamma=7.2)]


def choices(policy, tasks, costs, seed=0, assigned=None, **rules):
    """What each robot picks by itself, with its own generator."""
    names, assigned = [str(n) for n in range(len(tasks))], assigned or [0] * len(tasks)
    return [
        policy(Rules(**rules), random.Random(f"{seed}/{me}"))
        .choose(Game(names, tasks, assigned, costs, me, seed))
        .task
        for me in range(len(costs))
    ]


@pytest.mark.parametrize("policy", [Paper, Adaptive])
def test_draws_keep_each_robots_equilibrium_probabilities(policy):
    costs, rounds = [(0, 0.1), (0.1, 0), (0.1, 0), (0.2, math.inf)], 1500
    tasks = [Task(signal=0.3, gamma=2.5), Task(signal=0.4, gamma=2)]
    expected = allocate([0.3, 0.4], [2.5, 2], [0, 0], [1] * 4, costs).probabilities
    drawn = [choices(policy, tasks, costs, seed) for seed in range(rounds)]
    for robot in range(4):
        counts = Counter(picks[robot] for picks in drawn)
        for column, task in enumerate([None, 0, 1]):
            chance = min(expected[robot, column], 1)
            assert binomtest(counts[task], rounds, chance).pvalue > 1e-3


@pytest.mark.parametrize(("coordinated", "within_one"), [(True, True), (False, False)])
def test_only_coordinated_draws_keep_each_count_within_one(coordinated, within_one):
    rounds = [
        Counter(choices(Adaptive, COLONY, [(0, 0)] * 12, seed, coordinated=coordinated))
        for seed in range(100)
    ]
    assert all(abs(c[0] - 3.6) < 1 and abs(c[1] - 3.24) < 1 for c in rounds) == within_one


@pytest.mark.parametrize("policy", [Paper, Adaptive, Threshold, Greedy, Hungarian])
def test_no_policy_takes_an_impossible_or_satisfied_task(policy):
    tasks = [Task(signal=0, gamma=9), Task(signal=1, gamma=9), Task(signal=0, gamma=9)]
    picks = {p for s in range(20) for p in choices(policy, tasks, [(math.inf, 0, 0)] * 3, s)}
    assert picks == {2}


@pytest.mark.parametrize(("urgency", "robots"), [(0, {0, 1}), (0.02, {5, 6})])
def test_waiting_work_grows_more_urgent(urgency, robots):
    tasks = [Task(signal=0.9, gamma=7.2, waiting=30)]
    assert choices(Adaptive, tasks, [(0,)] * 12, urgency=urgency).count(0) in robots


@pytest.mark.parametrize(
    ("policy", "patience", "signal", "searched", "waiting", "gives_up"),
    [
        (Adaptive, 30, 0.5, 31, 5, True),
        (Adaptive, 30, 0.5, 29, 5, False),
        (Adaptive, 30, 0.5, 99, 0, False),
        (Adaptive, 30, 0.95, 31, 0, True),
        (Adaptive, 30, 1.0, 1, 0, True),
        (Adaptive, 0, 1.0, 99, 5, False),
        (Paper, 30, 1.0, 99, 5, False),
    ],
)
def test_when_a_search_ends(policy, patience, signal, searched, waiting, gives_up):
    own, other = Task(signal=signal, gamma=1), Task(signal=0.9, gamma=1, waiting=waiting)
    instance = policy(Rules(patience=patience), random.Random(0))
    assert instance.gives_up(own, searched, [other]) == gives_up


def test_hungarian_finds_the_matching_that_greedy_misses():
    tasks, costs = [Task(signal=0, gamma=1)] * 2, [(0, 0.1), (0.2, 0.9)]
    assert choices(Greedy, tasks, costs) == [0, 1]
    assert choices(Hungarian, tasks, costs) == [1, 0]


def test_threshold_answers_the_signal_and_ignores_the_counts():
    tasks = [Task(signal=0.7, gamma=1)]
    picks = choices(Threshold, tasks, [(0,)] * 300, assigned=[50])
    assert binomtest(picks.count(0), 300, 0.3).pvalue > 1e-3
