"""The fleet from above, for a report's snapshots and for a GIF's frames."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import ListedColormap, to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch, Rectangle
from matplotlib.transforms import Affine2D

from ...broker.floors.plan import Floor
from ...broker.geometry import Disc, Point
from ...broker.messages import Scene
from ...view.fleet.palette import IDLE
from ...view.formats.floor_image import thinned
from .series import Series, Values
from .style import FAINT, GROUND, INK, MUTED, Key

MAX_NAMED_TASKS = 7
_MARKERS = {"source": "*", "depot": "s", "site": "D", "station": "s"}
_OTHER_MARKER = "^"
_TRAIL_POINTS = 60
_FEW_PLACES = 12


class Map:
    """Draws the ground once, and then any scene on it. `inches` is about the width of `axes`."""

    def __init__(self, axes: Axes, series: Series, inches: float) -> None:
        self._axes, self._series = axes, series
        self._drawn: list[EllipseCollection | LineCollection | Line2D] = []
        low, high = _bounds(series)
        span = float(max(high - low))
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
        axes.grid(False)
        domain, idle = series.config.motion.domain, series.config.idle
        self._ground: Patch | None = None
        if isinstance(domain, Disc):
            self._ground = Circle(domain.centre, domain.radius)
        elif domain:
            width, height = np.subtract(domain.high, domain.low)
            self._ground = Rectangle(domain.low, width, height)
        if self._ground:
            axes.add_patch(self._ground).set(facecolor=GROUND, edgecolor=IDLE, lw=0.8, zorder=0)
            self._ground.set_in_layout(False)
        if series.floor:
            draw_floor(axes, series.floor, inches)
        if idle:
            axes.add_patch(Circle(idle.centre, idle.radius, color=FAINT, linewidth=0, zorder=0))
        # In points: true to size, unless that is too small to see.
        crowd = max(len(scene.bodies) for scene in series.scenes)
        true_size = series.config.motion.separation / span * inches * 72
        self._body_size = max(true_size * 0.9, min(inches * 2.8, 8.5) * _shrink(crowd, 30))
        places = max(len(scene.marks) for scene in series.scenes)
        self._mark_size = min(inches * 3.4, 10) * _shrink(places, _FEW_PLACES)
        self.trail_seconds = span / 5 / series.config.motion.top_speed

    def show(self, time: float, trail_seconds: float | None = None) -> Scene:
        for artist in self._drawn:
            artist.remove()
        self._drawn = []
        scenes = self._series.scenes_until(time, trail_seconds or self.trail_seconds)
        self._draw_marks(scenes[-1])
        self._draw_trails(scenes[:: -max(1, len(scenes) // _TRAIL_POINTS)])
        self._draw_bodies(scenes[-1])
        for artist in self._drawn:
            artist.set_in_layout(False)
        return scenes[-1]

    def _colour(self, task: str | None) -> str:
        return self._series.colours.get(task, MUTED) if task else IDLE

    def _dots(self, places: Sequence[Point], marker: str, size: float, **look: object) -> None:
        x, y = zip(*places, strict=True)
        line = Line2D(x, y, marker=marker, markersize=size, linestyle="", markeredgewidth=0.8)
        line.set(**look)
        self._drawn.append(self._axes.add_line(line))

    def _draw_marks(self, scene: Scene) -> None:
        if not scene.marks:
            return
        widths = [2 * mark.radius for mark in scene.marks]
        reaches = EllipseCollection(
            widths,
            widths,
            0,
            units="xy",
            offsets=[mark.position for mark in scene.marks],
            offset_transform=self._axes.transData,
            facecolors=[
                to_rgba(self._colour(mark.task), 0.05 + 0.3 * (mark.level or 0))
                for mark in scene.marks
            ],
        )
        self._axes.add_collection(reaches, autolim=False)
        if self._ground:
            reaches.set_clip_path(self._ground)
        self._drawn.append(reaches)
        for mark in scene.marks:
            marker, colour = _MARKERS.get(mark.shape, _OTHER_MARKER), self._colour(mark.task)
            size = self._mark_size * {"*": 1.4, "D": 0.8}.get(marker, 1)
            self._dots([mark.position], marker, size, color=colour, markerfacecolor="white")
            if mark.level:
                self._dots([mark.position], marker, size * mark.level**0.5, color=colour, mew=0)

    def _draw_trails(self, newest_first: list[Scene]) -> None:
        later = {body.id: body.position for body in newest_first[0].bodies}
        segments: list[tuple[Point, Point]] = []
        colours: list[tuple[float, float, float, float]] = []
        for age, scene in enumerate(newest_first[1:]):
            alpha = 0.65 - 0.5 * age / len(newest_first)
            for body in scene.bodies:
                if body.id in later:
                    segments.append((body.position, later[body.id]))
                    colours.append(to_rgba(self._colour(body.task), alpha))
                    later[body.id] = body.position
        trails = LineCollection(segments, colors=colours, linewidths=1.3, capstyle="butt")
        self._axes.add_collection(trails, autolim=False)
        self._drawn.append(trails)

    def _draw_bodies(self, scene: Scene) -> None:
        size = self._body_size
        by_colour: dict[str, list[Point]] = {}
        for body in scene.bodies:
            if body.alive:
                by_colour.setdefault(self._colour(body.task), []).append(body.position)
        for colour, places in by_colour.items():
            self._dots(places, "o", size, color=colour, mec="white", mew=0.5, zorder=4)
        if loaded := [body.position for body in scene.bodies if body.alive and body.carrying]:
            self._dots(loaded, "o", size * 0.42, color=INK, mew=0, zorder=5)
        if dead := [body.position for body in scene.bodies if not body.alive]:
            self._dots(dead, "x", size * 0.8, color=INK, mew=1.3, zorder=3)


def map_key(series: Series) -> Key:
    """The legend for what the run's scenes hold, and for nothing else."""

    def dot(marker: str, colour: str, **look: object) -> Line2D:
        line = Line2D([], [], marker=marker, color=colour, linestyle="", markersize=7)
        line.set(**look)
        return line

    key: Key = {}
    if len(series.colours) <= MAX_NAMED_TASKS:
        key.update({name: dot("o", colour) for name, colour in series.colours.items()})
    else:
        key["on a task"] = dot("o", next(iter(series.colours.values())))
    # The trailing spaces keep these apart from tasks of the same name.
    key["idle "] = dot("o", IDLE)
    bodies = [body for scene in series.scenes for body in scene.bodies]
    if any(body.carrying for body in bodies):
        key["carrying "] = dot("o", IDLE, markerfacecolor=INK, markeredgewidth=2, markersize=5)
    if not all(body.alive for body in bodies):
        key["dead "] = dot("x", INK, markersize=5)
    shapes = {mark.shape: None for scene in series.scenes for mark in scene.marks}
    for shape in list(shapes)[:MAX_NAMED_TASKS]:
        key[f"{shape} "] = dot(_MARKERS.get(shape, _OTHER_MARKER), MUTED, markerfacecolor="white")
    return key


def is_dense(series: Series) -> bool:
    return any(len(scene.marks) > _FEW_PLACES for scene in series.scenes)


def map_aspect(series: Series) -> float:
    """Height over width."""
    low, high = _bounds(series)
    width, height = high - low
    return float(height / width)


def draw_floor(axes: Axes, floor: Floor, inches: float) -> None:
    walls, size = thinned(floor, round(200 * inches))
    limits = axes.get_xlim(), axes.get_ylim()
    image = axes.imshow(
        walls,
        cmap=ListedColormap([GROUND, IDLE]),
        vmin=0,
        vmax=1,
        origin="lower",
        extent=(0, walls.shape[1] * size, 0, walls.shape[0] * size),
        transform=Affine2D().rotate(floor.yaw).translate(*floor.origin) + axes.transData,
        zorder=0,
    )
    image.set_in_layout(False)
    axes.set(xlim=limits[0], ylim=limits[1])


def _shrink(count: int, comfortable: int) -> float:
    return min(1.0, (comfortable / max(count, 1)) ** 0.3)


def _bounds(series: Series) -> tuple[Values, Values]:
    """The floor or the domain. If that has no places, or very many, it closes in on them."""
    domain = series.config.motion.domain if series.has_places and not is_dense(series) else None
    if series.floor:
        points = np.array(series.floor.corners)
    elif isinstance(domain, Disc):
        points = np.add(domain.centre, [[-domain.radius], [domain.radius]])
    elif domain:
        points = np.array([domain.low, domain.high])
    else:
        things = (thing for scene in series.scenes for thing in (*scene.bodies, *scene.marks))
        points = np.array([thing.position for thing in things] or [(0.0, 0.0)])
    low, high = points.min(axis=0), points.max(axis=0)
    margin = 0.03 * max(high - low) + (
        0 if domain or series.floor else series.config.motion.separation
    )
    return low - margin, high + margin
