"""A recording as a small looping GIF: the map, and beside it the charts filling in."""

import io
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from PIL import Image

from ...broker.errors import InputError
from ...view.fleet.palette import IDLE
from ..files.disk import writing
from .figures import gauge_colour, gauge_groups, stack_allocation
from .map import Map, map_key
from .series import Series, read_series
from .style import ALARM, FAINT, GROUND, INK, MUTED, add_legend, shorten, styled, time_axis

MAX_FRAMES = 1000
FRAME_SECONDS = 0.08
DEFAULT_SECONDS = 16.0
_LAST_FRAME_SECONDS = 1.2
_INCHES, _DPI = (8.0, 4.0), 100


def export_gif(recording: Path, target: Path, *, speed: float | None = None) -> None:
    """`speed` is world seconds for each second shown. By default a long run is fitted to 16 s."""
    taken = InputError(f"{target} exists, and a GIF never replaces a file")
    if speed is not None and not 0 < speed < math.inf:
        raise InputError(f"the speed of a GIF must be above 0 and finite, not {speed:g}")
    if target.exists():
        raise taken
    if not target.parent.is_dir():
        raise InputError(f"there is no folder {target.parent} to hold the GIF")
    series = read_series(recording)
    start, end = float(series.times[0]), float(series.times[-1])
    step = (speed or max(1.0, (end - start) / DEFAULT_SECONDS)) * FRAME_SECONDS
    if end - start > step * MAX_FRAMES:
        least = math.ceil((end - start) / FRAME_SECONDS / MAX_FRAMES * 10) / 10
        raise InputError(
            f"a GIF holds at most {MAX_FRAMES} frames; use a speed of {least:g} or more"
        )
    times = np.linspace(start, end, max(2, math.ceil((end - start) / step))).tolist()
    data = io.BytesIO()
    with styled():
        frames = _frames(series, times)
        seconds = [FRAME_SECONDS] * (len(times) - 1) + [_LAST_FRAME_SECONDS]
        durations = [round(1000 * shown) for shown in seconds]
        next(frames).save(
            data, "GIF", save_all=True, append_images=frames, duration=durations, loop=0
        )
    with writing(target):
        try:
            file = target.open("xb")
        except FileExistsError:
            raise taken from None
        try:
            with file:
                file.write(data.getbuffer())
        except BaseException:
            target.unlink()
            raise


def _frames(series: Series, times: list[float]) -> Iterator[Image.Image]:
    """The charts are drawn once, full and empty. A frame joins the two, and redraws the map."""
    figure = Figure(figsize=_INCHES, dpi=_DPI)
    canvas = FigureCanvasAgg(figure)
    grid = figure.add_gridspec(1, 2, width_ratios=[1, 1.05])
    ground = figure.add_subplot(grid[0])
    ground.set_axis_off()
    clock = ground.set_title(" ", loc="left", size=10, weight="bold", pad=3)
    fleet = Map(ground, series, 3.6)
    charts = _draw_charts(grid[1], series)
    add_legend(figure, map_key(series))

    def picture() -> np.ndarray:
        canvas.draw()
        return np.array(canvas.buffer_rgba())

    full = picture()
    figure.set_layout_engine("none")
    for axes in charts:
        for artist in (*axes.lines, *axes.collections):
            artist.set_visible(False)
    empty = picture()
    palette = _palette(series)
    for time in times:
        pixels = np.asarray(canvas.buffer_rgba())
        pixels[:] = empty
        now = math.ceil(charts[0].transData.transform((time, 0))[0])
        pixels[:, :now] = full[:, :now]
        shown = fleet.show(time).time
        clock.set_text(f"{shown:.0f} s" if times[-1] > 30 else f"{shown:.1f} s")
        figure.draw_artist(ground)
        yield Image.fromarray(pixels[..., :3]).quantize(palette=palette, dither=Image.Dither.NONE)


def _draw_charts(place: SubplotSpec, series: Series) -> list[Axes]:
    lines = [
        (name, series.gauges[name], gauge_colour(series, name))
        for _, (name, *_) in gauge_groups(series)
    ]
    if series.backlogs:
        levels = np.ma.masked_invalid(np.array(list(series.backlogs.values())))
        lines.append(("mean backlog (R/R_max)", levels.mean(axis=0), MUTED))
    lines = lines[:2]
    grid = place.subgridspec(len(lines) + 1, 1)
    charts = grid.subplots(sharex=True, squeeze=False)[:, 0].tolist()
    stack_allocation(charts[0], series)
    for axes, (_, values, colour) in zip(charts[1:], lines, strict=True):
        axes.plot(series.times, values, color=colour, linewidth=1.3)
        axes.update_datalim([(series.times[0], 0)])
        axes.locator_params(axis="y", nbins=3)
    titles = ["robots on each task", *(name for name, _, _ in lines)]
    for axes, title in zip(charts, titles, strict=True):
        axes.set_title(shorten(title, 40), loc="left", size=9, pad=3)
        axes.tick_params(labelsize=8)
    time_axis(charts, series)
    charts[-1].xaxis.label.set_fontsize(9)
    return charts


def _palette(series: Series) -> Image.Image:
    """A few tints of each colour in use. One short palette keeps frames alike, and so small."""
    inks = np.array([to_rgb(ink) for ink in {INK: 0, **dict.fromkeys(series.colours.values())}])
    tints = [1 - share * (1 - ink) for ink in inks for share in (1, 0.75, 0.55, 0.38, 0.24, 0.12)]
    flat = [to_rgb(colour) for colour in ("white", GROUND, FAINT, IDLE, MUTED, ALARM)]
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.rint(np.array([*flat, *tints]) * 255).astype(np.uint8).tobytes())
    return palette
