"""Reading a scenario file, and writing one."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

import msgspec
import tomli_w
from msgspec.structs import replace

from ...broker.errors import InputError
from ...broker.logs import ensure_logs
from ..checks.floor import warn_of_walls
from ..checks.reach import warn_of_scale
from ..checks.validation import validate
from ..keys import convert, not_found
from ..plugins import is_file_name
from ..schema import Scenario
from .overrides import apply_override, parse_fault
from .shorthands import expand
from .syntax import parse_toml, without_comments
from .text import read_text

BUILT_IN = ("colony", "monitoring", "swap", "errands", "delivery", "warehouse")
_BUILT_IN_FOLDER = Path(__file__).parents[1]
_PATH_KEYS = (("monitoring", "sites"), ("jobs", "file"), ("floor", "map"))


def load_scenario(
    source: str | Path,
    overrides: Sequence[str] = (),
    *,
    faults: Sequence[str] = (),
    plugins: Sequence[str] = (),
) -> Scenario:
    """Load a built-in scenario by name, or a TOML file, and check it.

    `overrides`, `faults` and `plugins` are written as for `--set`, `--fault` and `--plugin`.
    Raises an InputError that names the file and the key.
    """
    ensure_logs()
    path = _locate(source)
    text = read_text(path, trim=without_comments)
    try:
        table = _parse(text)
        table.setdefault("name", path.stem[:100])
        _anchor_paths(table, path.parent)
        for key, extra in (("faults", [parse_fault(f) for f in faults]), ("plugins", plugins)):
            if isinstance(table.setdefault(key, []), list):
                table[key] += extra
        for override in overrides:
            apply_override(table, override)
        _anchor_paths(table, Path.cwd())
        scenario = expand(convert(table, Scenario), "urgency" in table.get("game", ()))
        validate(scenario)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    warn_of_scale(scenario)
    warn_of_walls(scenario)
    return scenario


def dump_scenario(scenario: Scenario) -> str:
    """TOML that loads as the same scenario, with every value written out."""
    if scenario.floor is not None and scenario.floor.map is not None:
        scenario = replace(scenario, floor=replace(scenario.floor, plan=None))
    return tomli_w.dumps(_without_nulls(msgspec.to_builtins(scenario)))


def settings_of(dumped: str) -> dict[str, Any]:
    """Every setting of a scenario that any release dumped. Keys added since have their defaults."""
    return msgspec.to_builtins(convert(_parse(dumped), Scenario))


def template(base: str | None) -> str:
    """The text of a built-in scenario, or of the starter."""
    if base is not None and base not in BUILT_IN:
        raise InputError(not_found("built-in scenario", base, BUILT_IN))
    return read_text(_BUILT_IN_FOLDER / f"{base or 'starter'}.toml")


def maps_of_template(base: str | None) -> dict[str, str]:
    """The text of each map that it reads, by file name."""
    return {path.name: read_text(path) for path in _BUILT_IN_FOLDER.glob(f"{base}.map")}


def _locate(source: str | Path) -> Path:
    if source in BUILT_IN:
        return _BUILT_IN_FOLDER / f"{source}.toml"
    path = Path(source)
    if not path.suffix and not path.is_file():
        raise InputError(
            f"unknown scenario {str(source)!r}; use {', '.join(BUILT_IN)} or a TOML file"
        )
    return path


def _parse(text: str) -> dict[str, Any]:
    table = parse_toml(text)
    if not table:
        raise InputError("the file is empty; `nashfleet init` writes a starter")
    # Before all else, because another version has other keys.
    if isinstance(version := table.get("version", 1), int | float) and version != 1:
        raise InputError(f"version = {version!r}: this release reads version 1")
    return table


def _anchor_paths(table: dict[str, Any], folder: Path) -> None:
    """Make the paths in `table` absolute. Wrong types are left for the schema to refuse."""
    for section, key in _PATH_KEYS:
        if isinstance(table.get(section), dict) and isinstance(table[section].get(key), str):
            table[section][key] = str((folder / table[section][key]).absolute())
    if isinstance(plugins := table.get("plugins"), list):
        table["plugins"] = [
            str((folder / name).absolute())
            if isinstance(name, str) and is_file_name(name)
            else name
            for name in cast(list[object], plugins)
        ]


def _without_nulls(value: Any) -> Any:
    if isinstance(value, dict):
        table = cast(dict[str, Any], value)
        return {key: _without_nulls(item) for key, item in table.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_without_nulls(item) for item in cast(list[Any], value)]
    return value
