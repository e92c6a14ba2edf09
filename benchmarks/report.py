"""The rows that benchmarks return, and their table."""

from collections.abc import Iterable
from typing import NamedTuple


class Row(NamedTuple):
    name: str
    measured: str
    target: str = ""


def beside(name: str, ours: float, peer_name: str, peer: float, target: float) -> Row:
    """Two times in seconds, and how many times faster ours is."""
    ratio = peer / ours
    measured = f"{ratio:.1f}x ({_time(ours)}; {peer_name} {_time(peer)})"
    return Row(name, measured, _verdict(f"≥ {target:g}x", ratio >= target))


def at_most(name: str, value: float, limit: float, unit: str) -> Row:
    return Row(name, f"{value:.3g}{unit}", _verdict(f"≤ {limit:g}{unit}", value <= limit))


def at_least(name: str, value: float, limit: float, unit: str) -> Row:
    return Row(name, f"{value:.4g}{unit}", _verdict(f"≥ {limit:g}{unit}", value >= limit))


def print_table(rows: Iterable[Row]) -> None:
    print("| What | Measured | Target |\n|---|---|---|")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def _verdict(target: str, met: bool) -> str:
    return target if met else f"{target}: **missed**"


def _time(seconds: float) -> str:
    return f"{seconds * 1e6:.3g} µs" if seconds < 1e-3 else f"{seconds * 1e3:.3g} ms"
