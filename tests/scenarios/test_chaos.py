import pytest

from nashfleet.scenarios import faults, load_scenario, run_scenario
from nashfleet.scenarios.chaos import with_random_faults

# Seeds that once broke an invariant, and why.
FOUND = {
    ("colony", 3): "an agent saw a count that was true for less than one tick",
}
QUICK_SHARE = [("colony", 1), ("colony", 2), ("monitoring", 1), ("monitoring", 2), ("swap", 1)]


@pytest.mark.parametrize(("name", "seed"), [*QUICK_SHARE, *FOUND])
def test_no_invariant_breaks(name, seed):
    result = run_scenario(with_random_faults(load_scenario(name), seed), seed)
    assert len(result.faults) >= 1
    assert result.violations == []


def test_schedules_use_every_kind_of_fault_and_leave_time_to_recover():
    colony = load_scenario("colony")
    drawn = [fault for seed in range(50) for fault in with_random_faults(colony, seed).faults]
    assert {type(fault) for fault in drawn} == set(faults.Fault.__args__)
    assert max(fault.at + (fault.duration or 0) for fault in drawn) <= 450.01
