import pytest
from msgspec.structs import replace

from nashfleet.broker.errors import InputError
from nashfleet.scenarios.files.loading import dump_scenario
from nashfleet.scenarios.schema import Scenario
from nashfleet.scenarios.sweeps.store import Case, Plan, Run, open_sweep

SETTINGS = 'name = "swap"\nduration = 1\n'
PLAN = Plan(scenario="swap", seeds=[1, 2, 3], cases=[Case("paper", {}, SETTINGS)])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def started(tmp_path):
    with open_sweep(tmp_path, PLAN) as store:
        store.add(Run(case=0, seed=1, result={"digest": "a"}))
        store.add(Run(case=0, seed=2, error="died"))
    return tmp_path


def test_resuming_repeats_failed_and_torn_runs_only(started):
    with (started / "runs.jsonl").open("ab") as file:
        file.write(b'{"v":1,"case":0,"seed":3,"resu')
    with open_sweep(started, PLAN) as store:
        assert store.missing() == [(0, 2), (0, 3)]
        store.add(Run(case=0, seed=3, result={"digest": "c"}))
    with open_sweep(started, PLAN) as store:
        assert [run.result["digest"] for run in store.runs] == ["a", "c"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"scenario": "colony"}, "scenario 'swap'"),
        ({"seeds": [1]}, "other seeds"),
        ({"cases": [Case("greedy", {}, "")]}, "other policies"),
        (
            {"cases": [Case("paper", {}, SETTINGS + "game.reserve = 0.5")]},
            r"other settings: game\.reserve was 0\.3 and is now 0\.5",
        ),
    ],
)
def test_a_different_sweep_is_refused_and_changes_nothing(started, change, cause):
    before = contents(started)
    with pytest.raises(InputError, match=cause), open_sweep(started, replace(PLAN, **change)):
        pass
    assert contents(started) == before


def test_a_folder_of_other_files_is_refused(tmp_path):
    (tmp_path / "runs.csv").write_text("mine")
    with pytest.raises(InputError, match="other files"), open_sweep(tmp_path, PLAN):
        pass
    assert contents(tmp_path) == {"runs.csv": b"mine"}


def test_two_sweeps_cannot_share_a_folder(started):
    refused = pytest.raises(InputError, match="another sweep")
    with open_sweep(started, PLAN), refused, open_sweep(started, PLAN):
        pass


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [("runs.jsonl", "oops\n", "line 1"), ("sweep.json", '{"v": 2}', "later release")],
)
def test_damage_is_named(started, name, text, cause):
    (started / name).write_text(text)
    with pytest.raises(InputError, match=cause), open_sweep(started, PLAN):
        pass


def test_a_key_that_is_written_out_with_its_default_makes_no_other_sweep(started):
    same = Case("paper", {}, dump_scenario(Scenario(name="swap", duration=1.0)))
    with open_sweep(started, replace(PLAN, cases=[same])) as store:
        assert [run.seed for run in store.runs] == [1]
