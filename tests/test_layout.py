import ast
import importlib
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "broker": set(),
    "agents": {"broker"},
    "world": {"broker"},
    "scenarios": {"broker", "agents", "world"},
    "cli": {"broker", "agents", "world", "scenarios"},
}
# A name may be added here, and never removed.
PUBLIC = {
    "agents": "Allocation Behaviour Body Choice DifferentialDrive Game Move Policy SafetyFilter "
    "Sensing allocate check_body run_agent",
    "broker": "Box Disc InputError LinkError Mark NashfleetError Point Sense Task",
    "scenarios": "Result load_scenario run_scenario",
    "world": "Dynamics SimulatedBody",
}


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_point_down(package):
    imported = set()
    for path in (ROOT / package).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == 2:
                imported.add(node.module.split(".")[0])
            elif isinstance(node, ast.Import | ast.ImportFrom):
                assert "nashfleet" not in ast.unparse(node), f"{path} needs a relative import"
    assert imported == MAY_IMPORT[package]


@pytest.mark.parametrize("package", PUBLIC)
def test_the_public_names_are_the_promised_ones(package):
    module = importlib.import_module(f"nashfleet.{package}")
    assert module.__all__ == PUBLIC[package].split()
    assert all(hasattr(module, name) for name in module.__all__)


def test_an_agent_imports_only_what_it_uses():
    code = (
        "import sys, nashfleet.cli.app, nashfleet.agents.runtime, nashfleet.scenarios.plugins;"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "numpy" in loaded
    assert not {"scipy", "osqp", "amqtt", "aiohttp", "matplotlib", "nashfleet.world"} & {*loaded}
