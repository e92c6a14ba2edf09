from pathlib import Path

import pytest

from nashfleet.broker import InputError
from nashfleet.scenarios import load_scenario, run_scenario
from nashfleet.scenarios.files.loading import BUILT_IN, _anchor_paths, dump_scenario, template
from nashfleet.scenarios.sweeps.chaos import with_random_faults


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("duraton=5", "unknown key 'duraton'; the nearest valid one is 'duration'"),
        ("robots.max_sped=2", "'robots.max_sped'; the nearest valid one is 'robots.max_speed'"),
        ("tasks.cargo.depo=[1,2]", "'tasks.cargo.depo'; .* 'tasks.cargo.depot'"),
        ('tasks.x={kind="visit", gama=1, x=0, y=0}', "'tasks.x.gama'; .* 'tasks.x.gamma'"),
        ("tasks.carg.gamma=3", "unknown task 'carg'; .* 'cargo'"),
        ("tasks.cargo.kind=carg", "tasks.cargo.kind: unknown kind 'carg'; .* 'cargo'"),
        ("events.0.task=crago", "events.0.task: unknown task 'crago'; .* 'cargo'"),
        ("events.0.do=ad", "events.0.do: unknown value 'ad'; .* 'add'"),
        ("events.0.amount=2.5", "events.0: cargo comes in whole units"),
        ("events.0.task=harvest", "events.0: nothing can be added"),
        ("events.1.robots=['r99']", "events.1.robots: unknown robot 'r99'"),
        ("events.9.at=1", "no entry '9'"),
        ("game.policy=papr", "game.policy: unknown policy 'papr'; .* 'paper'"),
        ("robots.types.a.cannot=['carg']", "robots.types.a.cannot: unknown task 'carg'"),
        ("robots.types.a.max_speed=-1", "robots.types.a.max_speed = -1"),
        ("robots.types.a.count=13", "robots.count = 12: fewer than the 13"),
        ("dt=-0.1", "dt = -0.1: expected a number >"),
        ("dt=nan", "dt = nan"),
        ("dt=2", "dt = 2: too long for safety"),
        ("robots.max_speed=500", "dt = 0.1: too long for safety"),
        ("duration=0", "duration = 0"),
        ("duration=soon", "duration = 'soon': expected a number"),
        ("tasks.cargo.gamma=0", "tasks.cargo.gamma = 0"),
        ("tasks.cargo.depot=[99,0]", "tasks.cargo: its depot lies outside the domain"),
        ("domain.radius=-1", "domain: radius must be positive"),
        ("robots.count=1000000", "robots.count = 1000000: .* <= 1000"),
        ("robots.separation=20", "12 robots do not fit"),
        ("game.round=0.01", "game.round = 0.01: must be at least dt"),
        ("version=2", "version"),
        ("game.policy=ADAPTIVE", "the nearest valid one is 'adaptive'"),
        ("game.policy=random", "the valid ones are .*'adaptive'"),
        (
            "robots.start=Ring",
            "robots.start: unknown value 'Ring'; the nearest valid one is 'ring'",
        ),
        ("robots.MAX-SPEED=1", "the nearest valid one is 'robots.max_speed'"),
        ("robots.velocity=1", "'robots.velocity'; the valid ones are 'count', 'max_speed'"),
        ("policy=paper", r"The key 'policy' belongs in \[game\]$"),
        ("robots.duration=5", "The key 'duration' belongs at the top"),
        ("dt='0.1'", "expected a number, got text; remove the quotes"),
        ("robots.count=4.0", "expected a whole number, got a number; write 4$"),
        ("game.coordinated=False", "write false, with no quotes"),
        ("name=2024", "put it in quotes"),
        ("events={at=1}", r"head each entry with \[\[events\]\]"),
        ("robots.start=3", "expected (text or a list|a list or text), got a whole number$"),
        ("duration", "KEY=VALUE"),
    ],
)
def test_a_mistake_is_refused_naming_the_file_and_the_key(override, message):
    with pytest.raises(InputError, match=f"^colony: .*{message}"):
        load_scenario("colony", [override])


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("lose:rate=1", "faults.0.kind: unknown value 'lose'; .* 'loss'"),
        ("loss", "faults.0: needs the key 'rate'"),
        ("loss:rate=2", "faults.0.rate = 2"),
        ("loss:0.3", "write it like"),
        ("crash:robots=r01+r77", "unknown robot 'r77'"),
        ("crash:robots=r01,count=2", "not both"),
        ("stuck_signal:task=carg", "unknown task 'carg'"),
    ],
)
def test_a_bad_fault_is_refused(fault, message):
    with pytest.raises(InputError, match=message):
        load_scenario("colony", faults=[fault])


def test_bad_toml_names_the_file_and_the_line(tmp_path):
    (tmp_path / "my.toml").write_text("duration = 5\ndt = = 1\n")
    with pytest.raises(InputError, match=r"my.toml: not valid TOML.*line 2"):
        load_scenario(tmp_path / "my.toml")


@pytest.mark.parametrize(
    ("version", "message"),
    [('"1"', "remove the quotes"), ("1.0", "write 1"), ("2\nnew = 1", "reads version 1")],
)
def test_a_wrong_version_gets_the_advice_that_fits(tmp_path, version, message):
    (tmp_path / "my.toml").write_text(f"version = {version}\n")
    with pytest.raises(InputError, match=f"my.toml: version = .*{message}$"):
        load_scenario(tmp_path / "my.toml")


def test_a_file_of_jobs_is_found_beside_the_scenario(tmp_path):
    table = {"jobs": {"file": "jobs.csv"}}
    _anchor_paths(table, tmp_path)
    assert table == {"jobs": {"file": str(tmp_path / "jobs.csv")}}


def test_an_empty_file_is_refused(tmp_path):
    (tmp_path / "my.toml").touch()
    with pytest.raises(InputError, match="empty"):
        load_scenario(tmp_path / "my.toml")


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_written_out_scenario_loads_as_itself(name, tmp_path):
    for seed in range(10):
        scenario = with_random_faults(load_scenario(name), seed)
        (tmp_path / "out.toml").write_text(dump_scenario(scenario))
        assert load_scenario(tmp_path / "out.toml") == scenario


def test_paths_are_relative_to_the_file_or_to_where_they_are_typed(tmp_path, monkeypatch):
    (tmp_path / "far").mkdir()
    (tmp_path / "far" / "s.toml").write_text('[monitoring]\nsites = "sites.csv"\n')
    (tmp_path / "far" / "sites.csv").write_text("name,x,y\nbeside the file,0,0\n")
    (tmp_path / "sites.csv").write_text("name,x,y\nhere,0,0\n")
    monkeypatch.chdir(tmp_path)
    assert list(load_scenario("far/s.toml").tasks) == ["beside the file"]
    assert list(load_scenario("far/s.toml", ["monitoring.sites=sites.csv"]).tasks) == ["here"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_saved_on_windows_is_the_same_scenario(tmp_path, encoding):
    text = template(None).replace("Gate", "Tür")
    (tmp_path / "a.toml").write_text(text, encoding="utf-8")
    clean = load_scenario(tmp_path / "a.toml")
    (tmp_path / "a.toml").write_text(text, encoding=encoding, newline="\r\n")
    assert load_scenario(tmp_path / "a.toml") == clean


def test_a_file_of_version_1_opens_whole_and_runs():
    kept = Path(__file__).with_name("scenario_v1.toml")
    scenario = load_scenario(kept)
    assert set(kept.read_text().splitlines()) <= set(dump_scenario(scenario).splitlines())
    assert len(run_scenario(scenario).faults) == len(scenario.faults) == 15
