import pytest

from nashfleet.broker import InputError
from nashfleet.scenarios import load_scenario, run_scenario
from nashfleet.scenarios.faults import kinds as faults
from nashfleet.scenarios.sweeps.chaos import with_random_faults

# Scenario, duration and seed of each run that once broke an invariant, and why.
FOUND = {
    ("colony", 600, 3): "an agent saw a count that was true for less than one tick",
    ("swap", 60, 10): "a restarted robot drove by default limits until the configuration came",
}
QUICK_SHARE = [
    (name, duration, seed)
    for name, duration in (("colony", 100), ("monitoring", 30))
    for seed in range(1, 5)
]


@pytest.mark.parametrize(("name", "duration", "seed"), [*QUICK_SHARE, *FOUND])
def test_no_invariant_breaks(name, duration, seed):
    scenario = load_scenario(name, [f"duration={duration}"])
    result = run_scenario(with_random_faults(scenario, seed), seed)
    assert len(result.faults) >= 3
    assert result.violations == []


def test_schedules_use_every_kind_of_fault_and_leave_time_to_recover():
    delivery = load_scenario("delivery", ["own_bodies.config=true"])
    drawn = [fault for seed in range(60) for fault in with_random_faults(delivery, seed).faults]
    assert {fault.kind for fault in drawn} == set(faults.KINDS)
    assert delivery.game.job_timeout < max(fault.duration or 0 for fault in drawn)
    assert max(fault.at + (fault.duration or 0) for fault in drawn) <= 450.01


def test_a_seed_draws_the_same_faults_without_some_kinds():
    colony = load_scenario("colony")
    first, *_ = drawn = with_random_faults(colony, 1).faults
    others = [fault for fault in drawn if fault.kind != first.kind]
    assert with_random_faults(colony, 1, [first.kind]).faults == others
    with pytest.raises(InputError, match=r"--without: .*'crash'"):
        with_random_faults(colony, 1, ["crahs"])
