"""What every figure shares: its look, its legend, and the marks on its time axis."""

import io
import warnings
from collections.abc import Generator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias

import matplotlib
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.typing import LineStyleType

from .series import Series

INK, MUTED, FAINT, ALARM = "#1F2933", "#66707C", "#E4E7EB", "#B3261E"
GROUND = "#F6F7F9"
WIDTH_INCHES = 10.0

Key: TypeAlias = dict[str, Artist]

_NOTICES: dict[str, tuple[str, LineStyleType]] = {
    "event": (MUTED, ":"),
    "fault": (ALARM, "--"),
    "heal": ("#1B7F5C", "-."),
    "violation": (ALARM, "-"),
}
# For names in scripts that matplotlib's own font lacks.
_FALLBACKS = ("Noto Sans CJK JP", "Microsoft YaHei", "Malgun Gothic", "Arial Unicode MS")
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # A dollar sign in a name starts no formula.
    "font.size": 10,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.titlesize": 10,
    "axes.edgecolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": FAINT,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "lines.linewidth": 1.5,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "figure.constrained_layout.use": True,
}


@dataclass(frozen=True)
class Chart:
    """A drawn figure. `name` is its file's stem, and is never a user's text."""

    name: str
    title: str
    caption: str
    png: bytes


@contextmanager
def styled() -> Generator[None, None, None]:
    """Figures must be both built and saved in here. A user's matplotlibrc does not reach them."""
    installed = set(font_manager.get_font_names())
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        matplotlib.rcParams["font.family"] = ["DejaVu Sans", *sorted(installed & {*_FALLBACKS})]
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def new_figure(height: float) -> Figure:
    return Figure(figsize=(WIDTH_INCHES, height), dpi=150)


def finish(figure: Figure, name: str, title: str, caption: str, key: Key | None = None) -> Chart:
    if key:
        add_legend(figure, key)
    file = io.BytesIO()
    figure.savefig(file, format="png", metadata={"Software": None})
    return Chart(name, title, caption, file.getvalue())


def add_legend(figure: Figure, key: Key) -> None:
    """Above the axes, where it can cover no data."""
    # The space keeps a name that starts with "_" from being taken for hidden.
    labels = [" " + shorten(label, 50) for label in key]
    columns = max(1, int(figure.get_figwidth() * 13) // (max(map(len, labels)) + 6))
    figure.legend(
        list(key.values()), labels, loc="outside upper left", ncols=columns, handletextpad=0.3
    )


def shorten(text: str, limit: int) -> str:
    """One printable line, cut in the middle, since names tend to differ at their ends."""
    line = "".join(letter if letter.isprintable() else " " for letter in text)
    return line if len(line) <= limit else f"{line[: limit // 2]}…{line[1 - limit // 2 :]}"


def time_axis(axes: Sequence[Axes], series: Series) -> Key:
    """Span the run and mark its notices on a column of axes. Returns the key to the marks."""
    key: Key = {}
    times: dict[str, list[float]] = {}
    for notice in series.notices:
        times.setdefault(notice.kind if notice.kind in _NOTICES else "event", []).append(
            notice.time
        )
    start, end = series.times[0], series.times[-1]
    for one in axes:
        for kind, moments in times.items():
            colour, dashes = _NOTICES[kind]
            key[kind] = one.vlines(
                moments, 0, 1, colour, dashes, transform=one.get_xaxis_transform(), linewidth=1
            )
            # The halo keeps a mark visible on a dark fill.
            key[kind].set_path_effects([withStroke(linewidth=2.2, foreground="white")])
        one.set_xlim(min(start, 0) if start < end / 20 else start, end if end > start else end + 1)
    axes[-1].set_xlabel("time (s)")
    return key
