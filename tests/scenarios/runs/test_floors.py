"""Whole fleets on floors."""

import math

import numpy as np
import pytest
from PIL import Image

from nashfleet.agents.motion.floor_driver import FloorDriver
from nashfleet.agents.work.behaviour import measure_by
from nashfleet.broker import InputError
from nashfleet.broker.floors.plan import Floor
from nashfleet.scenarios import load_scenario, run_scenario
from nashfleet.scenarios.checks.floor import out_of_reach
from nashfleet.scenarios.files.loading import dump_scenario
from nashfleet.scenarios.sweeps.chaos import with_random_faults
from support.floors import ONE_DOOR, TWO_DOORS, WHEELED, on_floor, play_until_all_there, send_each
from support.simulation import WatchedRun, broken_checks

SHUT_ROOM = ".....@... .....@... .....@..."
AISLE = ".@@@@@@@@@. ........... .@@@@@@@@@."


def job(name, start, end, more=""):
    (from_x, from_y), (to_x, to_y) = start, end
    return f'{{name = "{name}", {from_x = }, {from_y = }, {to_x = }, {to_y = }{more}}}'


def jobs(*rows):
    return f"jobs.rows = [{', '.join(rows)}]\n"


def visit(name, x, y):
    return f'tasks.{name} = {{kind = "visit", gamma = 1, x = {x}, y = {y}, work = 0.5}}\n'


@pytest.mark.parametrize(
    "overrides", [[], ["robots.max_acceleration=1"], ["own_bodies.sensor=false"]], ids=str
)
def test_the_warehouse_does_all_its_jobs(overrides):
    result = run_scenario(load_scenario("warehouse", overrides))
    assert (result.metrics["jobs_done"], result.violations) == (20, [])


def test_mqtt_gives_the_same_run_as_memory():
    scenario = load_scenario("warehouse", ["duration=12"])
    assert run_scenario(scenario, transport="mqtt").digest == run_scenario(scenario).digest


@pytest.mark.parametrize("seed", [1, 2])
def test_chaos_in_the_warehouse(seed):
    result = run_scenario(with_random_faults(load_scenario("warehouse"), seed), seed)
    assert result.violations == []
    assert result.metrics["makespan"] is not None


def test_the_robot_that_is_nearer_by_route_goes(tmp_path):
    picture = "......... @@@@@@@@. ........."
    scenario = on_floor(tmp_path, picture, [(0.5, 0.5), (6.5, 2.5)], visit("post", 0.5, 2.5))
    run = WatchedRun(scenario).run()
    assert {robot for _, robot, record in run.records if record.task} == {"r02"}
    assert run.result.metrics["visits_done"] == 1


@pytest.mark.parametrize("overrides", [[], ["own_bodies.sensor=true"], ["own_bodies.sensor=false"]])
def test_a_dead_robot_in_one_door_sends_others_through_the_next(tmp_path, overrides):
    starts, goals = [(2.5, 1.5), (4.5, 1.5)], [(6.5, 1.5)]
    scenario = on_floor(
        tmp_path,
        TWO_DOORS,
        starts,
        visit("post", *goals[0]).replace("work = 0.5", "signal = 0"),
        ["robots.removal=1000", *overrides],
        ["crash:robots=r02,at=0.5"],
    )
    seconds, result = play_until_all_there(scenario, goals)
    assert (seconds < 35, result.violations) == (True, [])


def test_what_no_route_reaches_is_named_and_left(tmp_path):
    text = visit("shut", 7.5, 1.5) + visit("solid", 5.5, 1.5) + visit("open", 3.5, 1.5)
    text += jobs(job("half", (2.5, 1.5), (7.5, 0.5)))
    scenario = on_floor(tmp_path, SHUT_ROOM, [(0.5, 0.5)], text, ["duration=10"])
    assert [place.text for place in out_of_reach(scenario)] == [
        "the site of task 'shut' at (7.5, 1.5) is on no route that is wide enough for the robot",
        "the site of task 'solid' at (5.5, 1.5) lies in a wall",
        "the drop of job 'half' at (7.5, 0.5) is on no route that is wide enough for the robot",
    ]
    run = WatchedRun(scenario).run()
    robot = run.clock.robots["r01"][0]
    assert robot.work.cannot == {
        "shut": "its place (7.5, 1.5) is on no route that is wide enough for the robot",
        "solid": "its place (5.5, 1.5) lies in a wall",
        "half": "its stop (7.5, 0.5) is on no route that is wide enough for the robot",
    }
    assert {record.task for _, _, record in run.records} == {None, "open"}


def test_only_the_robot_that_fits_takes_work_behind_a_door(tmp_path):
    types = "robots.types={wide={count=1, separation=1.2}}"
    scenario = on_floor(tmp_path, ONE_DOOR, [(3.5, 2.5), (0.5, 0.5)], visit("far", 9, 2), [types])
    run = WatchedRun(scenario).run()
    assert {robot for _, robot, record in run.records if record.task} == {"r02"}
    assert (run.result.metrics["visits_done"], run.result.violations) == (1, [])


def test_a_site_against_a_wall_is_served_from_as_near_as_can_be(tmp_path):
    result = run_scenario(on_floor(tmp_path, ONE_DOOR, [(0.5, 0.5)], visit("shelf", 6.05, 0.6)))
    assert (result.metrics["visits_done"], result.violations) == (1, [])


def test_a_team_goes_through_a_door(tmp_path):
    text = jobs(job("crate", (0.5, 0.5), (10.5, 4.5), ", team = 2"), job("tote", (9, 1), (2, 4)))
    result = run_scenario(on_floor(tmp_path, ONE_DOOR, [(1, 4), (3, 1), (8, 4)], text))
    assert (result.metrics["jobs_done"], result.violations) == (2, [])


def test_robots_with_no_places_of_their_own_start_and_join_where_the_work_is(tmp_path):
    overrides = ['robots.start="idle"', "robots.count=3", 'events=[{do="join", at=1, count=2}]']
    text = visit("post", 2.5, 1.5).replace("0.5}", "9}")
    run = WatchedRun(on_floor(tmp_path, SHUT_ROOM, [], text, [*overrides, "duration=3"])).run()
    assert [body.position[0] < 5 for body in run.scenes[-1].bodies] == [True] * 5
    assert run.result.violations == []


def test_starts_in_or_by_a_wall_are_refused(tmp_path):
    with pytest.raises(InputError) as error:
        on_floor(tmp_path, SHUT_ROOM, [(5.5, 1), (1, 1), (4.9, 2), (20, 1)])
    assert str(error.value).endswith(
        "robots.start: (5.5, 1) lies in a wall; (4.9, 2) is 0.1 m from a wall, and needs 0.25 m; "
        "(20, 1) lies off the map"
    )


def test_a_resolved_scenario_holds_its_floor(tmp_path):
    scenario = on_floor(tmp_path, ONE_DOOR, [(0.5, 0.5)], visit("post", 9, 1))
    (tmp_path / "floor.map").unlink()
    (tmp_path / "again.toml").write_text(dump_scenario(scenario))
    assert (
        run_scenario(load_scenario(tmp_path / "again.toml")).digest == run_scenario(scenario).digest
    )


def test_a_turned_map_of_fine_pixels_with_a_tight_door(tmp_path):
    greys = np.full((100, 160), 254, np.uint8)
    greys[:, 80:83], greys[60:74, 80:83] = 0, 254
    Image.fromarray(greys).save(tmp_path / "a.png")
    (tmp_path / "a.yaml").write_text(
        "{image: a.png, resolution: 0.05, origin: [3, -2, 0.6], negate: 0,"
        " occupied_thresh: 0.65, free_thresh: 0.2}"
    )
    frame = Floor(greys == 0, 0.05, (3, -2), 0.6)
    places = [frame.to_metres(20, 80), frame.to_metres(140, 85)]
    overrides = [f"floor.map={tmp_path / 'a.yaml'}"]
    scenario = send_each(tmp_path, ".", places, places[::-1], overrides)
    seconds, result = play_until_all_there(scenario, places[::-1])
    assert (seconds < 25, result.violations) == (True, [])


def test_a_newcomer_waits_for_a_floor_that_it_has_not_heard(tmp_path):
    faults = ["loss:rate=1,direction=down,robots=r01,at=0,duration=6"]
    scenario = on_floor(tmp_path, ONE_DOOR, [(3.5, 0.5)], visit("post", 7.5, 0.5), (), faults)
    run = WatchedRun(scenario).run()
    assert {scene.bodies[0].position for scene in run.scenes if scene.time < 6} == {(3.5, 0.5)}
    assert (run.result.metrics["visits_done"], run.result.violations) == (1, [])


def test_the_wall_check_fires_for_a_robot_that_ignores_walls(tmp_path, monkeypatch):
    monkeypatch.setattr(FloorDriver, "follow", lambda *_: (1.0, 0.0))
    result = run_scenario(on_floor(tmp_path, ONE_DOOR, [(3.5, 0.5)], "duration = 5"))
    assert broken_checks(result) == {"wall", "reservation"}


def test_a_patrol_tours_by_route(tmp_path):
    """Two corridors, side by side, that meet only at their ends."""
    picture = ".......... .@@@@@@@@. .........."
    sites = ", ".join(f"{{x = {x}, y = {y}}}" for x in (1, 3, 5, 7, 9) for y in (0.5, 2.5))
    text = f"duration = 60\nmonitoring = {{sites = [{sites}], growth = 0.01, range = 0.3}}"
    run = WatchedRun(on_floor(tmp_path, picture, [(0.5, 0.5)], text)).run()
    names = run.clock.robots["r01"][0].work.chooser._bidder._patrol.names
    places = [
        (run.simulation.scenario.tasks[n]["x"], run.simulation.scenario.tasks[n]["y"])
        for n in names
    ]
    assert sum(a[1] != b[1] for a, b in zip(places, places[1:] + places[:1], strict=True)) == 2
    track = [scene.bodies[0].position for scene in run.scenes]
    assert all(min(math.dist(place, at) for at in track) <= 0.3 for place in places)


def test_a_behaviour_gets_route_lengths_and_may_keep_the_name_for_itself(tmp_path):
    run = WatchedRun(
        on_floor(tmp_path, ONE_DOOR, [(4.5, 0.5)], visit("post", 1, 1), ["duration=1"])
    )
    behaviour = run.run().clock.robots["r01"][0].work.executor.capabilities.behaviours["post"]
    assert behaviour.distance((4.5, 0.5), (6.5, 0.5)) > 4
    behaviour.distance = 7
    measure_by(behaviour, math.dist)
    assert behaviour.distance == 7


def test_a_robot_far_wider_than_the_map_is_refused(tmp_path):
    with pytest.raises(InputError, match="fits nowhere"):
        on_floor(tmp_path, ONE_DOOR, [], "", ["floor.cell=0.001", "robots.separation=500"])


def test_a_robot_that_is_edged_off_its_stop_does_not_lock_with_the_next(tmp_path):
    stop, starts = (4.5, 1.5), [[2.5, 1.5], [7.5, 1.5]]
    rows = job("west", starts[0], stop), job("east", starts[1], stop)
    run = WatchedRun(on_floor(tmp_path, AISLE, starts, jobs(*rows), ["duration=40"]))
    bodies, edged = run.world.physics.bodies.values(), []

    def edge_off(time):
        step = run.clock.robots["r01"][0].work.intent.job
        if step is not None and step.stage == 4 and not edged:
            edged.append(time)
            for body, x in zip(bodies, (4.39, 4.8901), strict=True):
                body.position = body.departure = (x, 1.5)
                body.command = None
            run.world.physics.proximity.forget_pairs()

    run.each_tick(edge_off)
    run.run()
    assert edged
    assert run.result.metrics["jobs_done"] == 2
    assert broken_checks(run.result) <= {"reservation", "double-hold"}  # The push breaks these.


def test_a_job_does_not_wait_for_a_robot_that_queues_at_a_slow_stop(tmp_path):
    stop, starts = (4.5, 0.5), [[3.5, 0.5], [6.5, 0.5], [10.5, 4.5]]
    rows = job("first", starts[0], stop), job("second", starts[1], stop)
    late = job("late", (6.5, 0.5), (8.5, 0.5), ", at = 30")
    text = "duration = 36\njobs.seconds = 20\n" + jobs(*rows, late)
    run = WatchedRun(on_floor(tmp_path, ("." * 11 + " ") * 5, starts, text)).run()
    assert ("r03", "late") in {(robot, record.task) for _, robot, record in run.records}


def test_a_body_with_a_noisy_position_has_slowed_down_before_it_acts(tmp_path):
    text = jobs(job("far", (9.5, 1.5), (1.5, 1.5)))
    faults = ["position_noise:metres=0.1"]
    run = WatchedRun(on_floor(tmp_path, ("." * 12 + " ") * 3, [(1.5, 1.5)], text, WHEELED, faults))
    speeds = []

    def watch(_):
        if run.clock.robots["r01"].node.command.perform is not None:
            speeds.append(math.hypot(*run.world.physics.bodies["r01"].velocity))

    run.each_tick(watch)
    assert (run.run().result.metrics["jobs_done"], run.result.violations) == (1, [])
    assert max(speeds) < 0.35
