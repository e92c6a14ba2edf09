from itertools import pairwise

import pytest

from nashfleet.broker.limits import MAX_ROBOTS, MAX_TASKS
from nashfleet.broker.messages import Figure, Notice, Record, Scene, State, Task
from nashfleet.broker.topics import NOTICE, RECORD, SCENE, STATE, Topics
from nashfleet.view.fleet.model import FleetModel
from nashfleet.view.fleet.onlooker import Onlooker
from nashfleet.view.fleet.palette import IDLE, task_colours
from nashfleet.view.fleet.timeline import MAX_EVENTS, MAX_SAMPLES, Sample, Timeline

TOPICS = Topics()


@pytest.fixture
def model():
    return FleetModel(Onlooker(TOPICS), Timeline())


def hear(model, now, channel, message, *names):
    model.receive(TOPICS.of(channel, *names), message, False)
    model.tick(now, 0)


def texts(model):
    return [event.text for event in model.journal.events]


def test_colours_depend_on_the_set_of_names_alone():
    colours = task_colours(["site 10", "site 2", "site 1", "site 2"])
    assert list(colours) == ["site 1", "site 2", "site 10"]
    assert colours == task_colours(reversed(colours))
    assert len({IDLE, *task_colours("abcdefg").values()}) == 8


def test_joins_share_a_line_and_silence_is_a_death(model):
    for n in range(12):
        hear(model, n / 20, RECORD, Record(incarnation=1, seq=1), f"r{n}", "1")
    model.tick(2, 2)
    for n in range(1, 12):
        hear(model, 2, RECORD, Record(incarnation=1, seq=2), f"r{n}", "1")
    model.tick(3.5, 1.5)
    assert texts(model) == ["r0, r1, r2 and 9 more joined", "r0 died or left"]
    assert model.picture().now.robots == 11


@pytest.mark.parametrize("wall_seconds", [0.001, 1.0])
def test_leases_follow_the_world_however_fast_it_runs(model, wall_seconds):
    hear(model, 0, RECORD, Record(incarnation=1, seq=1), "r1", "1")
    for tick in range(50):
        hear(model, 0, SCENE, Scene(time=tick / 10))
        model.tick(0, wall_seconds)
    assert model.journal.events[-1].time == pytest.approx(3.05, abs=0.06)


def test_robots_get_a_lease_of_grace_after_an_outage(model):
    hear(model, 0, RECORD, Record(incarnation=1, seq=1), "r1", "1")
    model.reconnect()
    model.tick(5, 5)
    assert model.picture().now.robots == 1
    model.tick(7, 2)
    assert model.picture().now.robots == 0


@pytest.mark.parametrize("broker_stays", [True, False])
def test_a_will_is_a_death_only_if_the_broker_outlives_it(model, broker_stays):
    hear(model, 0, RECORD, Record(incarnation=1, seq=1), "r1", "1")
    hear(model, 0, RECORD, None, "r1", "1")
    model.tick(0.1, 0.1)
    if not broker_stays:
        model.tick(60, 0)
        model.reconnect()
        model.tick(62, 2)
        hear(model, 62, RECORD, Record(incarnation=1, seq=2), "r1", "2")
    model.tick(64, 2)
    assert texts(model) == ["r1 joined"] + ["r1 died or left"] * broker_stays


def test_the_scene_overrules_what_a_robot_says_of_its_place(model):
    hear(model, 0, STATE, State(position=(9, 9), filtering=True), "r1", "c")
    hear(model, 0, STATE, State(position=(5, 5)), "real", "c")
    hear(model, 0, SCENE, Scene(time=7, bodies=[Figure("r1", (1, 2))]))
    seen = [(robot.id, robot.position, robot.filtering) for robot in model.picture().robots]
    assert seen == [("r1", (1, 2), True), ("real", (5, 5), False)]


def test_a_simulated_body_with_no_agent_needs_a_person(model):
    bodies = [Figure("r1", (1, 2), alive=False), Figure("r2", (3, 4))]
    hear(model, 0, SCENE, Scene(time=7, bodies=bodies))
    assert [need.robots for need in model.picture().needs] == [["r1"]]


def test_a_restarted_world_starts_the_charts_again(model):
    for time in (50, 51, 0.5):
        hear(model, 0, SCENE, Scene(time=time))
    assert [sample.time for sample in model.timeline.samples] == [0.5]
    assert texts(model) == ["the world restarted"]


@pytest.mark.parametrize("params", [{}, {"x": 1}, {"x": "1", "y": 2}, {"x": 10**400, "y": 0}])
def test_a_task_without_a_usable_place_has_a_signal_and_no_mark(model, params):
    model.receive(TOPICS.task("t"), Task(signal=0.5, gamma=1, params=params), False)
    assert (model.picture().marks, model.picture().now.signals) == ([], {"t": 0.5})


def test_memory_is_bounded_however_many_names_pass(model):
    for n in range(3000):
        hear(model, 0, STATE, State(), f"r{n}", "c")
        hear(model, 0, NOTICE, Notice(time=n, kind="fault", text=str(n)))
    assert len(model.picture().robots) == MAX_ROBOTS
    for n in range(100):
        hear(model, 0, SCENE, Scene(time=n, signals={f"{n}.{k}": 1 for k in range(50)}))
    assert len(model.colours) <= 3 * MAX_TASKS
    assert texts(model) == [str(n) for n in range(3000 - MAX_EVENTS, 3000)]
    assert model.picture().robots == []


def filled(history, seconds, tasks=0):
    signals = {str(n): 1.0 for n in range(tasks)}
    for time in (tick / 10 for tick in range(10 * seconds)):
        if history.is_due(time):
            history.add(Sample(time, 0, {}, signals, {}))
    return [sample.time for sample in history.samples]


def test_history_thins_out_evenly_and_then_slides():
    times = filled(Timeline(), 5000)
    gaps = [later - earlier for earlier, later in pairwise(times)]
    assert times[0] == 0 and len(times) <= MAX_SAMPLES and max(gaps) < 1.1 * min(gaps)
    times = filled(Timeline(longest_step=4), 5000)
    assert len(times) == MAX_SAMPLES and times[0] > 3000 and times[-1] > 4995


def test_a_page_catches_up_with_a_large_history_in_parts():
    history, copy, parts = Timeline(), [], 0
    filled(history, 30, tasks=MAX_TASKS)
    while part := history.since(history.era, copy[-1].time if copy else -1)["samples"]:
        copy, parts = copy + part, parts + 1
    assert copy == history.samples and parts > 1
    assert history.since("another era", 29)["samples"][0].time == 0
