"""Scenarios, and the ways to run them."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .files.loading import load_scenario
    from .runs.result import Result
    from .runs.runner import run_scenario

__all__ = ["Result", "load_scenario", "run_scenario"]
_HOMES = {
    "Result": ".runs.result",
    "load_scenario": ".files.loading",
    "run_scenario": ".runs.runner",
}


def __getattr__(name: str) -> object:
    # On demand, because an agent imports this package for its plug-ins and needs no world.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)
