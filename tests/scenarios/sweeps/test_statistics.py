import numpy as np
import pytest
from scipy import stats

from nashfleet.scenarios.sweeps.statistics import Sample, Share, summarise
from nashfleet.scenarios.sweeps.store import Case, Plan, Run


def test_the_interval_of_a_mean_is_students():
    values = sorted(np.random.default_rng(1).normal(size=9).tolist())
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert Sample("x", values, 0).mean_interval == pytest.approx(tuple(expected))


@pytest.mark.parametrize(("n", "ranks"), [(0, None), (5, None), (6, (1, 6)), (100, (40, 61))])
def test_the_interval_of_a_median_has_the_textbook_ranks(n, ranks):
    assert Sample("x", list(range(1, n + 1)), 0).median_interval == ranks


@pytest.mark.parametrize("count", [0, 9, 100])
def test_the_interval_of_a_share_is_exact(count):
    expected = stats.binomtest(count, 100).proportion_ci()
    assert Share(count, 100).interval == pytest.approx(tuple(expected))


def test_every_run_is_accounted_for():
    def run(seed, seconds, energy, violations=()):
        metrics = {"cargo_seconds": seconds, "energy_min": energy}
        result = {"metrics": metrics, "min_separation": 1, "faults": [], "violations": violations}
        return Run(case=0, seed=seed, result=result)

    runs = [run(1, 200, 9), run(2, None, 0), run(3, 300, 5, [{}]), Run(case=0, seed=4, error="no")]
    plan = Plan(scenario="colony", seeds=[1, 2, 3, 4], cases=[Case("paper", {}, "")])
    (summary,) = summarise(plan, runs)
    cargo = summary.samples["cargo_seconds"]
    assert (cargo.median, cargo.worst, cargo.unfinished) == (250, 300, 1)
    assert summary.samples["energy_min"].worst == 0
    assert summary.mishaps == {
        "unfinished cargo_seconds": Share(1, 3),
        "out of energy": Share(1, 3),
        "broke an invariant": Share(1, 3),
        "failed to run": Share(1, 4),
    }
