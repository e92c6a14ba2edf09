"""The backlog of monitored sites: a sawtooth for each of a few, or a heat map of many."""

import numpy as np

from .map import MAX_NAMED_TASKS
from .series import Series
from .style import FAINT, INK, MUTED, Chart, Key, finish, new_figure, shorten, time_axis

_LABEL = "backlog (R/R_max)"
_TEETH_IN_DETAIL = 10
_MAX_LABELLED_ROWS = 26
_MAX_COLUMNS = 1200


def draw_backlog(series: Series) -> Chart:
    return _sawteeth(series) if len(series.backlogs) <= MAX_NAMED_TASKS else _heat_map(series)


def _sawteeth(series: Series) -> Chart:
    times, count = series.times, len(series.backlogs)
    detail = _detail(series)
    figure = new_figure(1.5 + 0.85 * count)
    ratios = [3, 2] if detail else [1]
    grid = figure.subplots(
        count, len(ratios), sharex="col", sharey=True, squeeze=False, width_ratios=ratios
    )
    for row, (name, values) in zip(grid, series.backlogs.items(), strict=True):
        colour = series.colours.get(name, MUTED)
        for axes, width in zip(row, (0.7 if detail else 1.3, 1.3), strict=False):
            axes.plot(times, values, color=colour, linewidth=width)
            axes.fill_between(times, values, color=colour, alpha=0.2, linewidth=0)
            axes.set(ylim=(0, 1.04), yticks=(0, 0.5, 1))
        row[0].set_title(shorten(name, 50), loc="left", fontsize=9, pad=3)
        if detail:
            row[0].axvspan(*detail, color=FAINT, zorder=0)
    key = time_axis(grid[:, 0].tolist(), series)
    figure.supylabel(_LABEL, fontsize=10)
    caption = "Backlog grows until a robot comes to collect it. At 1 the site is saturated."
    if detail:
        time_axis(grid[:, 1].tolist(), series)
        grid[0, 1].set_xlim(detail)
        caption += " The shaded seconds are enlarged on the right."
    return finish(figure, "backlog", "Backlog", caption, key)


def _detail(series: Series) -> tuple[float, float] | None:
    """A window of a few teeth from mid-run, if the whole run has too many to tell apart."""
    teeth = 0
    for values in series.backlogs.values():
        rising = np.diff(values) > 0
        teeth = max(teeth, int(np.count_nonzero(rising[:-1] & ~rising[1:])))
    if teeth < 3 * _TEETH_IN_DETAIL:
        return None
    start, end = float(series.times[0]), float(series.times[-1])
    middle = (start + end) / 2
    return middle, middle + (end - start) * _TEETH_IN_DETAIL / teeth


def _heat_map(series: Series) -> Chart:
    times, names = series.times, list(series.backlogs)
    levels = np.ma.masked_invalid(np.array(list(series.backlogs.values())))
    figure = new_figure(7)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[1, 3.5])
    key: Key = {
        "worst site": top.plot(times, levels.max(axis=0), color=MUTED, linewidth=0.9)[0],
        "mean of sites": top.plot(times, levels.mean(axis=0), color=INK)[0],
    }
    top.set(ylabel=_LABEL.replace(" ", "\n"), ylim=(0, 1.04))
    moments = np.searchsorted(times, np.linspace(float(times[0]), float(times[-1]), _MAX_COLUMNS))
    image = bottom.imshow(
        levels[:, moments],
        extent=(times[0], max(times[-1], times[0] + 1e-6), len(names) - 0.5, -0.5),
        aspect="auto",
        interpolation="nearest",
        cmap="Blues",
        vmin=0,
        vmax=1,
    )
    rows = range(0, len(names), -(-len(names) // _MAX_LABELLED_ROWS))
    bottom.set_yticks(rows, [shorten(names[row], 20) for row in rows], fontsize=8)
    bottom.grid(False)
    figure.colorbar(image, ax=bottom, label=_LABEL, pad=0.01, aspect=30)
    caption = "A row for each site. It darkens until a robot comes to collect its backlog."
    return finish(figure, "backlog", "Backlog", caption, key | time_axis([top, bottom], series))
