"""Own bodies in virtual time, and the checks that were made for them."""

import pytest

from nashfleet.agents.fleet.peers import Peers
from nashfleet.agents.fleet.subscriptions import Refetch
from nashfleet.agents.game import chooser
from nashfleet.agents.work.executor import Executor
from nashfleet.broker import InputError
from nashfleet.broker.messages import Config, Sense
from nashfleet.scenarios import load_scenario, run_scenario
from nashfleet.scenarios.runs.runner import Plan, Run
from support.simulation import WatchedRun, broken_checks

POST = 'tasks={post={kind="visit", gamma=1, x=0, y=0}}'


def errands(*faults, duration=60, overrides=(POST, "events=[]"), robots="[[-4, 0], [9, 0]]"):
    fleet = [f"robots.start={robots}", f"robots.count={robots.count('[') - 1}"]
    return load_scenario("errands", [f"duration={duration}", *fleet, *overrides], faults=faults)


@pytest.mark.parametrize("sensor", ["true", "false"])
def test_the_work_gets_done_with_no_word_from_a_world(sensor):
    run = WatchedRun(load_scenario("errands", ["duration=60", f"own_bodies.sensor={sensor}"])).run()
    assert run.result.violations == []
    assert run.result.metrics["visits_done"] >= 8
    for client in run.clock.robots.values():
        assert client.node.store.config == Config()
        assert all(task.ttl is None for task in client.node.store.tasks.values())
        assert isinstance(client.node.body.sense, Sense)
        assert sensor == "true" or not client.node.body.sense.neighbours


def test_a_slow_action_delays_the_work_and_loses_nothing():
    crates = ['tasks={crates={kind="cargo", gamma=1, depot=[-6, 0], capacity=1}}']
    crates += ['events=[{at=1, do="add", task="crates", amount=1}]']
    prompt, slow = (
        run_scenario(errands(*faults, overrides=crates))
        for faults in ((), ["slow_action:robots=r01+r02,duration=30"])
    )
    assert slow.violations == []
    assert prompt.metrics["cargo_seconds"] < 30 < slow.metrics["cargo_seconds"]


class TestEachCheckFiresWithoutItsMechanism:
    def fires(self, scenario, monkeypatch, *patch):
        assert run_scenario(scenario).violations == []
        monkeypatch.setattr(*patch)
        return broken_checks(run_scenario(scenario))

    def test_surplus_without_shedding(self, monkeypatch):
        # Both come to rest, so that neither is matched again on its way.
        scenario = errands("partition:robots=r01,at=5,duration=25")
        off = (chooser, "is_surplus", lambda *_: False)
        assert self.fires(scenario, monkeypatch, *off) == {"surplus"}

    def test_starvation_without_giving_up(self, monkeypatch):
        scenario = errands("jam:robots=r01,at=3", duration=100)
        off = (Executor, "stalled", lambda *_: None)
        assert self.fires(scenario, monkeypatch, *off) == {"starvation"}

    def test_starvation_without_fetching_lost_tasks_again(self, monkeypatch):
        appear = 'events=[{at=6, do="appear", task="post"}]'
        scenario = errands("partition:at=5,duration=2", duration=100, overrides=[POST, appear])
        off = (Refetch, "suspect_loss", lambda *_: None)
        assert self.fires(scenario, monkeypatch, *off) == {"starvation"}

    def test_separation_without_remembering_the_silent(self, monkeypatch):
        appear = 'events=[{at=15, do="appear", task="post"}]'
        overrides = [POST, appear, "own_bodies.sensor=false"]
        scenario = errands(
            "crash:robots=r01,at=4", overrides=overrides, robots="[[-4, 0], [-9, 0]]"
        )
        around = Peers.around
        off = (Peers, "around", lambda *given: [p for p in around(*given) if not p.silent])
        assert self.fires(scenario, monkeypatch, *off) == {"separation"}


@pytest.mark.parametrize(
    ("name", "faults"),
    [("errands", []), ("colony", ["plugin_error"]), ("colony", ["clock_step:seconds=9"])],
)
def test_what_needs_virtual_time_is_refused_in_real_time(name, faults):
    with pytest.raises(InputError, match="needs virtual time"):
        Run(load_scenario(name, faults=faults), 1, Plan(processes=True))


def test_rules_that_nobody_would_hear_are_refused():
    with pytest.raises(InputError, match=r"own_bodies\.config"):
        load_scenario("errands", ["game.round=2"])
