import ast
import importlib
import subprocess
import sys
import tomllib
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "broker": set(),
    "agents": {"broker"},
    "world": {"broker"},
    "view": {"broker"},
    "scenarios": {"broker", "agents", "world", "view"},
    "cli": {"broker", "agents", "view", "scenarios"},
}
SOURCES = sorted(path for package in MAY_IMPORT for path in (ROOT / package).rglob("*.py"))
FOLDERS = sorted({path.parent for path in SOURCES})
MOST_FILES = 15
# A name may be added here, and never removed.
PUBLIC = {
    "agents": "Allocation Behaviour Body Choice DifferentialDrive Game Move Policy SafetyFilter "
    "Sensing allocate check_body run_agent",
    "broker": "Box Disc InputError LinkError Mark NashfleetError Point Sense Task",
    "scenarios": "Result load_scenario run_scenario",
    "world": "Dynamics SimulatedBody",
}


def imports_of(path):
    """The source files that `path` imports, lazily or not."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for name in node.names:
                places = (base / f"{name.name}.py", base.with_suffix(".py"), base / "__init__.py")
                yield next(place for place in places if place.exists())
        elif isinstance(node, ast.Import | ast.ImportFrom):
            assert "nashfleet" not in ast.unparse(node), f"{path} needs a relative import"


IMPORTS = {path: set(imports_of(path)) for path in SOURCES}


def package_of(path):
    return path.relative_to(ROOT).parts[0]


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_point_down(package):
    own = [path for path in SOURCES if package_of(path) == package]
    used = {package_of(other) for path in own for other in IMPORTS[path]}
    assert used - {package} == MAY_IMPORT[package]


def test_no_files_and_no_folders_import_each_other_in_a_circle():
    folders = {folder: set() for folder in FOLDERS}
    for path, imported in IMPORTS.items():
        if path.name != "__init__.py":  # It gathers the public names, from any depth.
            folders[path.parent] |= {other.parent for other in imported} - {path.parent}
    # Each raises a CycleError that names the circle.
    assert len([*TopologicalSorter(IMPORTS).static_order()]) == len(SOURCES)
    assert len([*TopologicalSorter(folders).static_order()]) == len(FOLDERS)


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: str(folder.relative_to(ROOT)))
def test_a_folder_is_small_explained_and_installed(folder):
    assert len([path for path in folder.iterdir() if path.is_file()]) <= MOST_FILES
    assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text(encoding="utf-8")))
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    name = ".".join(["nashfleet", *folder.relative_to(ROOT).parts])
    assert name in project["tool"]["setuptools"]["packages"]


@pytest.mark.parametrize("package", PUBLIC)
def test_the_public_names_are_the_promised_ones(package):
    module = importlib.import_module(f"nashfleet.{package}")
    assert module.__all__ == PUBLIC[package].split()
    assert all(hasattr(module, name) for name in module.__all__)


def test_an_agent_imports_only_what_it_uses():
    code = (
        "import sys, nashfleet.cli.app, nashfleet.agents.runtime.shell;"
        "import nashfleet.scenarios.plugins;"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "numpy" in loaded
    assert not {"scipy", "osqp", "amqtt", "aiohttp", "matplotlib", "nashfleet.world"} & {*loaded}
