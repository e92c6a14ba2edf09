"""A report as one HTML file, with its figures inside. All text is escaped here."""

from base64 import b64encode
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from .style import Chart

_MAX_ROWS = 1000
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1F2933; background: #fff;
       max-width: 1000px; margin: 0 auto; padding: 24px 16px 64px; overflow-wrap: break-word }
h1 { font-size: 28px; margin: 0 }
h2 { font-size: 18px; margin: 36px 0 2px }
p { color: #56606B; margin: 0 0 8px }
img { width: 100%; height: auto }
.verdict { font-weight: 600; color: #1B7F5C }
.verdict.bad { color: #B3261E }
dl { display: grid; grid-template-columns: repeat(auto-fit, minmax(150px, 1fr)); gap: 8px }
dl div { background: #F6F7F9; border-radius: 6px; padding: 10px 12px;
         display: flex; flex-direction: column; justify-content: space-between }
dt { font-size: 13px; color: #56606B }
dd { font-size: 22px; margin: 0 }
.scroll, pre { overflow-x: auto }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: 4px 10px; border-bottom: 1px solid #E4E7EB; text-align: left }
th { font-size: 13px; color: #56606B }
.numbers :is(th, td) + :is(th, td) { text-align: right; white-space: nowrap }
.section { background: #F6F7F9; color: inherit; font-size: inherit }
details { margin-top: 12px }
pre { background: #F6F7F9; padding: 12px; font-size: 13px }
"""


class Page:
    def __init__(self, title: str, subtitle: str) -> None:
        self._title = escape(title)
        self._parts = [f"<h1>{self._title}</h1><p>{escape(subtitle)}</p>"]
        self._charts: list[Chart] = []

    def verdict(self, text: str, *, good: bool) -> None:
        self._parts.append(f'<p class="verdict{"" if good else " bad"}">{escape(text)}</p>')

    def tiles(self, values: dict[str, str]) -> None:
        tiles = (f"<div><dt>{escape(k)}</dt><dd>{escape(v)}</dd></div>" for k, v in values.items())
        self._parts.append(f"<dl>{''.join(tiles)}</dl>")

    def heading(self, title: str, remark: str = "") -> None:
        self._parts.append(f"<h2>{escape(title)}</h2><p>{escape(remark)}</p>")

    def chart(self, chart: Chart) -> None:
        self._charts.append(chart)
        self.heading(chart.title, chart.caption)
        data = b64encode(chart.png).decode()
        self._parts.append(f'<img alt="{escape(chart.title)}" src="data:image/png;base64,{data}">')

    def table(
        self, header: Sequence[str], rows: Sequence[Sequence[str]], *, numbers: bool = False
    ) -> None:
        """A row of one cell heads a section. `numbers` sets all columns but the first right."""
        if len(rows) > _MAX_ROWS:
            rows = [*rows[:_MAX_ROWS], [f"and {len(rows) - _MAX_ROWS} more rows"]]
        lines = [_row("th", header)]
        for row in rows:
            spanning = f'th class="section" colspan="{len(header)}"'
            lines.append(_row(spanning if len(row) == 1 else "td", row))
        kind = "scroll numbers" if numbers else "scroll"
        self._parts.append(f'<div class="{kind}"><table>{"".join(lines)}</table></div>')

    def listing(self, title: str, text: str) -> None:
        self._parts.append(
            f"<details><summary>{escape(title)}</summary><pre>{escape(text)}</pre></details>"
        )

    def write(self, directory: Path) -> Path:
        """Write report.html, and each figure as a file too."""
        (directory / "figures").mkdir(exist_ok=True)
        for chart in self._charts:
            (directory / "figures" / f"{chart.name}.png").write_bytes(chart.png)
        head = (
            '<!doctype html><html lang="en"><meta charset="utf-8">'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{self._title} · nashfleet</title><style>{_STYLE}</style>"
        )
        path = directory / "report.html"
        path.write_text("\n".join([head, *self._parts, "</html>\n"]), "utf-8", errors="replace")
        return path


def _row(tag: str, cells: Iterable[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag[:2]}>' for cell in cells)}</tr>"
