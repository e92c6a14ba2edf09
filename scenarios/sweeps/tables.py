"""A sweep's tables: two to read, in a terminal or a report, and two CSV files."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..files.disk import writing
from ..files.spreadsheet import write_csv
from ..runs.measures import measures_of, show_number
from .statistics import Sample, Share, Summary
from .store import Plan, Run

FINISHED_ONLY = "Intervals are 95%. Means, medians and worsts cover the runs that finished."


@dataclass(frozen=True)
class Comparison:
    """A table with a section for each measure, and in it a row for each case."""

    header: list[str]
    sections: dict[str, list[list[str]]]


def compare(summaries: Sequence[Summary]) -> tuple[Comparison, Comparison]:
    """The measures, and the mishaps. Each row starts with its case's label."""
    measures = Comparison(["", "runs", "mean", "median", "worst"], {})
    mishaps = Comparison(["", "runs", "share", "interval"], {})
    for summary in summaries:
        label = summary.case.label
        for name, sample in summary.samples.items():
            measures.sections.setdefault(name, []).append([label, *_sample_cells(sample)])
        for name, share in summary.mishaps.items():
            mishaps.sections.setdefault(name, []).append([label, *_share_cells(share)])
    return measures, mishaps


def _sample_cells(sample: Sample) -> list[str]:
    runs, mean = str(len(sample.values)), show_number(sample.mean)
    median, worst = show_number(sample.median), show_number(sample.worst)
    if sample.unfinished:
        runs += f" of {len(sample.values) + sample.unfinished}"
    if interval := sample.mean_interval:
        mean += f" ± {_show_half_width(*interval)}"
    if interval := sample.median_interval:
        median += f" [{show_number(interval[0])}, {show_number(interval[1])}]"
    if sample.values and sample.worst is None:
        worst = f"{show_number(sample.values[0])} or {show_number(sample.values[-1])}"
    return [runs, mean, median, worst]


def _show_half_width(low: float, high: float) -> str:
    """To two digits, but no finer than the mean is shown."""
    half = (high - low) / 2
    return show_number(float(f"{half:.2g}") if half > abs(high) * 5e-5 else 0)


def _share_cells(share: Share) -> list[str]:
    if not share.total:
        return ["0 of 0", "–", "–"]
    low, high = share.interval
    runs = f"{share.count} of {share.total}"
    return [runs, f"{share.count / share.total:.1%}", f"[{low:.1%}, {high:.1%}]"]


def write_tables(
    directory: Path, plan: Plan, runs: Sequence[Run], summaries: Sequence[Summary]
) -> None:
    """Write runs.csv, a row for each run, and summary.csv, a row for each case and measure."""
    keys = ["scenario", "policy", *plan.cases[0].varied]
    cases = [[plan.scenario, case.policy, *case.varied.values()] for case in plan.cases]
    names = list({name: None for summary in summaries for name in summary.samples})
    with writing(directory):
        write_csv(
            directory / "runs.csv",
            [*keys, "seed", *names, "violations", "wall_seconds", "digest", "error", "release"],
            ([*cases[run.case], run.seed, *_run_cells(run, names), run.release] for run in runs),
        )
        estimates = ["mean", "mean_low", "mean_high", "median", "median_low", "median_high"]
        write_csv(
            directory / "summary.csv",
            [*keys, "measure", "runs", "unfinished", *estimates, "min", "max"],
            (
                [*case, *cells]
                for case, summary in zip(cases, summaries, strict=True)
                for cells in _summary_cells(summary)
            ),
        )


def _run_cells(run: Run, names: list[str]) -> list[object]:
    if (result := run.result) is None:
        return [*[None] * (len(names) + 3), run.error]
    values = map(measures_of(result).get, names)
    return [*values, len(result["violations"]), result["wall_seconds"], result["digest"], None]


def _summary_cells(summary: Summary) -> list[list[object]]:
    rows: list[list[object]] = []
    for name, sample in summary.samples.items():
        mean = [sample.mean, *(sample.mean_interval or (None, None))]
        median = [sample.median, *(sample.median_interval or (None, None))]
        ends = [min(sample.values, default=None), max(sample.values, default=None)]
        runs = len(sample.values) + sample.unfinished
        rows.append([name, runs, sample.unfinished, *mean, *median, *ends])
    for name, share in summary.mishaps.items():
        mean = [share.count / share.total, *share.interval] if share.total else [None] * 3
        rows.append([f"share: {name}", share.total, None, *mean, *[None] * 5])
    return rows
