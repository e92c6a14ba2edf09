import shutil
from pathlib import Path

import pytest
from msgspec.structs import replace

from nashfleet.broker.errors import InputError
from nashfleet.scenarios.sweeps.statistics import summarise
from nashfleet.scenarios.sweeps.store import Case, Plan, Run, open_sweep, read_plan

PLAN = Plan(scenario="swap", seeds=[1, 2, 3], cases=[Case("paper", {}, "duration = 1")])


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
        ({"cases": [Case("paper", {}, "duration = 2")]}, "other settings"),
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


def test_a_sweep_stored_in_version_1_still_opens(tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("sweep_v1"), tmp_path / "old")
    with open_sweep(folder, read_plan(folder)) as store:
        assert store.missing() == []
        summaries = summarise(store.plan, store.runs)
    labels = [summary.case.label for summary in summaries]
    assert labels == ["paper robots.count=2", "paper robots.count=4"]
    assert [len(summary.samples["finish_seconds"].values) for summary in summaries] == [2, 2]
