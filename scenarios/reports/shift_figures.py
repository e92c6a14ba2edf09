"""The figures of a shift."""

from datetime import datetime
from itertools import pairwise
from typing import get_args

import numpy as np
from matplotlib.collections import PatchCollection
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.patches import Rectangle

from ...broker.floors.parts import unpack
from ...view.fleet.activity import Activity
from ...view.fleet.palette import IDLE
from ...view.history.records import CELL_METRES, History
from .map import draw_floor
from .style import FAINT, INK, WIDTH_INCHES, Chart, Key, finish, new_figure, shorten, styled

ACTIVITIES: tuple[str, ...] = get_args(Activity)
_COLOURS = ("#0072B2", "#009E73", "#E69F00", "#D55E00", "#CC79A7", IDLE, INK)
_BAR_SECONDS = (1, 5, 10, 30, 60, 300, 600, 1800, 3600, 6 * 3600, 24 * 3600, 7 * 24 * 3600)
_MOST_BARS = 30
_MOST_NAMED = 64


def draw_throughput(
    ends: list[float], watches: list[tuple[float, float]], simulated: bool
) -> Chart:
    """`ends` are the times at which jobs were done."""
    start, end = watches[0][0], max(until for _, until in watches)
    fitting = (seconds for seconds in _BAR_SECONDS if end - start <= _MOST_BARS * seconds)
    width = next(fitting, (end - start) / _MOST_BARS)
    edges = np.append(np.arange(start, end, width), end)
    # A sliver at the end would have a wild rate, so it joins the bar before.
    edges = np.delete(edges, -2) if len(edges) > 2 and end - edges[-2] < width / 2 else edges
    watched = sum((np.diff(np.clip(edges, *watch)) for watch in watches), np.zeros(len(edges) - 1))
    counts = np.histogram(ends, edges)[0]
    rates = np.divide(3600 * counts, watched, out=np.zeros(len(counts)), where=watched > 0)

    def along(time: float) -> object:
        return time if simulated else datetime.fromtimestamp(time).astimezone()

    with styled():
        figure = new_figure(3)
        axes = figure.subplots()
        key: Key = {}
        places = np.array([*map(along, edges.tolist())])
        axes.fill_between(places, [*rates, 0], step="post", color=_COLOURS[0], linewidth=0)
        for (_, until), (resumed, _) in pairwise(watches):
            gap = np.array([along(until), along(resumed)])
            key["not watched"] = axes.fill_between(
                gap, 0, 1, color=FAINT, transform=axes.get_xaxis_transform()
            )
        if not simulated:
            zone = datetime.now().astimezone().tzinfo
            axes.xaxis.set_major_locator(ticks := AutoDateLocator(zone))
            axes.xaxis.set_major_formatter(ConciseDateFormatter(ticks, zone))
        axes.set(xlabel="time (s)" if simulated else "local time", ylabel="jobs an hour")
        axes.set_ylim(bottom=0)
        axes.margins(x=0)
        caption = f"Each bar is the rate of finished jobs over about {width:g} s."
        return finish(figure, "throughput", "Throughput", caption, key)


def draw_robot_time(robots: dict[str, dict[str, float]]) -> Chart:
    seconds = np.array([[own.get(name, 0.0) for name in ACTIVITIES] for own in robots.values()])
    shares = 100 * seconds / seconds.sum(axis=1, keepdims=True)
    rows, lefts = range(len(robots)), np.cumsum(shares, axis=1) - shares
    with styled():
        figure = new_figure(1.3 + 0.17 * min(len(robots), _MOST_NAMED))
        axes = figure.subplots()
        key: Key = {
            name: axes.barh(rows, shares[:, n], left=lefts[:, n], color=_COLOURS[n])[0]
            for n, name in enumerate(ACTIVITIES)
            if shares[:, n].any()
        }
        step = -(-len(robots) // _MOST_NAMED)
        axes.set_yticks(rows[::step], [shorten(name, 24) for name in robots][::step], fontsize=8)
        axes.set(xlim=(0, 100), ylim=(len(robots) - 0.4, -0.6), xlabel="share of its time (%)")
        axes.grid(False)
        caption = (
            "A robot that is held up is blocked or has a fault; one that waits lets others by."
        )
        return finish(figure, "robot-time", "Each robot's time", caption, key)


def draw_waits(history: History) -> Chart:
    floor = history.floor and unpack(history.floor)
    corners = CELL_METRES * np.array([*history.wait_seconds], float)
    extent = np.array(floor.corners) if floor else corners
    low, high = extent.min(axis=0) - 1, extent.max(axis=0) + 1 + CELL_METRES
    width, height = (high - low).tolist()
    with styled():
        figure = new_figure(min(8.0, max(3.0, 0.7 + 0.85 * WIDTH_INCHES * height / width)))
        axes = figure.subplots()
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="x (m)", ylabel="y (m)")
        if floor:
            draw_floor(axes, floor, WIDTH_INCHES)
        squares = [Rectangle(corner, CELL_METRES, CELL_METRES) for corner in corners.tolist()]
        cells = PatchCollection(squares, cmap="plasma_r", linewidth=0)
        cells.set_array([*history.wait_seconds.values()])
        cells.set_clim(vmin=0)
        axes.add_collection(cells)
        axes.set_aspect("equal")
        axes.grid(False)
        figure.colorbar(cells, ax=axes, label="time (s)", pad=0.01, aspect=30)
        caption = f"How long robots waited or were held up in each square of {CELL_METRES:g} m."
        return finish(figure, "waits", "Where robots wait", caption)
