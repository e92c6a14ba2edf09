import json
import random
import subprocess
import sys
from math import inf, nan
from pathlib import Path

import clarabel
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from nashfleet.agents.game.solvers import allocation
from nashfleet.agents.game.solvers.allocation import allocate
from nashfleet.broker.errors import InputError

CASES = json.loads(Path(__file__).with_name("allocation_cases.json").read_text())["cases"]
GAME = {
    "signals": [0.2, 0.5],
    "gamma": [12, 7.2],
    "assigned": [0, 1],
    "idle": [2, 3],
    "costs": [[0.1, 0.2], [0.3, 0.0]],
}

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)
tie_prone = st.sampled_from([0.0, 0.1, 0.25, 0.5, 1.0]) | st.floats(-0.5, 1.5)
ordinary_gammas = st.sampled_from([1.0, 2.0]) | st.floats(0.1, 50)
extreme_gammas = ordinary_gammas | st.integers(-30, 30).map(lambda power: 10.0**power)
ordinary_counts = st.integers(0, 3) | st.floats(0, 20, allow_subnormal=False)
finite = st.floats(allow_nan=False, allow_infinity=False)


@st.composite
def games(draw, utilities=tie_prone, gammas=extreme_gammas, counts=ordinary_counts, least=0):
    groups, tasks = draw(st.integers(1, 6)), draw(st.integers(least, 6))

    def some(values, size):
        return st.lists(values, min_size=size, max_size=size)

    return {
        "signals": draw(some(utilities, tasks)),
        "gamma": draw(some(gammas, tasks)),
        "assigned": draw(some(st.just(0) | counts, tasks)),
        "idle": draw(some(counts, groups)),
        "costs": draw(some(some(utilities | st.just(inf), tasks), groups)),
    }


def crowded_game(seed):
    """Many groups that compete for tasks, on a grid of values that may be coarse enough to tie."""
    rng = np.random.default_rng(seed)
    groups, tasks = rng.integers(2, 30, size=2)
    grid = rng.choice([2, 5, 20, 10**9])
    costs = rng.integers(0, grid, (groups, tasks)) / grid / 2
    return {
        "signals": rng.integers(0, grid, tasks) / grid / 2,
        "gamma": rng.choice([1.0, 2.0, 4.0], tasks),
        "assigned": rng.integers(0, 2, tasks),
        "idle": rng.choice([0, 0.5, 1, 1, 2], groups),
        "costs": np.where(rng.random(costs.shape) < 0.1, inf, costs),
    }


def arrays(game):
    return [np.array(game[name], float) for name in GAME]


def loads_and_regret(game, probabilities):
    signals, gamma, assigned, idle, costs = arrays(game)
    loads = assigned + idle @ probabilities[:, 1:]
    utility = np.c_[np.zeros(len(idle)), 1 - signals - loads / gamma - costs]
    expected = (probabilities * np.where(probabilities > 0, utility, 0)).sum(axis=1)
    return loads, (utility.max(axis=1) - expected).max()


def assert_distributions(game, probabilities):
    assert probabilities.shape == (len(game["idle"]), len(game["signals"]) + 1)
    assert (probabilities >= 0).all()
    assert probabilities.sum(axis=1) == pytest.approx(1, abs=1e-12)
    assert not probabilities[:, 1:][np.isinf(game["costs"])].any()


def assert_equilibrium(game):
    result = allocate(**game)
    assert_distributions(game, result.probabilities)
    loads, regret = loads_and_regret(game, result.probabilities)
    assert regret <= 1e-9
    assert 0 <= result.regret <= 1e-9
    assert result.loads == pytest.approx(loads)
    return result


def potential(game, robots):
    """`robots` has how many of each group go to each task."""
    signals, gamma, assigned, _, costs = arrays(game)
    loads = assigned + robots.sum(axis=0)
    paid = (robots * np.where(np.isfinite(costs), costs, 0)).sum()
    return ((1 - signals) * loads - loads**2 / (2 * gamma)).sum() - paid


def potential_maximiser(game):
    """The robots at the optimum of the game's potential, by an interior-point solver."""
    signals, gamma, assigned, idle, costs = arrays(game)
    groups, tasks = costs.shape
    able = np.isfinite(costs).ravel()
    robots = np.zeros(costs.size)
    if not able.any():
        return robots.reshape(costs.shape)
    by_task = np.tile(np.eye(tasks), groups)[:, able]
    by_group = np.repeat(np.eye(groups), tasks, axis=1)[:, able]
    options = clarabel.DefaultSettings()
    options.verbose = False
    options.tol_gap_abs = options.tol_gap_rel = options.tol_feas = 1e-12
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix(np.triu(by_task.T / gamma @ by_task)),
        costs.ravel()[able] - (1 - signals - assigned / gamma) @ by_task,
        sparse.csc_matrix(np.r_[by_group, -np.eye(able.sum())]),
        np.r_[idle, np.zeros(able.sum())],
        [clarabel.NonnegativeConeT(groups + able.sum())],
        options,
    ).solve()
    robots[able] = solution.x
    return robots.reshape(costs.shape)


def assert_order_is_irrelevant(game, seed):
    order = random.Random(seed).sample(range(len(game["idle"])), len(game["idle"]))
    shuffled = game | {name: [game[name][group] for group in order] for name in ("idle", "costs")}
    before, after = allocate(**game), allocate(**shuffled)
    assert after.probabilities.tolist() == before.probabilities[order].tolist()
    assert (after.loads.tolist(), after.regret) == (before.loads.tolist(), before.regret)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_known_games_have_their_known_loads(case):
    costs = [[inf if cost is None else cost for cost in row] for row in case["costs"]]
    result = assert_equilibrium({name: case[name] for name in GAME} | {"costs": costs})
    assert result.loads == pytest.approx(case["loads"], abs=1e-8)


@seeded
@given(games())
def test_no_group_gains_by_deviating(game):
    assert_equilibrium(game)


@seeded
@given(games(gammas=ordinary_gammas, least=1))
def test_loads_maximise_the_potential(game):
    ours, peers = allocate(**game), potential_maximiser(game)
    robots = np.array(game["idle"], float)[:, None] * ours.probabilities[:, 1:]
    # Not equality: in degenerate games the peer may stop short of the optimum.
    assert_distributions(game, ours.probabilities)
    assert potential(game, robots) >= potential(game, peers) - 1e-8


@seeded
@given(games(), st.integers())
def test_the_order_of_groups_changes_no_bit(game, seed):
    assert_order_is_irrelevant(game, seed)


@seeded
@given(games(), ordinary_counts)
def test_groups_with_equal_costs_get_equal_rows(game, count):
    twins = game | {"idle": [*game["idle"], count], "costs": [*game["costs"], game["costs"][0]]}
    rows = assert_equilibrium(twins).probabilities.tolist()
    assert rows[0] == rows[-1]


@pytest.mark.parametrize("seed", range(40))
def test_crowded_games_are_exact_in_any_order(seed):
    game = crowded_game(seed)
    assert assert_equilibrium(game).loads == pytest.approx(
        game["assigned"] + potential_maximiser(game).sum(axis=0), abs=1e-4
    )
    assert_order_is_irrelevant(game, seed)


@seeded
@given(games(finite, st.floats(0, 1e300, exclude_min=True), st.floats(0, 1e300)))
def test_any_finite_game_gets_valid_rows(game):
    result = allocate(**game)
    assert_distributions(game, result.probabilities)
    assert result.regret >= 0


def test_utilities_beyond_the_largest_float_are_still_compared():
    result = allocate([-1.7e308] * 2, [1, 1], [0, 0], [1], [[-1.7e308, -1.6e308]])
    assert result.probabilities.tolist() == [[0, 1, 0]]
    assert result.regret == 0


def test_regret_exposes_a_wrong_answer(monkeypatch):
    monkeypatch.setattr(allocation, "water_fill", lambda *_: [{0: 1.0, -1: 1.0}, {1: 3.0}])
    result = allocate(**GAME)
    assert result.regret == pytest.approx(loads_and_regret(GAME, result.probabilities)[1])
    assert result.regret > 0.1


def test_the_more_urgent_task_gets_more_robots():
    # The paper's Lemma 2, as printed, gives (0.4, 0.6).
    result = allocate([0.2, 0.5], [12, 7.2], [0, 0], [6])
    assert result.probabilities == pytest.approx(np.array([[0, 0.85, 0.15]]))


def test_groups_that_cannot_idle_level_their_utilities():
    # The case of the paper's Lemma 5. The first group has 0.8 − 5/12 = 0.5 − 0.84/7.2 on both.
    costs = [[0, 0], [inf, 0]]
    result = allocate([0.2, 0.5], [12, 7.2], [0, 0], [5.5, 0.34], costs)
    assert result.probabilities == pytest.approx(np.array([[0, 10 / 11, 1 / 11], [0, 0, 1]]))


def test_a_costlier_group_joins_when_the_cheapest_runs_out():
    # The paper's Lemma 4 and Algorithm 1 keep only the cheapest group.
    result = allocate([0.2], [10], [0], [2, 6], [[0], [0.3]])
    assert result.probabilities == pytest.approx(np.array([[0, 1], [0.5, 0.5]]))


def test_a_weaker_robot_takes_the_task_where_it_is_least_behind():
    # The paper's Remark 1 would give task 1 to the stronger robot.
    result = allocate([0, 0], [2, 2], [0, 0], [1, 1], [[0, 0], [0.1, 0.9]])
    assert result.probabilities == pytest.approx(np.array([[0, 0, 1], [0, 1, 0]]))


def test_a_robot_that_cannot_do_a_task_has_probability_exactly_zero():
    result = allocate([-100, 0.5], [8, 8], [0, 0], [2, 6, 1], [[0, 0], [inf, 0], [inf, inf]])
    assert result.probabilities[:, 1].tolist() == [1, 0, 0]
    assert result.probabilities[2].tolist() == [1, 0, 0]


def test_a_group_with_nobody_idle_answers_the_others():
    # Task 1 is its better one only until the other group has filled it.
    result = allocate([0, 0.5], [4, 4], [0, 0], [0, 4], [[0, 0], [0, inf]])
    assert result.probabilities.tolist() == [[0, 0, 1], [0, 1, 0]]


def test_with_no_tasks_everyone_idles():
    assert allocate([], [], [], [3, 0]).probabilities.tolist() == [[1], [1]]


def test_with_no_groups_the_loads_stay():
    result = allocate([0.5], [2], [1], [])
    assert (result.probabilities.shape, result.loads.tolist()) == ((0, 2), [1])


@pytest.mark.parametrize("convert", [np.array, tuple, lambda values: list(np.array(values))])
def test_arrays_and_tuples_give_the_same_answer_as_lists(convert):
    result = allocate(*map(convert, GAME.values()))
    assert result.probabilities.tolist() == allocate(**GAME).probabilities.tolist()


@pytest.mark.parametrize("convert", [np.array, np.ndarray.tolist])
def test_arguments_are_left_unchanged(convert):
    arguments = list(map(convert, arrays(GAME)))
    allocate(*arguments)
    assert [np.array(argument).tolist() for argument in arguments] == list(GAME.values())


NOT_TWO_NUMBERS = [
    0.5,
    "12",
    b"0123456789abcdef",
    {1, 2},
    {0: 1, 1: 1},
    ["1", "2"],
    np.array(["1", "2"]),
    [1, None],
    [1, 1j],
    [1, nan],
    [1, -inf],
    [1, 10**400],
    [[1], [2]],
    np.ones((2, 1)),
    (1, (2, 3)),
]
BAD_ARGUMENTS = [
    *((name, value) for name in GAME for value in NOT_TWO_NUMBERS),
    *((name, value) for name in list(GAME)[:4] for value in (None, [1, inf])),
    *(("costs", [[0, 0], row]) for row in [*NOT_TWO_NUMBERS, [0], [inf, nan], [inf, -inf]]),
    *((name, [1, value]) for name in ("gamma", "assigned", "idle") for value in (-1, 1e301)),
    ("gamma", [1, 0]),
    ("gamma", [1]),
    ("assigned", [0, 0, 0]),
    ("costs", [[0, 0]]),
]


@pytest.mark.parametrize(("name", "value"), BAD_ARGUMENTS)
def test_bad_input_is_refused_by_name(name, value):
    with pytest.raises(InputError, match=f"^(each row of )?{name} must"):
        allocate(**GAME | {name: value})


def test_the_allocator_loads_no_qp_solver():
    code = (
        "import sys, nashfleet.agents.game.solvers.allocation;"
        "print({'scipy', 'osqp'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("seed", range(24))
def test_many_groups_on_few_tasks_get_the_loads_of_plain_pouring(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    groups, tasks, grid = rng.integers(80, 300), rng.integers(1, 7), rng.choice([10, 10**9])
    costs = rng.integers(0, grid, (groups, tasks)) / grid / 2
    game = {
        "signals": rng.random(tasks) / 2,
        "gamma": groups * 10.0 ** rng.uniform(-2, 0.5, tasks),
        "assigned": rng.integers(0, 3, tasks),
        "idle": rng.integers(0, 3, groups),
        "costs": np.where(rng.random(costs.shape) < 0.1, inf, costs),
    }
    result = allocate(**game)
    monkeypatch.setattr("nashfleet.agents.game.solvers.water_filling._MANY_GROUPS", inf)
    assert result.regret < 1e-9
    assert result.loads == pytest.approx(allocate(**game).loads, abs=1e-7)
