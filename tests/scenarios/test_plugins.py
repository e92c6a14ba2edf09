from pathlib import Path

import pytest

from nashfleet.broker import InputError
from nashfleet.scenarios import load_scenario, run_scenario
from support.fleet import PATIENCE, nashfleet, watching
from support.waiting import eventually

EXAMPLES = Path(__file__).parents[2] / "examples"
FIRES = EXAMPLES / "fires.toml"
LAZY = """
from nashfleet.agents import Choice, Policy

class Lazy(Policy):
    name = "lazy"

    def choose(self, game):
        return Choice(None)
"""


def test_robots_put_the_fires_out_on_either_transport():
    scenario = load_scenario(FIRES)
    result = run_scenario(scenario)
    assert (result.metrics["fires_burning"], result.violations) == (0, [])
    assert run_scenario(scenario, transport="mqtt").digest == result.digest


def test_a_users_policy_runs_in_every_agent(tmp_path):
    (tmp_path / "lazy.py").write_text(LAZY)
    scenario = load_scenario(FIRES, ["game.policy=lazy"], plugins=[str(tmp_path / "lazy.py")])
    assert run_scenario(scenario).metrics == {"fires_burning": 3, "largest_fire": 1}


def test_an_entry_point_is_loaded_only_when_named(tmp_path):
    (tmp_path / "lazy_policy.py").write_text(LAZY)
    (info := tmp_path / "lazy-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: lazy\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[nashfleet.plugins]\nlazy = lazy_policy\n")
    check = ["check", "colony", "--set", "game.policy=lazy"]
    assert nashfleet(*check, PYTHONPATH=str(tmp_path)).returncode == 2
    assert nashfleet(*check, "--plugin", "lazy", PYTHONPATH=str(tmp_path)).returncode == 0


@pytest.mark.parametrize(
    ("source", "complaint"), [(None, "no such file"), ("1 +", "SyntaxError"), ("1/0", "Zero")]
)
def test_a_broken_plugin_is_named(tmp_path, source, complaint):
    if source:
        (tmp_path / "bad.py").write_text(source)
    with pytest.raises(InputError, match=f"bad.py.*{complaint}"):
        load_scenario("colony", plugins=[str(tmp_path / "bad.py")])


async def test_an_agent_that_lacks_the_kind_leaves_its_tasks_to_others(mosquitto, processes):
    processes.world(mosquitto, 'events=[{at=0, do="add", task="barn", amount=1}]', scenario=FIRES)
    plain = processes.agent(mosquitto, "plain")
    processes.agent(mosquitto, "firefighter", "--plugin", EXAMPLES / "fire.py")
    async with watching(mosquitto.endpoint) as fleet:
        await eventually(lambda: "unknown kind" in plain.output(), PATIENCE)
        await eventually(lambda: fleet.robots == {"plain": None, "firefighter": "barn"}, PATIENCE)
