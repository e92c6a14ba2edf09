"""The world's books of jobs and loads, on reports and actions that are made by hand."""

from itertools import count

import pytest
from msgspec.structs import replace

from nashfleet.broker.jobs.rules import fingerprint
from nashfleet.broker.messages import Command, Config, Job, Perform, Progress, RobotType, Stop
from nashfleet.broker.topics import Topics
from nashfleet.world.world import World

JOB = Job(stops=(Stop(0, 0, "pick"), Stop(5, 0, "drop")))
CHANGED = Job(stops=(Stop(0, 0, "pick"), Stop(0, 5, "drop")))
TOPICS = Topics()


class Site:
    def __init__(self):
        self.world = World(Config(types={"robot": RobotType()}), TOPICS, ["robot"], [], 1000)
        self.tokens, self.tasks = count(), {}
        for number, robot in enumerate("ab"):
            self.world.physics.admit(robot, None, 0, (9, number))
        self.send(JOB)

    def send(self, job, name="j"):
        self.world.receive(TOPICS.job(name), job, False, 0)

    def report(self, robot, state, job=JOB, name="j", **more):
        word = Progress(job=name, fingerprint=fingerprint(job), state=state, robots=(robot,))
        word = replace(word, begun=True, serial=next(self.tokens), **more)
        self.world.receive(TOPICS.progress(robot, name), word, False, 0)

    def wait(self, seconds, **orders):
        world = self.world
        for _ in range(round(10 * seconds)):
            for robot, body in world.physics.bodies.items():
                command = Command(tick=world.tick, velocity=(0, 0), task=self.tasks.get(robot))
                world.obey(body, replace(command, perform=orders.get(robot)), 0)
            world.advance()

    def perform(self, robot, index, job=JOB, name="j"):
        stop, self.tasks[robot] = job.stops[index], name
        self.world.physics.bodies[robot].position = stop.x, stop.y
        self.wait(0.1, **{robot: Perform(str(next(self.tokens)), name, index, stop.action)})

    def deliver(self, robot, job=JOB, **more):
        self.report(robot, "active", job, **more)
        self.perform(robot, 0, job)
        self.perform(robot, 1, job)
        self.report(robot, "done", job, **more)
        del self.tasks[robot]

    @property
    def wrongs(self):
        self.wait(1)
        return [(one.check, one.text) for one in self.world.invariants.violations]


@pytest.fixture
def site():
    return Site()


def test_the_same_job_sent_again_is_done_once(site):
    site.deliver("a")
    site.send(JOB)
    assert site.wrongs == []
    site.perform("b", 0)
    assert site.wrongs == [("job-twice", "an action of j was performed twice")]


@pytest.mark.parametrize("sent", [[None, JOB], [replace(JOB, sending=1)]])
def test_each_sending_may_be_done_and_needs_a_delivery_of_its_own(site, sent):
    site.deliver("a")
    assert site.wrongs == []
    for job in sent:
        site.send(job)
    site.deliver("b", sending=1)
    assert site.wrongs == []
    site.report("a", "done", sending=2)
    assert site.wrongs == [("job-false", "j is reported done, and is not")]


def test_an_old_result_does_not_stand_for_a_job_that_was_sent_anew(site):
    site.deliver("a")
    site.wait(5)
    [shipment] = site.world.shipments.truths.values()
    shipment.owed_since = site.world.time
    site.send(JOB)
    assert site.wrongs == [("job-false", "j is reported done, but not since it was sent anew")]


def test_a_result_names_the_robot_that_delivered(site):
    site.perform("a", 0)
    site.perform("a", 1)
    site.report("b", "done")
    assert site.wrongs == [("job-false", "j is reported done, but not by b")]


@pytest.mark.parametrize(("seconds", "checks"), [(1, []), (10, ["job-twice"])])
def test_a_change_under_way_brings_no_second_pick_unless_it_came_at_the_end(site, seconds, checks):
    site.report("a", "active")
    site.perform("a", 0)
    site.send(CHANGED)
    site.wait(seconds)
    site.perform("a", 1)
    site.report("a", "done")
    site.deliver("b", CHANGED)
    assert [check for check, _ in site.wrongs] == checks


@pytest.mark.parametrize(("seconds", "checks"), [(1, []), (10, ["job-cancelled"])])
def test_a_job_does_not_begin_long_after_it_was_cancelled(site, seconds, checks):
    site.wait(1)
    site.send(None)
    site.wait(seconds)
    site.deliver("a")
    assert [check for check, _ in site.wrongs] == checks


def test_no_robot_picks_onto_another_load(site):
    site.send(JOB, "k")
    site.perform("a", 0)
    site.perform("a", 0, name="k")
    assert site.wrongs == [("job-stacked", "a picks k onto another load")]


def test_a_mates_slow_pick_belongs_to_the_sending_in_which_it_began(site):
    crate, slow = replace(JOB, team=2), site.world.body_faults.slow
    site.send(crate)
    site.perform("a", 0)
    site.tasks, site.world.physics.bodies["b"].position = {"b": "j"}, (0, 0.5)
    site.send(None)
    site.send(crate)
    slow.append("b")
    site.wait(10, b=Perform("slow", "j", 0, "pick"))
    slow.clear()
    site.wait(1, b=Perform("slow", "j", 0, "pick"))
    [shipment] = site.world.shipments.truths.values()
    assert (len(shipment.trips), shipment.trip, site.wrongs) == (1, None, [])
