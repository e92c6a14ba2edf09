"""A recording, boiled down to what figures need: values over time, and some of its scenes."""

import math
from array import array
from bisect import bisect_left
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, Literal, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...broker.errors import InputError
from ...broker.floors.parts import FloorReader
from ...broker.floors.plan import Floor
from ...broker.messages import Config, FloorPart, Notice, Scene
from ...view.fleet.palette import natural_order, task_colours
from ...view.recording import read_recording
from ..files.spreadsheet import write_csv

# A longer run is thinned evenly to fit these, so memory does not grow with its length.
MAX_VALUES = 4_000_000
MAX_SCENE_ITEMS = 300_000
MAX_NOTICES = 1000

Values: TypeAlias = NDArray[np.float64]
_Group: TypeAlias = Literal["fleet", "gauge", "backlog", "signal", "assigned"]
Item = TypeVar("Item")


@dataclass(frozen=True)
class Series:
    """Each array has a value for each of `times`, and NaN where the thing did not exist."""

    times: Values
    alive: Values
    idle: Values
    assigned: dict[str, Values]
    signals: dict[str, Values]
    backlogs: dict[str, Values]
    gauges: dict[str, Values]
    notices: list[Notice]
    scenes: list[Scene]
    config: Config
    colours: dict[str, str]
    floor: Floor | None = None

    @property
    def has_places(self) -> bool:
        return any(scene.marks for scene in self.scenes)

    def scenes_until(self, time: float, seconds: float) -> list[Scene]:
        """The scene at `time`, last in a list of those from the `seconds` before it."""
        first, last = (
            min(bisect_left(self.scenes, at - 1e-9, key=lambda s: s.time), len(self.scenes) - 1)
            for at in (time - seconds, time)
        )
        return self.scenes[first : last + 1]


class _Thinned(Generic[Item]):
    """Keeps the last item and every nth, doubling n whenever their size passes the limit."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._kept: list[tuple[Item, int]] = []
        self._last: list[Item] = []
        self._size, self._seen, self._stride = 0, 0, 1

    def add(self, item: Item, size: int) -> None:
        self._last = [item]
        if self._seen % self._stride == 0:
            self._kept.append((item, size))
            self._size += size
        self._seen += 1
        if self._size > self._limit:
            self._kept, self._stride = self._kept[::2], self._stride * 2
            self._size = sum(size for _, size in self._kept)

    def items(self) -> list[Item]:
        items = [item for item, _ in self._kept]
        return items if items and items[-1] is self._last[0] else items + self._last


def read_series(recording: Path) -> Series:
    config, notices, floors = Config(), list[Notice](), FloorReader()
    columns: dict[tuple[_Group, str], int] = {}
    rows: _Thinned[array[float]] = _Thinned(MAX_VALUES)
    scenes: _Thinned[Scene] = _Thinned(MAX_SCENE_ITEMS)
    for _, topic, message in read_recording(recording):
        if isinstance(message, Config):
            config = message
        elif isinstance(message, FloorPart):
            floors.receive(topic.rpartition("/")[2], message)
        elif isinstance(message, Notice) and len(notices) < MAX_NOTICES:
            notices.append(message)
        elif isinstance(message, Scene):
            values = _values_of(message)
            for key in values:
                columns.setdefault(key, len(columns))
            rows.add(array("d", (values.get(key, math.nan) for key in columns)), len(columns) + 8)
            scenes.add(message, len(message.bodies) + len(message.marks) + len(message.signals) + 5)
    if not (kept := rows.items()):
        raise InputError(f"the recording {recording} holds no scene to draw")
    table = np.full((len(kept), len(columns)), math.nan)
    for number, row in enumerate(kept):
        table[number, : len(row)] = row
    groups: dict[_Group, dict[str, Values]] = defaultdict(dict)
    for group, name in sorted(columns, key=lambda key: natural_order(key[1])):
        groups[group][name] = table[:, columns[group, name]]
    return Series(
        times=groups["fleet"]["time"],
        alive=groups["fleet"]["alive"],
        idle=groups["fleet"]["idle"],
        assigned={name: np.nan_to_num(count) for name, count in groups["assigned"].items()},
        signals=groups["signal"],
        backlogs=groups["backlog"],
        gauges=groups["gauge"],
        notices=notices,
        scenes=scenes.items(),
        config=config,
        floor=floors.floor,
        colours=task_colours(groups["signal"] or groups["assigned"]),
    )


def _values_of(scene: Scene) -> dict[tuple[_Group, str], float]:
    tasks = Counter(body.task for body in scene.bodies if body.alive)
    values: dict[tuple[_Group, str], float] = {
        ("fleet", "time"): scene.time,
        ("fleet", "alive"): tasks.total(),
        ("fleet", "idle"): tasks[None],
    }
    for name in (*scene.signals, *tasks):
        if name is not None:
            values["assigned", name] = tasks[name]
    for name, signal in scene.signals.items():
        values["signal", name] = signal
    for name, gauge in scene.gauges.items():
        values["gauge", name] = gauge
    for mark in scene.marks:
        if mark.shape == "site" and mark.level is not None:
            values["backlog", mark.task] = mark.level
    return values


def write_series(path: Path, series: Series) -> None:
    columns = [
        ("time (s)", series.times),
        ("robots alive", series.alive),
        ("robots idle", series.idle),
        *((f"robots on {name}", values) for name, values in series.assigned.items()),
        *((f"signal of {name}", values) for name, values in series.signals.items()),
        *((f"backlog of {name}", values) for name, values in series.backlogs.items()),
        *series.gauges.items(),
    ]
    table = np.column_stack([values for _, values in columns])
    rows = ([None if math.isnan(v) else float(f"{v:.10g}") for v in row.tolist()] for row in table)
    write_csv(path, [name for name, _ in columns], rows)
