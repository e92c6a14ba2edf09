"""What a sweep's runs add up to, with 95% confidence intervals."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import special

from ..runs.measures import measures_of, worst_of
from .store import Case, Plan, Run

Interval: TypeAlias = tuple[float, float]

_TAIL = 0.025


@dataclass(frozen=True)
class Sample:
    """One measure over the runs of one case. `values` is sorted, and holds the finished runs."""

    name: str
    values: list[float]
    unfinished: int

    @property
    def mean(self) -> float | None:
        return statistics.fmean(self.values) if self.values else None

    @property
    def mean_interval(self) -> Interval | None:
        """Student's t interval."""
        if (n := len(self.values)) < 2:
            return None
        half = float(special.stdtrit(n - 1, 1 - _TAIL)) * statistics.stdev(self.values) / n**0.5
        mean = statistics.fmean(self.values)
        return mean - half, mean + half

    @property
    def median(self) -> float | None:
        return statistics.median(self.values) if self.values else None

    @property
    def median_interval(self) -> Interval | None:
        """From order statistics, so for any distribution. It takes at least six values."""
        n = len(self.values)
        rank = int(np.count_nonzero(special.bdtr(np.arange(n // 2), n, 0.5) <= _TAIL))
        return (self.values[rank - 1], self.values[-rank]) if rank else None

    @property
    def worst(self) -> float | None:
        return worst_of(self.name, self.values)


@dataclass(frozen=True)
class Share:
    count: int
    total: int

    @property
    def interval(self) -> Interval:
        """The exact Clopper–Pearson interval, which stays honest at a count of 0."""
        hits, misses = self.count, self.total - self.count
        low = float(special.betaincinv(hits, misses + 1, _TAIL)) if hits else 0.0
        high = float(special.betaincinv(hits + 1, misses, 1 - _TAIL)) if misses else 1.0
        return low, high


@dataclass(frozen=True)
class Summary:
    """One case. `mishaps` counts the runs in which each bad thing happened."""

    case: Case
    samples: dict[str, Sample]
    mishaps: dict[str, Share]


def summarise(plan: Plan, runs: Sequence[Run]) -> list[Summary]:
    by_case: list[list[Run]] = [[] for _ in plan.cases]
    for run in runs:
        by_case[run.case].append(run)
    nullable = {
        name: None
        for run in runs
        if run.result
        for name, value in measures_of(run.result).items()
        if value is None or name in ("cargo_seconds", "finish_seconds")
    }
    return [
        _summarise_case(case, own, list(nullable))
        for case, own in zip(plan.cases, by_case, strict=True)
    ]


def _summarise_case(case: Case, runs: list[Run], nullable: list[str]) -> Summary:
    results = [run.result for run in runs if run.result]
    columns: dict[str, list[float | None]] = {}
    for result in results:
        for name, value in measures_of(result).items():
            columns.setdefault(name, []).append(value)
    samples: dict[str, Sample] = {}
    for name, column in columns.items():
        values = sorted(value for value in column if value is not None and math.isfinite(value))
        samples[name] = Sample(name, values, len(column) - len(values))
    mishaps = {
        f"unfinished {name}": Share(samples[name].unfinished, len(columns[name]))
        for name in nullable
        if name in samples
    }
    if energy := samples.get("energy_min"):
        mishaps["out of energy"] = Share(sum(low <= 0 for low in energy.values), len(results))
    mishaps["broke an invariant"] = Share(sum(bool(r["violations"]) for r in results), len(results))
    mishaps["failed to run"] = Share(len(runs) - len(results), len(runs))
    return Summary(case, samples, mishaps)
