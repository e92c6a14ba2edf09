"""What the page and `status` make of hand-made messages: needs, activities and the job table."""

from itertools import count

import pytest

from nashfleet.broker.causes import Cause
from nashfleet.broker.jobs.rules import fingerprint
from nashfleet.broker.messages import (
    FloorPart,
    Job,
    Pause,
    Progress,
    Record,
    Reservation,
    Sighting,
    State,
    Stop,
    Task,
)
from nashfleet.broker.topics import EVERYBODY, FLOOR, PAUSE, RECORD, STATE, Topics
from nashfleet.view.fleet.activity import activity_of
from nashfleet.view.fleet.job_table import PAGE_ROWS, JobQuery
from nashfleet.view.fleet.model import FleetModel
from nashfleet.view.fleet.timeline import Timeline
from nashfleet.view.status import Survey

TOPICS = Topics()
JOB = Job(stops=(Stop(1, 2, "pick"), Stop(3, 4, "drop")))


class Fleet:
    def __init__(self):
        self.seen = Survey(TOPICS)
        self.model = FleetModel(self.seen, Timeline())
        self.numbers = count(1)

    def say(self, topic, message, retained=False):
        self.model.receive(topic, message, retained)

    def robot(self, name, state=None, **fields):
        record = Record(incarnation=1, seq=next(self.numbers), takes_jobs=True, **fields)
        self.say(TOPICS.of(RECORD, name, "1"), record)
        self.say(TOPICS.of(STATE, name, "0_0"), state or State(position=(0, 0)))

    def word(self, speaker, job, state, robot=None, **fields):
        number = next(self.numbers)
        word = Progress(
            job=job,
            fingerprint=fingerprint(JOB),
            state=state,
            robots=(robot or speaker,),
            begun=True,
            serial=number,
            number=number,
            **fields,
        )
        self.say(TOPICS.progress(speaker, job), word)

    def needs(self, after=1.5):
        self.model.tick(self.model.time + after, after)
        return self.model.picture().needs

    def jobs(self, **query):
        return self.model.jobs.page(JobQuery(**query))


@pytest.fixture
def fleet():
    return Fleet()


@pytest.mark.parametrize(
    ("state", "activity"),
    [
        (State(), "idle"),
        (State(task="t"), "working"),
        (State(velocity=(0, 1)), "driving"),
        (State(velocity=(0, 1), cause=Cause.GAVE_UP), "driving"),
        (State(velocity=(0, 1), cause=Cause.BLOCKED), "held up"),
        (State(cause=Cause.WAITING, reason="blocked: the text does not count"), "waiting"),
        (State(reason="waiting: said by an older agent"), "waiting"),
        (State(cause="of a later release"), "held up"),
    ],
)
def test_an_activity_follows_from_the_cause(state, activity):
    assert activity_of(state) == activity


def test_a_trouble_that_lasts_comes_up_once_with_its_remedy(fleet):
    for name in ("r10", "r2"):
        fleet.robot(name, State(cause=Cause.BLOCKED, reason="a pallet"))
    fleet.robot("r3", State(cause=Cause.WAITING, reason="blocked: only a text", waits_for="r2"))
    assert fleet.needs(after=0.5) == []
    [need] = fleet.needs(after=1)
    assert (need.robots, need.trouble) == (["r2", "r10"], "a pallet")
    assert "Clear its way" in need.remedy


@pytest.mark.parametrize("source", ["store", "peer"])
def test_a_robot_without_the_fleets_floor_is_shown(fleet, source):
    fleet.robot("blind")
    assert (fleet.needs(), fleet.seen.status()["floor"]) == ([], None)
    if source == "store":
        fleet.say(TOPICS.of(FLOOR, "0"), FloorPart(id="abc", parts=1))
    else:
        fleet.robot("sighted", floor="abc")
    [need] = fleet.needs(after=0.1)
    assert need.robots == ["blind"] and "nashfleet floor" in need.remedy
    status = fleet.seen.status()
    assert status["floor"] == "abc" and status["robots"]["blind"]["lacks_floor"]
    fleet.robot("blind", floor="abc")
    assert fleet.needs(after=0.1) == []


def test_a_silent_robot_keeps_its_stretch_and_can_be_forgotten(fleet):
    held = Reservation(path=((1, 2), (3, 2)), radius=0.3, asked=2, held=2)
    state = State(position=(1, 2), sighting=Sighting(1, 5, (1, 2)), reservation=held)
    fleet.say(TOPICS.of(STATE, "r1", "0_0"), state, retained=True)
    [need], [robot] = fleet.needs(), fleet.model.picture().robots
    assert (need.robots, need.control) == (["r1"], "forget")
    assert (robot.activity, robot.reservation) == ("silent", held)


def test_a_pause_names_who_said_it_and_who_has_not_confirmed_it(fleet):
    fleet.robot("liar", State(cause=Cause.PAUSED), paused=True)
    fleet.robot("deaf")
    assert [need.robots for need in fleet.needs()] == [["deaf"], ["liar"]]
    assert fleet.seen.status()["pause_reported_by"] == "liar"
    fleet.say(TOPICS.of(PAUSE, EVERYBODY), Pause(paused=True))
    assert [need.robots for need in fleet.needs(after=0.1)] == [["deaf"]]


def test_a_result_in_anothers_name_says_whose_word_it_is(fleet):
    fleet.say(TOPICS.job("j"), JOB)
    fleet.word("alpha", "j", "active")
    fleet.word("beta", "j", "done", robot="alpha")
    assert fleet.jobs().lines[0].status["reported_by"] == "beta"
    fleet.word("alpha", "j", "done")
    assert "reported_by" not in fleet.jobs().lines[0].status


def test_jobs_are_paged_filtered_and_searched(fleet):
    fleet.robot("ada", task="j3")
    for number in range(120):
        fleet.say(TOPICS.job(f"j{number}"), JOB)
    fleet.word("Bob", "j0", "done")
    fleet.word("Bob", "j1", "done")
    fleet.word("ada", "j2", "failed", reason="it fell")

    def names(**query):
        return [line.name for line in fleet.jobs(**query).lines]

    assert fleet.model.picture().job_counts == {"active": 1, "waiting": 116, "failed": 1, "done": 2}
    assert names()[:2] == ["j3", "j4"] and len(names()) == PAGE_ROWS
    assert names(start=10**9)[-3:] == ["j2", "j1", "j0"]
    assert (names(search="bob"), names(search="ADA", state="active")) == (["j1", "j0"], ["j3"])
    assert [need.trouble for need in fleet.needs()] == ["Job j2 failed: it fell"]
    fleet.say(TOPICS.job("j2"), None)
    assert fleet.needs(after=0.1) == []
    fleet.say(TOPICS.job("j2"), JOB)
    assert (names(state="failed"), names(state="waiting")[-1]) == ([], "j53")
    assert fleet.model.picture().job_counts["waiting"] == 117


def test_the_charts_are_only_for_tasks(fleet):
    fleet.say(TOPICS.job("j"), JOB)
    assert "cannot start" in fleet.needs()[0].trouble and not fleet.model.picture().has_tasks
    fleet.say(TOPICS.task("t"), Task(signal=1, gamma=1))
    fleet.needs()
    assert fleet.model.picture().has_tasks
