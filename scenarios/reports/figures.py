"""The figures of one run. Which are drawn follows from what its scenes hold."""

import re
from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ...view.fleet.palette import IDLE, task_colours
from .backlog import draw_backlog
from .map import MAX_NAMED_TASKS, Map, is_dense, map_aspect, map_key
from .series import Series, Values
from .style import INK, MUTED, Chart, Key, finish, new_figure, shorten, styled, time_axis

_MAX_GAUGE_CHARTS = 12
_MAX_STEPS, _AVERAGED_STEPS = 400, 50
# The paper's snapshots, at 100, 200 and 400 s of 600 s, and the end.
_SNAPSHOTS = (1 / 6, 1 / 3, 2 / 3, 1)
_UNIT = re.compile(r"(.*?)\s*\(([^()]*)\)", re.DOTALL)
_LINES = (("#0072B2", "-"), (INK, "--"), ("#D55E00", "-."), ("#009E73", ":"))
_PAPER: dict[tuple[str, ...], tuple[str, str]] = {
    ("colony energy (J)", "system energy (J)"): (
        "energy",
        "Each step up is a source brought home. System energy also counts what robots have "
        "spent since their last recharge.",
    ),
    ("cargo at the depot (units)", "cargo undelivered (units)"): (
        "cargo",
        "The gap between the lines is cargo that robots are carrying.",
    ),
}


def draw_run(series: Series) -> list[Chart]:
    with styled():
        charts = [_snapshots(series)]
        if not series.has_places:
            charts.append(_paths(series))
        charts.extend(_gauges(series))
        if series.backlogs:
            charts.append(draw_backlog(series))
        charts.append(_allocation(series))
        signals = {n: v for n, v in series.signals.items() if n not in series.backlogs}
        # A signal that only flips when the run ends, as that of a swap does, says nothing.
        if any(len(np.unique(values[:-1])) > 1 for values in signals.values()):
            charts.append(_signals(series, signals))
        return charts


def _label_map(axes: Axes) -> None:
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.locator_params(nbins=4)


def _snapshots(series: Series) -> Chart:
    rows = 2 if is_dense(series) or series.floor else 1
    figure = new_figure(1.4 + 9 * min(map_aspect(series), 1) if rows == 2 else 3.3)
    start, end = series.times[0], series.times[-1]
    panels = figure.subplots(rows, len(_SNAPSHOTS) // rows, sharex=True, sharey=True)
    for axes, share in zip(panels.flat, _SNAPSHOTS, strict=True):
        scene = Map(axes, series, 2.2 * rows).show(start + share * (end - start))
        axes.set_title(f"{round(scene.time, 1 if end > 5 else 3):g} s")
        _label_map(axes)
        axes.label_outer()
    caption = "Robots and their trails have the colour of their task."
    if any(mark.level for scene in series.scenes for mark in scene.marks):
        caption += " A place fills as work waits there."
    return finish(figure, "snapshots", "Snapshots", caption, map_key(series))


def _paths(series: Series) -> Chart:
    figure = new_figure(4.6)
    axes = figure.subplots()
    Map(axes, series, 4).show(series.times[-1], trail_seconds=np.inf)
    _label_map(axes)
    return finish(figure, "paths", "Paths", "Each robot's whole path, fading into the past.")


def gauge_groups(series: Series) -> list[tuple[str, list[str]]]:
    """Gauges that can share an axis, and its label: those of one unit, up to four at a time."""
    by_unit: dict[str, list[str]] = {}
    for name in series.gauges:
        paper = [word for names, (word, _) in _PAPER.items() if name in names]
        if match := _UNIT.fullmatch(name):
            by_unit.setdefault(f"{paper[0]} ({match[2]})" if paper else match[2], []).append(name)
        else:
            by_unit.setdefault(name, []).append(name)
    groups = [
        (label if len(names) > 1 else names[0], names[first : first + len(_LINES)])
        for label, names in by_unit.items()
        for first in range(0, len(names), len(_LINES))
    ]
    return sorted(groups, key=lambda group: group[0] != "energy (J)")


def gauge_colour(series: Series, gauge: str) -> str:
    """The paper's gauges take the colour of the task that moves them."""
    shape = {"colony energy (J)": "source", "cargo at the depot (units)": "depot"}.get(gauge)
    task = next((mark.task for mark in series.scenes[0].marks if mark.shape == shape), "")
    return series.colours.get(task, _LINES[0][0])


def _gauges(series: Series) -> Iterator[Chart]:
    for number, (label, names) in enumerate(gauge_groups(series)[:_MAX_GAUGE_CHARTS], 1):
        figure = new_figure(2.9)
        axes = figure.subplots()
        name, caption = _PAPER.get(tuple(names), (f"gauges-{number}", ""))
        key: Key = {}
        for gauge, (colour, dashes) in zip(names, _LINES, strict=False):
            values = series.gauges[gauge]
            (key[gauge],) = axes.step(
                series.times,
                values,
                where="post",
                color=colour if key else gauge_colour(series, gauge),
                linestyle=dashes,
                linewidth=1 if key else 1.8,
            )
        if all(np.all(np.nan_to_num(series.gauges[gauge]) % 1 == 0) for gauge in names):
            axes.yaxis.set_major_locator(
                MaxNLocator(5, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
            )
        axes.update_datalim([(series.times[0], 0)])
        axes.set_ylabel(shorten(label, 30))
        title = name.capitalize() if caption else ", ".join(names)
        yield finish(figure, name, title, caption, key | time_axis([axes], series))


def _averaging_stride(series: Series) -> int | None:
    """How many scenes to average, if robots change task too often for a chart to show it."""
    counts = np.array([series.idle, *series.assigned.values()])
    changes = np.count_nonzero(np.diff(counts).any(axis=0))
    return len(series.times) // _AVERAGED_STEPS if changes > _MAX_STEPS else None


def stack_allocation(axes: Axes, series: Series) -> Key:
    layers = [
        (name, count, series.colours.get(name, MUTED)) for name, count in series.assigned.items()
    ]
    if len(layers) > MAX_NAMED_TASKS:
        label = f"on one of {len(layers)} tasks"
        layers = [(label, series.alive - series.idle, task_colours([label])[label])]
    names, counts, colours = zip(*layers, ("idle ", series.idle, IDLE), strict=True)
    times, table = series.times, np.array(counts)
    if stride := _averaging_stride(series):
        starts = np.arange(0, len(times), stride)
        table = np.array([part.mean(axis=1) for part in np.hsplit(table, starts[1:])]).T
        times, table = np.append(times[starts], times[-1]), np.hstack([table, table[:, -1:]])
    areas = axes.stackplot(times, table, colors=colours, step="post", linewidth=0)
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes.set_ylim(0, max(1, series.alive.max()) * 1.04)
    return dict(zip(names, areas, strict=True))


def _allocation(series: Series) -> Chart:
    figure = new_figure(2.9)
    axes = figure.subplots()
    key = stack_allocation(axes, series) | time_axis([axes], series)
    axes.set_ylabel("robots (count)")
    caption = "Live robots on each task, stacked."
    if stride := _averaging_stride(series):
        seconds = series.times[stride] - series.times[0]
        caption += f" Each step is a mean over {round(seconds, 1):g} s."
    return finish(figure, "allocation", "Allocation", caption, key)


def _signals(series: Series, signals: dict[str, Values]) -> Chart:
    figure = new_figure(2.6)
    axes = figure.subplots()
    lines: Key = {
        name: axes.plot(series.times, values, color=series.colours[name])[0]
        for name, values in signals.items()
    }
    axes.set(ylabel="signal (0 to 1)", ylim=(-0.04, 1.04))
    key = (lines if len(lines) <= MAX_NAMED_TASKS else {}) | time_axis([axes], series)
    caption = "What robots read of each task: 1 is satisfied, 0 is about to fail."
    return finish(figure, "signals", "Signals", caption, key)
