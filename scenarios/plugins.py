"""Loading the Python that a user names. Nothing in a message ever reaches this file."""

import importlib.metadata
import importlib.util
import sys
import zlib
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from ..broker.errors import InputError
from .keys import not_found

ENTRY_POINTS = "nashfleet.plugins"


def is_file_name(plugin: str) -> bool:
    return plugin.endswith(".py")


def load_plugins(names: Iterable[str]) -> list[object]:
    """All that the plug-ins define. A name is a .py file, or an entry point's name."""
    found: list[object] = []
    for name in names:
        try:
            plugin = _import(Path(name).resolve()) if is_file_name(name) else _entry_point(name)
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"plug-in {name}: {type(error).__name__}: {error}") from error
        found += [plugin] if isinstance(plugin, type) else vars(plugin).values()
    return found


def load_class(name: str) -> type[object]:
    """`FILE.py:CLASS`, or `ENTRY_POINT:CLASS`."""
    plugin, _, wanted = name.rpartition(":")
    if not plugin or not wanted:
        raise InputError(f"{name!r} names no class: write it as FILE.py:CLASS")
    classes = {one.__name__: one for one in load_plugins([plugin]) if isinstance(one, type)}
    if wanted not in classes:
        raise InputError(f"{plugin}: {not_found('class', wanted, classes)}")
    return classes[wanted]


@cache
def _import(path: Path) -> object:
    name = f"nashfleet_plugin_{zlib.crc32(bytes(path)):08x}"
    spec = importlib.util.spec_from_file_location(name, path)
    if spec is None or spec.loader is None or not path.is_file():
        raise InputError(f"plug-in {path}: no such file")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _entry_point(name: str) -> object:
    for entry_point in importlib.metadata.entry_points(group=ENTRY_POINTS, name=name):
        return entry_point.load()
    raise InputError(
        f"plug-in {name!r} is neither a .py file nor an installed entry point of {ENTRY_POINTS}"
    )
