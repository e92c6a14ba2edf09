"""Which code made a run, since a sweep may be started by one release and ended by another."""

import hashlib
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from .store import Run

_SOURCE = Path(__file__).parents[2]
_PACKAGES_IN_A_RUN = ("agents", "broker", "scenarios", "world")


@cache
def this_release() -> str:
    """A hash of the source, because installs from git share one version number."""
    digest = hashlib.sha256()
    for package in _PACKAGES_IN_A_RUN:
        for path in sorted((_SOURCE / package).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def note_on_releases(runs: Sequence[Run]) -> str | None:
    """What a reader should know if this release did not make all of `runs`."""
    if not (foreign := sum(run.release != this_release() for run in runs)):
        return None
    return (
        f"Another release of nashfleet made {foreign} of these {len(runs)} runs, and its results "
        "may differ from this one's. To make them all again, name a new folder."
    )
