import math
import random
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nashfleet.agents.game.solvers.rounding import round_together
from nashfleet.broker.errors import InputError

UNEQUAL = [
    [0.1, 0.6, 0.3, 0.0],
    [0.5, 0.0, 0.25, 0.25],
    [0.0, 0.0, 1.0, 0.0],
    [0.05, 0.15, 0.35, 0.45],
    [0.1, 0.6, 0.3, 0.0],
    [0.0, 0.98, 0.0, 0.02],
]
EQUAL = [[0.15, 0.0, 0.62, 0.23]] * 5
both_methods = pytest.mark.parametrize("rows", [UNEQUAL, EQUAL], ids=["unequal", "equal"])


class Constant(random.Random):
    """Always the same draw, to reach the ends of the range."""

    def __init__(self, value):
        super().__init__()
        self.value = value

    def random(self):
        return self.value


@st.composite
def tables(draw):
    width = draw(st.integers(1, 7))
    weights = st.lists(st.integers(0, 3) | st.floats(0, 1), min_size=width, max_size=width)
    row = weights.filter(any).map(lambda values: [value / sum(values) for value in values])
    return draw(st.lists(row, min_size=1, max_size=8)) * draw(st.integers(1, 5))


def assert_counts_are_rounded(rows, choices):
    assert all(row[choice] > 0 for row, choice in zip(rows, choices, strict=True))
    counts = Counter(choices)
    for column, expected in enumerate(map(math.fsum, zip(*rows, strict=True))):
        assert math.floor(expected) <= counts[column] <= math.ceil(expected)


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(tables(), st.integers())
def test_each_count_is_the_floor_or_ceiling_of_its_expectation(rows, seed):
    assert_counts_are_rounded(rows, round_together(rows, random.Random(seed)))


@both_methods
@pytest.mark.parametrize("draw", [0.0, 1 - 2**-53])
def test_the_most_extreme_draws_keep_the_bounds(rows, draw):
    assert_counts_are_rounded(rows, round_together(rows, Constant(draw)))


@both_methods
def test_a_thousand_robots_keep_the_bounds(rows):
    assert_counts_are_rounded(rows * 201, round_together(rows * 201, random.Random(0)))


@both_methods
def test_every_robot_keeps_its_probabilities(rows):
    rng, draws, expected = random.Random(1), 10_000, np.array(rows)
    choices = np.array([round_together(rows, rng) for _ in range(draws)])
    seen = np.eye(len(rows[0]))[choices].mean(axis=0)
    standard_error = np.sqrt(expected * (1 - expected) / draws)
    assert (abs(seen - expected) <= 4 * standard_error).all()


@both_methods
def test_the_draw_depends_on_values_and_seed_alone(rows):
    copies = [tuple(row) if robot % 2 else np.array(row) for robot, row in enumerate(rows)]
    for seed in range(20):
        choices = round_together(rows, random.Random(seed))
        assert round_together(copies, random.Random(seed)) == choices


@both_methods
def test_robots_with_slightly_different_views_mostly_agree(rows):
    # Every probability moves by up to 1e-3, and the zeros stop being zeros.
    blurred = [[0.999 * probability + 0.001 / len(row) for probability in row] for row in rows]
    agreed = sum(
        round_together(rows, random.Random(seed)) == round_together(blurred, random.Random(seed))
        for seed in range(1000)
    )
    assert agreed >= 950


def test_no_robots_make_no_choices():
    assert round_together([], random.Random(0)) == []


@pytest.mark.parametrize("row", [[], [1.0], [0.5, 0.4], [1.5, -0.5], [math.nan, 1], [math.inf, 0]])
def test_a_row_that_is_no_distribution_is_refused(row):
    with pytest.raises(InputError, match="rows must"):
        round_together([[0.5, 0.5], row], random.Random(0))
