"""Whole robots that play the pure game, in short runs with a simulated world."""

import itertools
import math
import random
import statistics

import pytest

from nashfleet.agents.game.assignment import MOST_BIDS, Assignment
from nashfleet.agents.game.history import History
from nashfleet.broker.messages import Offer, Record, Rules, Task
from nashfleet.scenarios import load_scenario, run_scenario
from support.simulation import WatchedRun


def play(tmp_path, starts, tasks, seconds, *overrides, events=()):
    """Robots at `starts`, and tasks as inline tables of kind `visit`. They idle where they are."""
    lines = [
        f"duration = {seconds}\ndt = 0.25\nevents = [{', '.join(events)}]",
        'domain = { shape = "box", low = [-50, -50], high = [50, 50] }\nidle = { radius = 200 }',
        f"robots = {{ count = {len(starts)}, start = {starts} }}\n[tasks]",
        *(f'{name} = {{ kind = "visit", {table} }}' for name, table in tasks.items()),
    ]
    (tmp_path / "s.toml").write_text("\n".join(lines))
    run = WatchedRun(load_scenario(tmp_path / "s.toml", overrides)).run()
    assert run.result.violations == []
    return run


def careers(run):
    """For each robot, the tasks that it held, in order."""
    held = zip(*([body.task for body in scene.bodies] for scene in run.scenes), strict=True)
    return [[task for task, _ in itertools.groupby(tasks) if task] for tasks in held]


def appears(task, at):
    return f'{{ at = {at}, do = "appear", task = "{task}" }}'


@pytest.mark.parametrize(("ageing", "served"), [("true", 2), ("false", 0)])
def test_distant_work_ages_until_it_is_served_and_never_draws_more(tmp_path, ageing, served):
    starts = [[-45, y] for y in (-45, -40, -35, -30)]
    tasks = {"far": "gamma = 4, signal = 0.5, x = 45, y = 20"}
    run = play(tmp_path, starts, tasks, 200, f"game.ageing={ageing}")
    assert max(run.loads("far")) == run.loads("far")[-1] == served


@pytest.mark.parametrize(("rematch", "expected"), [("true", ["a"]), ("false", [])])
def test_a_robot_that_comes_free_nearer_takes_over(tmp_path, rematch, expected):
    tasks = {"a": "gamma = 1, x = 0, y = 0", "b": "gamma = 1, x = 5, y = 0, work = 3"}
    run = play(tmp_path, [[6, 0], [-40, 0]], tasks, 15, f"game.rematch={rematch}")
    assert careers(run) == [["b", *expected], ["a"]]
    assert max(run.loads("a")) == 1


def test_a_slightly_nearer_robot_does_not_turn_another_round(tmp_path):
    tasks = {"a": "gamma = 1, x = 0, y = 0", "b": "gamma = 1, x = 34, y = 0, work = 2"}
    assert careers(play(tmp_path, [[34, 0], [-40, 0]], tasks, 15)) == [["b"], ["a"]]


def test_a_robot_turns_away_from_one_task_only_once(tmp_path):
    tasks = {"far": "gamma = 1, signal = 0.4, x = 45, y = 0"}
    tasks |= {f"near{n}": f"gamma = 1, x = {5 * n}, y = 2, work = 1" for n in (1, 2)}
    events = [appears("near1", 4), appears("near2", 16)]
    run = play(tmp_path, [[0, 0]], tasks, 30, events=events)
    assert careers(run) == [["far", "near1", "far"]]


@pytest.mark.parametrize(("signal", "leavers"), [(0, 2), (0.6, 0)])
def test_robots_leave_a_quiet_post_only_for_much_more_urgent_work(tmp_path, signal, leavers):
    tasks = {
        "post": "gamma = 1000, signal = 0.9, x = 0, y = 0",
        "fire": f"gamma = 3, signal = {signal}, x = 3, y = 0",
    }
    starts = [[1, 0], [-1, 0], [0, 1], [0, -1]]
    run = play(tmp_path, starts, tasks, 25, "game.patience=5", events=[appears("fire", 15)])
    assert run.loads("post", 14, 14) == [4]
    assert max(run.loads("fire")) == run.loads("fire", 18, 18)[0] == leavers


def test_a_record_names_only_a_few_of_many_tasks_and_all_are_served(tmp_path):
    tasks = {f"t{n}": f"gamma = 1, x = {n % 6}, y = {n // 6}, work = 0.5" for n in range(30)}
    run = play(tmp_path, [[-2, 0], [-2, 2], [-2, 4]], tasks, 90)
    assert run.result.metrics["visits_done"] == 30
    assert max(len(record.costs) for _, _, record in run.records) <= MOST_BIDS


def test_idle_robots_of_a_large_fleet_doze_and_wake_for_work(tmp_path):
    starts = [[n % 10, n // 10] for n in range(70)]
    events = ['{ at = 6, do = "gamma", task = "post", gamma = 40 }']
    tasks = {"post": "gamma = 2, x = -3, y = 0, work = 1e6"}
    run = play(tmp_path, starts, tasks, 11, "dt=0.5", events=events)
    stances = {robot: record.offer for time, robot, record in run.records if time < 6}
    assert sum(offer is not None and offer.stance == "dozing" for offer in stances.values()) >= 55
    assert run.loads("post", 5, 5) == [2]
    assert 34 <= run.loads("post")[-1] == max(run.loads("post")) <= 40


def test_nobody_dozes_while_tasks_beyond_its_bids_are_open(tmp_path):
    starts = [[n % 10, n // 10] for n in range(66)]
    tasks = {f"t{n}": f"gamma = 1, x = {-20 - n % 10}, y = {n // 10}" for n in range(80)}
    run = play(tmp_path, starts, tasks, 3.5, "dt=0.5")
    offers = [record.offer for _, _, record in run.records if record.offer]
    assert {offer.stance for offer in offers} == {"free"}
    assert sum(body.task is not None for body in run.scenes[-1].bodies) >= 12


def test_a_patrol_on_the_tour_beats_one_without(tmp_path):
    rng = random.Random(1)
    rows = [f"{rng.uniform(0, 100)},{rng.uniform(0, 100)}" for _ in range(24)]
    (tmp_path / "sites.csv").write_text("\n".join(["x,y", *rows]))
    overrides = [f"monitoring.sites={tmp_path / 'sites.csv'}", "robots.count=2", "duration=80"]
    overrides += ["robots.max_speed=12", "monitoring.growth=0.02", "monitoring.drain=100"]
    overrides += ["dt=0.1", "game.round=0.2"]
    on, off = (
        run_scenario(load_scenario("monitoring", [*overrides, f"game.tour={tour}"])).metrics
        for tour in ("true", "false")
    )
    assert on["backlog_mean"] < 0.9 * off["backlog_mean"]


@pytest.mark.parametrize("linger", [True, False])
def test_over_a_slow_store_a_robot_waits_for_its_next_draw_at_the_site(linger):
    overrides = ["duration=30", "robots.count=1", f"game.linger={str(linger).lower()}"]
    run = WatchedRun(load_scenario("monitoring", overrides, faults=["delay:seconds=0.5"]))
    rests = []

    def look(time):
        (body,) = run.world.physics.bodies.values()
        if time > 15 and body.task is None and body.command.velocity == (0, 0):
            rests.append(math.dist(body.position, run.world.config.idle.centre))

    run.each_tick(look)
    run.run()
    assert len(rests) > 100
    assert (statistics.median(rests) > 1.2) == linger


def test_a_fair_baseline_gets_the_urgency():
    plain, fair = (
        run_scenario(
            load_scenario("monitoring", ["duration=6", "game.policy=greedy", f"game.fair={fair}"])
        ).metrics["backlog_mean"]
        for fair in ("false", "true")
    )
    assert fair < 0.8 * plain


@pytest.mark.parametrize(("reserve", "task"), [(0.3, "harvest"), (0, "cargo")])
def test_a_robot_that_has_fed_a_failing_colony_goes_on_feeding_it(reserve, task):
    overrides = ["robots.count=1", "duration=25", f"game.reserve={reserve}", "dt=0.2"]
    overrides += [f"tasks.harvest.{key}" for key in ("initial=20", "nearest=7", "farthest=7")]
    overrides += ["tasks.harvest.sight=10", 'events=[{at=3, do="add", task="cargo", amount=10}]']
    run = WatchedRun(load_scenario("colony", overrides)).run()
    assert careers(run)[0][:2] == ["harvest", task]


def test_robots_on_jobs_stay_in_the_game_unless_a_team_counts_on_them():
    run = WatchedRun(load_scenario("delivery", ["duration=45"])).run()
    held = [record for _, _, record in run.records if record.task]
    offers = {(r.task[:4], r.offer.stance) for r in held if r.offer and r.offer.task == r.task}
    assert any(record.task.startswith("crate") for record in held)
    assert {("tote", "free"), ("tote", "finishing")} <= offers
    assert ("crat", "free") not in offers


def seats(tasks, **records):
    history = History(Rules())
    history.follow(tasks, 0)
    seating = Assignment(records, history, round_number=9)
    return {robot: seating.task_of(robot) for robot in records}


def record(bids=None, stance="free", task=None, **fields):
    offer = None if bids is None else Offer(bids, stance, task)
    return Record(incarnation=1, seq=1, task=task, offer=offer, **fields)


ONE = {"a": Task(signal=0, gamma=1)}


@pytest.mark.parametrize(
    ("rival", "mine"),
    [
        (record({"a": 0.1}), None),
        (record({"a": 0.3}), "a"),
        (record({"a": 0.1}, "finishing", "job"), None),
        (record({"a": 0.1}, "dozing"), "a"),
        (record({"a": 0.1}, "of a later release"), "a"),
        (record(costs={"a": 0.1}), None),
        (record(costs={"a": 0.3}), "a"),
        (record(task="a", costs={"a": 0.9}), None),
    ],
)
def test_who_counts_as_a_rival(rival, mine):
    assert seats(ONE, me=record({"a": 0.2}), rival=rival)["me"] == mine


def test_a_late_drawer_sees_the_round_as_it_began():
    tasks = ONE | {"b": Task(signal=0, gamma=1)}
    early = Record(incarnation=1, seq=1, task="b", since=9, offer=Offer({"a": 0.1, "b": 0.2}))
    assert seats(tasks, early=early, late=record({"a": 0.2, "b": 0.9})) == {
        "early": "b",
        "late": "a",
    }


def test_every_place_of_a_team_is_worth_the_same():
    robots = {name: record({"a": 0.8}) for name in "pqrs"}
    taken = seats({"a": Task(signal=0, gamma=3, team=True)}, **robots)
    assert list(taken.values()).count("a") == 3
