import math
from collections import Counter

import pytest

from support.carts import Floor


@pytest.fixture
def floor():
    floor = Floor()
    for name, x, y in (("a", 0, 0), ("b", -7, 2), ("c", 12, -9)):
        floor.add(name, x, y, sensor=True)
    return floor


def test_a_team_meets_travels_together_and_acts_together(floor):
    a, b, _ = floor.carts
    b.gripper = lambda order: ... if floor.now < 25 else None
    floor.job("crate", (2, 0), (2, 12), team=2)
    assert floor.run(20, lambda: floor.done("crate"))
    assert max(cart.gap((2, 0)) for cart in (a, b)) < 1
    gaps = []
    assert floor.run(40, lambda: gaps.append(a.gap(b)) or len(floor.done("crate")) == 4)
    floor.run(2)
    assert max(gaps) < 2
    assert Counter(floor.done("crate")) == {(act, r): 1 for act in ("pick", "drop") for r in "ab"}
    assert floor.jobs() == {"crate": {"state": "done", "robots": ["a", "b"]}}


def test_a_member_waits_for_a_mate_that_is_held_up(floor):
    a, b, _ = floor.carts
    floor.job("crate", (2, 0), (2, 12), team=2)
    assert floor.run(30, lambda: floor.done("crate") and a.position[1] > 2)
    b.jammed = True
    floor.run(10)
    assert a.position[1] - b.position[1] < 1.5


@pytest.mark.parametrize("victim", [0, 1])
@pytest.mark.parametrize("begun", [False, True])
def test_a_dead_member_is_replaced_before_the_start_and_fails_the_job_after(floor, victim, begun):
    floor.job("crate", (2, -4), (2, 8), team=2)
    dying = floor.carts[victim]
    assert floor.run(
        30, lambda: floor.done("crate") and dying.position[1] > 2 if begun else dying.task
    )
    dying.kill()
    floor.run(45)
    assert floor.state("crate") == ("failed" if begun else "done")
    assert len(floor.done("crate")) == (2 if begun else 4)
    assert not any(cart.task for cart in floor.carts if cart is not dying)


def test_a_mate_that_is_silent_for_a_while_fails_the_job_for_good(floor):
    a, b, _ = floor.carts
    floor.job("crate", (2, -4), (2, 18), team=2)
    assert floor.run(30, lambda: floor.done("crate") and b.position[1] > 0)
    b.hears = b.speaks = lambda topic: False
    floor.run(12)
    b.hears = b.speaks = lambda topic: True
    floor.run(8)
    assert (floor.state("crate"), a.state.load.job, b.state.load.job) == (
        "failed",
        "crate",
        "crate",
    )


def test_a_job_for_more_robots_than_exist_waits_says_why_and_holds_none(floor):
    floor.job("piano", (2, 0), (2, 5), team=4, priority=9)
    floor.job("tote", (-2, 0), (-2, 2))
    assert not floor.run(15, lambda: any(cart.task == "piano" for cart in floor.carts))
    assert floor.state("tote") == "done"
    assert floor.jobs()["piano"] == {
        "state": "waiting",
        "robots": [],
        "reason": "it needs 4 robots, and the fleet has 3 that take jobs",
    }
    floor.add("d", 5, 5, sensor=True)
    floor.run(50)
    assert floor.state("piano") == "done"


def test_a_stream_of_small_jobs_does_not_starve_a_team(floor):
    for n in range(30):
        floor.job(f"tote{n}", (4 * math.cos(n), 4 * math.sin(n)), (6 * math.sin(n), 6))
        if n == 3:
            floor.job("crate", (0, -6), (3, -6), team=3)
        floor.run(2)
    assert floor.done("crate")


@pytest.mark.parametrize("back", [(0, 0), (6, 0)])
def test_two_teams_share_their_stations(floor, back):
    floor.add("d", 8, 3, sensor=True)
    floor.job("one", (0, 0), (6, 0), team=2)
    floor.job("two", (6 - back[0], 0), back, team=2)
    floor.job("tote", (0, 0), (6, 0))
    floor.run(90)
    assert {status["state"] for status in floor.jobs().values()} == {"done"}
    assert floor.closest >= 0.5


def test_a_team_that_cannot_gather_holds_nobody_up_for_good(floor):
    floor.add("dead", 2.3, 0, cannot=("job",)).kill()
    floor.job("tote", (-6, 2), (2, 0))
    floor.job("crate", (2, 0), (2, 8), team=2)
    floor.run(240)
    assert (floor.state("tote"), floor.state("crate"), floor.done("crate")) == (
        "failed",
        "failed",
        [],
    )
