import itertools
import math
from pathlib import Path

import pytest

from nashfleet.scenarios import load_scenario, run_scenario
from nashfleet.scenarios.runs.runner import Plan, Run
from support.simulation import WatchedRun, broken_checks

EXAMPLES = Path(__file__).parents[3] / "examples"
# The colony's whole story, with a late joiner, in a fifth of the time.
BRISK_EVENTS = """events=[
    {at=5, do="add", task="cargo", amount=10}, {at=30, do="leave", count=6},
    {at=40, do="join", count=2}, {at=50, do="add", task="cargo", amount=4}]"""
SHORT = {
    "colony": ["duration=100", BRISK_EVENTS],
    "monitoring": ["duration=10"],
    "swap": [],
    # Large enough for busy robots to stop following the counts, and to start again.
    "crowd": ["duration=50", "robots.count=24", "tasks.harvest.farthest=12"],
}


def short(name):
    return load_scenario("colony" if name == "crowd" else name, SHORT[name])


@pytest.mark.parametrize("name", SHORT)
@pytest.mark.slow
def test_a_seed_gives_one_digest_on_every_transport(name, broker):
    in_memory = run_scenario(short(name), 3)
    over_mqtt = Run(short(name), 3, Plan(broker=broker.endpoint)).play()
    assert (over_mqtt.digest, over_mqtt.metrics) == (in_memory.digest, in_memory.metrics)


@pytest.mark.parametrize("name", ["colony", "monitoring"])
def test_other_seeds_give_other_digests(name):
    # On fixed sites the pure game draws no random number, and the mixed one does.
    scenario = (
        short(name) if name == "colony" else load_scenario(name, [*SHORT[name], "game.pure=false"])
    )
    assert len({run_scenario(scenario, seed).digest for seed in range(4)}) == 4


@pytest.mark.parametrize("seed", range(1, 21))
@pytest.mark.slow
def test_the_colony_is_safe_and_delivers_all_cargo(seed):
    result = run_scenario(load_scenario("colony"), seed)
    assert result.violations == []
    assert result.min_separation >= 0.5
    assert (result.sim_seconds, result.metrics["cargo_delivered"]) == (600, 20)


def test_robots_that_are_taken_away_are_noticed_through_the_store_alone():
    run = WatchedRun(short("colony"))
    counts = {}
    run.each_tick(
        lambda time: counts.update(
            {time: {len(robot.store.robots) for robot, _ in run.clock.robots.values()}}
        )
    )
    run.run()
    assert (counts[29.9], counts[30.1], counts[45]) == ({12}, {6}, {8})


@pytest.mark.parametrize(
    ("robots", "radius", "limit"), [(2, 0.8, 22), (4, 0.8, 22), (12, 0.8, 22), (50, 3, 300)]
)
def test_the_symmetric_swap_finishes(robots, radius, limit):
    result = run_scenario(
        load_scenario("swap", [f"robots.count={robots}", f"swap.radius={radius}"])
    )
    assert 2 * radius / 0.15 - 1 < result.metrics["finish_seconds"] <= limit
    assert result.violations == []


@pytest.mark.parametrize("policy", ["paper", "adaptive"])
def test_monitoring_shows_a_sawtooth_at_all_five_sites(policy):
    run = WatchedRun(load_scenario("monitoring", ["duration=30", f"game.policy={policy}"])).run()
    assert run.result.metrics["backlog_mean"] <= 0.25
    assert run.result.violations == []
    for site in range(5):
        levels = [scene.marks[site].level for scene in run.scenes]
        teeth = sum(before > 0 and after == 0 for before, after in itertools.pairwise(levels))
        assert teeth >= 15


def test_monitoring_has_the_papers_geometry():
    scenario = load_scenario("monitoring")
    assert (scenario.domain.low, scenario.domain.high) == ((0, 0), (4, 4))
    assert scenario.idle.centre == (2, 2)
    radii = [math.dist((task["x"], task["y"]), (2, 2)) for task in scenario.tasks.values()]
    assert radii == pytest.approx([1.6] * 5)


def test_every_site_of_a_large_scattered_file_is_visited(tmp_path):
    rows = [f'"{n}/+#",{n * 379 % 1700},{n * n * 97 % 1200}' for n in range(40)]
    (tmp_path / "sites.csv").write_text("\n".join(["name,x,y", *rows]))
    overrides = ["robots.count=12", "robots.max_speed=100", "monitoring.growth=0.02"]
    overrides += [f"monitoring.sites={tmp_path / 'sites.csv'}", "dt=0.1", "game.round=0.5"]
    result = run_scenario(load_scenario("monitoring", overrides))
    assert (result.metrics["sites_visited"], result.violations) == (40, [])


def test_robots_that_start_too_close_move_apart_and_it_is_reported():
    overrides = ["duration=5", "robots.count=3", "robots.start=[[0,0],[0.1,0],[0,0]]"]
    run = WatchedRun(load_scenario("colony", overrides)).run()
    assert broken_checks(run.result) == {"separation"}
    places = [body.position for body in run.scenes[-1].bodies]
    assert all(math.dist(*pair) >= 0.5 for pair in itertools.combinations(places, 2))


@pytest.fixture(scope="module", params=[1, 2])
def run(request):
    return WatchedRun(load_scenario(EXAMPLES / "mixed_fleet.toml"), request.param).run()


class TestTheMixedFleet:
    def test_each_type_keeps_to_its_tasks(self, run):
        done = {(run.simulation.pool.types[b.id], b.task) for s in run.scenes for b in s.bodies}
        assert {("hauler", "cargo"), ("rover", "cargo"), ("scout", "harvest")} <= done
        assert not {("hauler", "harvest"), ("scout", "cargo")} & done
        assert (run.result.violations, run.result.metrics["cargo_delivered"]) == ([], 12)

    def test_a_costlier_type_takes_cargo_only_when_no_cheaper_robot_stays_idle(self, run):
        types, tasks, starts = run.simulation.pool.types, {}, 0
        for _, batch in itertools.groupby(run.records, key=lambda entry: entry[0]):
            before = dict(tasks)
            tasks |= {robot: record.task for _, robot, record in batch}
            takers = {types[r] for r in tasks if tasks[r] == "cargo" != before.get(r)}
            stayed_idle = {types[r] for r in before if before[r] is tasks[r] is None}
            starts += "rover" in takers
            assert not ("rover" in takers and "hauler" in stayed_idle)
        assert starts

    def test_a_new_task_draws_robots_within_two_rounds_and_releases_them_when_it_goes(self, run):
        assert max(run.loads("gate", end=280)) == 0
        assert min(run.loads("gate", 282.1, 339.9)) >= 1
        assert max(run.loads("gate", start=340.2)) == 0


def test_raising_gamma_draws_more_robots():
    events = 'events=[{at=10, do="gamma", task="post", gamma=5}]'
    tasks = 'tasks={post={kind="visit", gamma=2, x=9, y=0}}'
    run = WatchedRun(load_scenario("colony", ["duration=15", events, tasks])).run()
    assert (run.loads("post", end=9.9)[-1], run.loads("post")[-1]) == (2, 5)
