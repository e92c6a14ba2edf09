"""The numbers by which a run is judged, and how tables and figures word them."""

from typing import Any

# For each measure that nashfleet knows: its wording, and the end at which it is worst.
_KNOWN = {
    "energy_final": ("final energy (J)", min),
    "energy_min": ("lowest energy (J)", min),
    "cargo_delivered": ("cargo delivered (units)", min),
    "cargo_seconds": ("cargo time (s)", max),
    "backlog_mean": ("mean backlog (R/R_max)", max),
    "saturation_events": ("saturations (count)", max),
    "sites_visited": ("sites visited (count)", min),
    "visits_done": ("visits done (count)", min),
    "jobs_done": ("jobs done (count)", min),
    "jobs_failed": ("jobs failed (count)", max),
    "service_mean": ("mean service time (s)", max),
    "makespan": ("makespan (s)", max),
    "finish_seconds": ("time to finish (s)", max),
    "min_separation": ("least separation (m)", min),
    "worst_count_error": ("worst count error (robots)", max),
    "worst_overshoot": ("worst overshoot (robots)", max),
}


def title_of(measure: str) -> str:
    return _KNOWN[measure][0] if measure in _KNOWN else measure


def measures_of(result: dict[str, Any]) -> dict[str, float | None]:
    """A run's metrics, its least separation and its worst under faults. None is unfinished."""
    measures: dict[str, float | None] = dict(result["metrics"])
    # A lone robot has no separation, which is not the same as unfinished.
    if (separation := result["min_separation"]) is not None:
        measures["min_separation"] = separation
    for name in ("worst_count_error", "worst_overshoot"):
        if result["faults"]:
            measures[name] = max(fault[name] for fault in result["faults"])
    return measures


def worst_of(measure: str, values: list[float]) -> float | None:
    """None for a plug-in's measure, where either end may be the bad one."""
    return _KNOWN[measure][1](values) if values and measure in _KNOWN else None


def show_number(value: float | None, absent: str = "–") -> str:
    if value is None:
        return absent
    return f"{value:.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"
