"""Faults in virtual time. The same seed repeats, so every bound here is exact."""

from statistics import fmean

import pytest

from nashfleet.agents.fleet.rounds import Rounds
from nashfleet.agents.motion.filter.safety import SafetyFilter
from nashfleet.broker.store import Store
from nashfleet.broker.topics import COMMAND, RECORD, Topics
from nashfleet.scenarios import load_scenario, run_scenario
from nashfleet.scenarios.faults import kinds as faults
from nashfleet.scenarios.faults.links import LinkFaults
from nashfleet.scenarios.sweeps.chaos import with_random_faults
from support.simulation import WatchedRun, broken_checks

LEASE = 3
EARLY_DROP = 'events=[{at=20, do="add", task="cargo", amount=10}]'


def colony(*specs, duration=40, overrides=(EARLY_DROP,)):
    return load_scenario("colony", [f"duration={duration}", *overrides], faults=specs)


@pytest.mark.parametrize(
    ("fault", "detected_within"),
    [
        ("crash:count=3", 0.2),
        ("crash:silent=true", LEASE + 0.2),
        ("restart", 0.2),
        ("freeze:count=2", LEASE + 0.2),
        ("join:count=2", 0.5),
        ("partition:count=4", LEASE + 0.2),
        ("partition:count=4,direction=up", LEASE + 0.2),
        ("partition:count=4,direction=down", LEASE + 0.2),
        ("partition:count=4,link=both", LEASE + 0.2),
        ("outage:keep_retained=false", LEASE + 0.2),
        ("outage:keep_retained=true", LEASE + 0.2),
        ("delay:seconds=1,jitter=0.5", None),
        ("loss:rate=0.5,link=both", None),
        ("duplicate:rate=0.5,link=both", None),
        ("reorder:rate=0.5,link=both", None),
        ("drift:rate=0.2,count=5", None),
        ("noisy_signal:amplitude=0.5", None),
        ("stuck_signal:task=cargo", None),
        ("silent_signal:task=cargo", None),
        ("position_noise:metres=0.1", None),
        ("jam:count=12", None),
        ("plugin_error:count=12", None),
        ("plugin_error:count=12,part=cost", None),
        ("plugin_error:count=12,part=policy", None),
        ("world_restart:speed_factor=0.5,gamma_factor=2", None),
        ("rules:round=3,lease=2", None),
        ("clock_step:seconds=86400.5,count=3", None),
        ("clock_step:seconds=-86400,count=3", None),
    ],
)
def test_the_fleet_notices_a_fault_and_recovers_from_it(fault, detected_within):
    separator = "," if ":" in fault else ":"
    result = run_scenario(colony(f"{fault}{separator}at=15,duration=10"))
    [outcome] = result.faults
    assert result.violations == []
    assert (outcome.start, outcome.end) == (15, 25)
    assert outcome.recover_seconds <= 2 * LEASE
    assert detected_within is None or outcome.detect_seconds <= detected_within
    # A fault that nobody detects must show in the run itself.
    if detected_within is None and not fault.startswith("duplicate"):
        assert result.digest != run_scenario(colony("delay:seconds=0")).digest


def test_a_healthy_fleet_counts_right_and_overshoots_by_less_than_one_robot():
    [outcome] = run_scenario(colony("delay:seconds=0", duration=150)).faults
    assert outcome.worst_count_error == 0
    assert 0 < outcome.worst_overshoot < 1


def test_a_frozen_robot_is_miscounted_until_its_lease_ends():
    [outcome] = run_scenario(colony("freeze:at=10,count=2")).faults
    assert outcome.worst_count_error == 2
    assert 2 <= outcome.detect_seconds <= outcome.recover_seconds <= LEASE + 0.2


@pytest.mark.parametrize("kind", ["stuck_signal", "silent_signal"])
def test_nobody_fetches_cargo_that_the_signal_hides(kind):
    run = WatchedRun(colony(f"{kind}:task=cargo,at=10,duration=20")).run()
    assert max(run.loads("cargo", end=30)) == 0
    assert run.loads("cargo")[-1] >= 3  # By then, every robot is out harvesting.


@pytest.mark.parametrize(("link", "moves"), [("store", True), ("both", False)])
def test_a_robot_keeps_its_sensors_when_only_the_store_link_drops(link, moves):
    run = WatchedRun(colony(f"partition:at=23,link={link}")).run()
    places = [[body.position for body in run.scenes[tick].bodies] for tick in (240, 300)]
    assert (places[0] != places[1]) == moves


def test_link_faults_act_on_messages_at_their_stated_rates():
    topics = Topics()
    record, command = topics.of(RECORD, "a", "1"), topics.of(COMMAND, "a")

    def fates(fault, topic=record, upward=True):
        link_faults = LinkFaults(topics, seed=1)
        link_faults.add(fault, {"a"})
        return [
            [n / 100 + d for d in link_faults.fate("a", topic, upward, n / 100)]
            for n in range(2000)
        ]

    assert fmean(map(len, fates(faults.Loss(rate=0.3)))) == pytest.approx(0.7, abs=0.03)
    assert fmean(map(len, fates(faults.Duplicate(rate=0.3)))) == pytest.approx(1.3, abs=0.03)
    delayed, reordered = fates(faults.Delay(seconds=1, jitter=1)), fates(faults.Reorder(rate=0.3))
    assert delayed == sorted(delayed)
    assert all(1 <= when - n / 100 + 1e-9 <= 2.001 for n, [when] in enumerate(delayed))
    assert reordered != sorted(reordered)
    assert all(fates(faults.Partition(), command))
    assert all(fates(faults.Partition(direction="up"), upward=False))
    assert not any(fates(faults.Partition(link="both"), command))


def test_a_seed_repeats_exactly_under_faults():
    scenario = with_random_faults(colony(), 5)
    first, second = run_scenario(scenario, 5), run_scenario(scenario, 5)
    assert (first.digest, first.faults) == (second.digest, second.faults)


def peak_cargo_load(delay, policy, seed):
    scenario = colony(
        f"delay:seconds={delay}", duration=32, overrides=[EARLY_DROP, f"game.policy={policy}"]
    )
    return max(WatchedRun(scenario, seed).run().loads("cargo"))


@pytest.mark.parametrize("policy", ["adaptive", "paper"])
@pytest.mark.slow
def test_a_slow_store_causes_no_stampede(policy):
    prompt, slow = (fmean(peak_cargo_load(d, policy, s) for s in range(8)) for d in (0, 0.5))
    assert abs(slow - prompt) <= 1


@pytest.mark.slow
def test_coordinated_draws_stay_sane_when_views_differ():
    post = 'tasks={post={kind="visit", gamma=5, x=9, y=0}}'
    appear = 'events=[{at=10, do="appear", task="post"}]'
    blur = ["loss:rate=0.3", "delay:seconds=0.1,jitter=0.4,count=6", "noisy_signal:amplitude=0.1"]
    peaks = [
        max(WatchedRun(colony(*blur, overrides=[post, appear]), seed).run().loads("post"))
        for seed in range(10)
    ]
    assert min(peaks) >= 5
    assert fmean(peaks) <= 7
    assert max(peaks) <= 8


@pytest.mark.slow
def test_cargo_arrives_despite_loss_and_half_the_fleet_crashed():
    scenario = load_scenario(
        "colony",
        ["events.1.count=1", "events.1.at=600"],
        faults=["loss:rate=0.3", "crash:at=140,count=6"],
    )
    result = run_scenario(scenario)
    assert (result.violations, result.metrics["cargo_delivered"]) == ([], 20)


@pytest.mark.parametrize("fault", ["crash", "restart", "freeze:duration=5", "freeze:duration=15"])
@pytest.mark.slow
def test_cargo_in_the_hands_of_a_failing_robot_is_neither_lost_nor_doubled(fault):
    separator = "," if ":" in fault else ":"
    run = WatchedRun(colony(f"{fault}{separator}at=46,count=9", duration=450)).run()
    hit = run.result.faults[0].robots
    assert any(
        body.carrying and body.task == "cargo" and body.id in hit for body in run.scenes[460].bodies
    )
    assert (run.result.violations, run.result.metrics["cargo_delivered"]) == ([], 10)


@pytest.mark.slow
def test_lost_and_doubled_pick_ups_count_once():
    specs = ["loss:rate=0.3,link=both", "duplicate:rate=0.5,link=both"]
    result = run_scenario(colony(*specs, duration=250))
    assert (result.violations, result.metrics["cargo_delivered"]) == ([], 10)


def test_robots_that_find_the_depot_empty_go_back_to_idle():
    overrides = ['events=[{at=1, do="add", task="cargo", amount=1}]', "game.policy=paper"]
    overrides += ['tasks={cargo={kind="cargo", gamma=5, capacity=1}}']
    run = WatchedRun(colony(duration=60, overrides=overrides)).run()
    assert max(run.loads("cargo")) >= 2
    assert (run.loads("cargo")[-1], run.result.metrics["cargo_delivered"]) == (0, 1)


def test_a_restarted_robot_stays_although_its_old_will_comes_later():
    result = run_scenario(colony("restart:at=10,silent=true,duration=0.5"))
    assert result.violations == []
    assert result.faults[0].recover_seconds < 0.5


class TestTheChecksCanFail:
    def test_without_the_safety_filter_robots_collide(self, monkeypatch):
        monkeypatch.setattr(SafetyFilter, "steer", lambda self, position, ux, uy, *_: (ux, uy))
        assert "separation" in broken_checks(run_scenario(colony("delay:seconds=0")))

    def test_without_leases_the_dead_stay_counted(self, monkeypatch):
        monkeypatch.setattr(Store, "expire", lambda self, now: [])
        assert broken_checks(run_scenario(colony("freeze:at=10"))) == {"counts"}

    def test_without_the_once_a_round_rule_robots_stampede(self, monkeypatch):
        overrides = [EARLY_DROP, "game.policy=paper", "tasks.harvest.gamma=2"]
        scenario = colony("delay:seconds=0.5", overrides=overrides)
        [calm] = run_scenario(scenario).faults
        advance = Rounds.advance
        monkeypatch.setattr(Rounds, "advance", lambda *arguments: advance(*arguments) or True)
        result = run_scenario(scenario)
        assert "rounds" in broken_checks(result)
        assert result.faults[0].worst_overshoot > calm.worst_overshoot + 2
