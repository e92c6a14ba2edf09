"""The files that `run --out` and `chaos` write."""

import shutil
import zlib
from pathlib import Path

import msgspec

from ...broker.errors import InputError
from ..files.disk import writing
from ..files.loading import dump_scenario
from ..schema import Scenario
from .result import Result

RECORDING = "recording.mcap"
JOB_RESULTS = "job-results.csv"
_OURS = (
    JOB_RESULTS,
    "scenario.toml",
    "summary.json",
    "series.csv",
    RECORDING,
    "report.html",
    "figures",
)


def prepare_folder(folder: Path, scenario: Scenario, overwrite: bool) -> None:
    """Claim `folder` for one run. Files that are not a run's are left alone."""
    existing = [folder / name for name in _OURS if (folder / name).exists()]
    if existing and not overwrite:
        raise InputError(f"{existing[0]} exists; choose another folder, or add --overwrite")
    try:
        for path in existing:
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot use {folder} for results: {error.strerror}") from None
    _write(folder / "scenario.toml", dump_scenario(scenario).encode())


def write_summary(folder: Path, result: Result) -> None:
    _write(folder / "summary.json", msgspec.json.format(msgspec.json.encode(result)) + b"\n")


def _write(path: Path, content: bytes) -> None:
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)


def save_schedule(folder: Path, scenario: Scenario, seed: int) -> Path:
    """Write a failed run's scenario. Its name holds a hash, so it never replaces another."""
    content = dump_scenario(scenario).encode()
    path = folder / f"seed-{seed}-{zlib.crc32(content):08x}.toml"
    _write(path, content)
    return path
