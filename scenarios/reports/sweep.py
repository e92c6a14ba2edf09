"""The report of a sweep: the paper's histograms, and its cases side by side."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ...view.fleet.palette import task_colours
from ..files.disk import writing
from ..runs.measures import title_of
from ..sweeps.statistics import Sample, Summary
from ..sweeps.store import Plan
from ..sweeps.tables import FINISHED_ONLY, compare
from .page import Page
from .style import INK, MUTED, Chart, Key, finish, new_figure, shorten, styled

# Past these, a figure is no easier to read than the table.
_MAX_HISTOGRAMS, _MAX_COMPARED, _MAX_MEASURES = 8, 40, 12
_HISTOGRAMS = {
    "energy_final": "Final energy",
    "cargo_seconds": "Cargo time",
    "backlog_mean": "Mean backlog",
    "finish_seconds": "Time to finish",
}


def write_sweep_report(
    directory: Path, plan: Plan, summaries: Sequence[Summary], note: str | None = None
) -> Path:
    """`note` stands under the title."""
    total = len(plan.seeds) * len(plan.cases)
    page = Page(
        f"Sweep of {plan.scenario}",
        f"Cases: {len(plan.cases)}. Seeds for each: {len(plan.seeds)}. Runs: {total}. {note or ''}",
    )
    failed, broken = (
        sum(summary.mishaps[name].count for summary in summaries)
        for name in ("failed to run", "broke an invariant")
    )
    if failed or broken:
        page.verdict(f"Runs that failed: {failed}. That broke an invariant: {broken}.", good=False)
    else:
        page.verdict("No run failed or broke an invariant.", good=True)
    names = list({name: None for summary in summaries for name in summary.samples})
    colours = task_colours(summary.case.policy for summary in summaries)
    with styled():
        if names and len(summaries) > 1:
            page.chart(_comparison(summaries, names[:_MAX_MEASURES], colours))
        for name in _HISTOGRAMS:
            if name in names:
                page.chart(_histogram(summaries, name, colours))
    remarks = {"Measures": FINISHED_ONLY, "Mishaps": "Intervals are 95%."}
    for (title, remark), comparison in zip(remarks.items(), compare(summaries), strict=True):
        page.heading(title, remark)
        sections = comparison.sections.items()
        if len(summaries) == 1:
            rows = [[title_of(name), *only[1:]] for name, (only,) in sections]
        else:
            rows = [row for name, cases in sections for row in ([title_of(name)], *cases)]
        page.table(comparison.header, rows, numbers=True)
    page.listing(f"The resolved scenario of {plan.cases[0].label}", plan.cases[0].scenario)
    with writing(directory):
        return page.write(directory)


def _sample(summary: Summary, name: str) -> Sample:
    return summary.samples.get(name, Sample(name, [], 0))


def _cut(summaries: Sequence[Summary], limit: int) -> str:
    return f" Only the first {limit} cases are drawn." if len(summaries) > limit else ""


def _histogram(summaries: Sequence[Summary], name: str, colours: dict[str, str]) -> Chart:
    shown = summaries[:_MAX_HISTOGRAMS]
    values = [value for summary in shown for value in _sample(summary, name).values]
    low, high = min(values, default=0), max(values, default=0)
    pad = 1e-9 * abs(high) if high > low else max(abs(high), 1) / 10
    edges = MaxNLocator(20, steps=[1, 2, 5, 10]).tick_values(low, high + pad)
    if name == "energy_final" and 20 < high <= 200:
        edges = np.arange(0, high + 5.001, 5)  # The paper's bins.
    figure = new_figure(1.2 + 1.2 * len(shown))
    column = figure.subplots(len(shown), sharex=True, sharey=True, squeeze=False)[:, 0]
    for axes, summary in zip(column, shown, strict=True):
        sample = _sample(summary, name)
        axes.hist(sample.values, list(edges), color=colours[summary.case.policy], edgecolor="white")
        axes.set_title(shorten(summary.case.label, 80), loc="left")
        if sample.median is not None:
            axes.axvline(sample.median, color=INK, linestyle="--", linewidth=1)
        if sample.unfinished:
            axes.set_title(f"{sample.unfinished} unfinished", loc="right")
        axes.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    column[-1].set_ylim(0, max(1, column[-1].get_ylim()[1]))
    column[-1].tick_params(labelbottom=bool(values))
    column[-1].set_xlabel(title_of(name))
    figure.supylabel("runs (count)", fontsize=10)
    caption = "From the first drop to the last delivery. " if name == "cargo_seconds" else ""
    caption += "The dashed line is the median." + _cut(summaries, _MAX_HISTOGRAMS)
    return finish(figure, name, _HISTOGRAMS[name], caption)


def _comparison(summaries: Sequence[Summary], names: list[str], colours: dict[str, str]) -> Chart:
    shown = summaries[:_MAX_COMPARED]
    labels = [shorten(summary.case.label, 44) for summary in shown]
    columns = min(len(names), 2 if max(map(len, labels)) > 20 or len(names) == 4 else 3)
    rows = math.ceil(len(names) / columns)
    figure = new_figure(0.4 + rows * (0.8 + 0.32 * len(shown)))
    panels = figure.subplots(rows, columns, sharey=True, squeeze=False).flatten().tolist()
    for axes, name in zip(panels, names, strict=False):
        for place, summary in enumerate(shown):
            _draw_sample(axes, place, _sample(summary, name), colours[summary.case.policy])
        axes.set_xlabel(shorten(title_of(name), 36))
        # Differences too small for the tables to show are not blown up here either.
        low, high = axes.get_xlim()
        pad = max(0.0, abs(high) / 100 - (high - low)) / 2
        axes.set_xlim(low - pad, high + pad)
        axes.tick_params(labelbottom=any(_sample(summary, name).values for summary in shown))
        axes.locator_params(axis="x", nbins=4)
        axes.tick_params(axis="y", length=0, labelcolor=INK)
    for axes in panels[len(names) :]:
        axes.remove()
    panels[0].set_yticks(range(len(shown)), labels)
    panels[0].set_ylim(len(shown) - 0.5, -0.7)
    key: Key = {
        "one run": Line2D([], [], marker="|", color=MUTED, linestyle=""),
        "mean and its 95% interval": Line2D([], [], marker="o", color=INK, markersize=4),
    }
    caption = "Every case ran on the same seeds." + _cut(summaries, _MAX_COMPARED)
    return finish(figure, "comparison", "Comparison", caption, key)


def _draw_sample(axes: Axes, place: int, sample: Sample, colour: str) -> None:
    axes.plot(sample.values, [place] * len(sample.values), "|", color=colour, alpha=0.6, ms=9)
    if interval := sample.mean_interval:
        axes.plot(interval, [place, place], color=INK)
    if sample.mean is not None:
        axes.plot(sample.mean, place, "o", color=INK, markersize=4)
    if sample.unfinished:
        where = axes.get_yaxis_transform()
        axes.text(
            1, place - 0.26, f"{sample.unfinished} unfinished", transform=where, ha="right", size=7
        )
