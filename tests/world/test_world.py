"""The world, driven by hand-written commands."""

import itertools
import math
import random

import pytest

from nashfleet.broker.geometry import Disc
from nashfleet.broker.messages import Command, Config, Motion, RobotType, Sense
from nashfleet.broker.topics import COMMAND, Topics
from nashfleet.world.colony import Cargo, Energy
from nashfleet.world.monitoring import Site
from nashfleet.world.world import World
from support.simulation import broken_checks

TOPICS = Topics()


class Puppeteer:
    def __init__(self, places, latency=0.0):
        motion = Motion(domain=Disc(30), latency=latency)
        config = Config(motion=motion, idle=Disc(5), types={"robot": RobotType()})
        self.world = World(config, TOPICS, [], [], removal=10)
        for name, place in places.items():
            self.world.yard.admit(name, None, 0, place)
        self.bodies = self.world.yard.bodies

    def task(self, kind, **params):
        self.world.board.appear("t", kind, 1, kind.Params(**params))
        return self.world.board.entries["t"].dynamics

    def tell(self, robot, velocity=(0, 0), late=0, **fields):
        command = Command(tick=self.world.tick - late, velocity=velocity, **fields)
        self.world.receive(TOPICS.of(COMMAND, robot), command, False, self.world.time)

    def step(self, ticks=1, **orders):
        for _ in range(ticks):
            for robot, fields in orders.items():
                self.tell(robot, **fields)
            self.world.advance()
            posts = self.world.publish(self.world.time)
        return [message for _, message, _ in posts if isinstance(message, Sense)]

    def broken(self):
        self.world.audit()
        return broken_checks(self.world.invariants)


PICK, DELIVER = {"task": "t", "action": "pick"}, {"task": "t", "action": "deliver"}


def test_a_command_expires_and_a_late_one_is_ignored():
    stage = Puppeteer({"a": (0, 0)}, latency=0.1)
    stage.tell("a", (1, 0))
    stage.step(10)
    stage.tell("a", (1, 0), late=2)
    stage.step(10)
    assert stage.bodies["a"].position == pytest.approx((0.2, 0))
    assert (stage.world.yard.answered, stage.world.yard.asked) == (1, 20)


@pytest.mark.parametrize(
    ("places", "velocity", "check"),
    [
        ({"a": (0, 0)}, (1.01, 0), "speed"),
        ({"a": (29.5, 0)}, (1, 0), "domain"),
        ({"a": (0, 0), "b": (1.4, 0)}, (1, 0), "separation"),
    ],
)
def test_the_world_reports_a_breach_once_and_does_not_correct_it(places, velocity, check):
    stage = Puppeteer(places)
    stage.step(10, a={"velocity": velocity})
    assert [violation.check for violation in stage.world.invariants.violations] == [check]
    assert stage.bodies["a"].position[0] == pytest.approx(places["a"][0] + velocity[0])


def test_neighbours_and_the_least_separation_match_a_brute_force_search():
    rng = random.Random(1)
    stage = Puppeteer({f"r{n}": (rng.uniform(-12, 12), rng.uniform(-12, 12)) for n in range(14)})
    headings = {name: rng.uniform(0, math.tau) for name in stage.bodies}
    orders = {name: {"velocity": (math.cos(a), math.sin(a))} for name, a in headings.items()}
    closest, reach, met = math.inf, stage.world.config.motion.sensor_range, 0
    for _ in range(120):
        senses = stage.step(**orders)
        places = [sense.position for sense in senses]
        closest = min(closest, *itertools.starmap(math.dist, itertools.combinations(places, 2)))
        assert stage.world.yard.proximity.min_separation == closest
        for sense in senses:
            near = {p for p in places if 0 < math.dist(p, sense.position) <= reach}
            assert set(sense.neighbours) == near
            met += len(near)
    assert met


def test_of_two_robots_that_reach_for_the_last_unit_one_gets_it():
    stage = Puppeteer({"a": (19, 0), "b": (21, 0)})
    stage.task(Cargo).add(1, 0)
    assert not any(sense.carrying for sense in stage.step(20, a=PICK, b=PICK))
    stage.step(a=PICK, b=PICK)
    winner, loser = stage.step(a=PICK, b=PICK)
    assert (winner.carrying, loser.carrying, loser.reading) == (True, False, {"stock": 0})
    assert not stage.broken()


def test_repeated_requests_pick_and_deliver_one_unit():
    stage = Puppeteer({"a": (4, 0)})
    cargo = stage.task(Cargo, depot=(4, 0))
    cargo.add(5, 0)
    stage.step(80, a=PICK)
    stage.step(80, a=DELIVER)
    assert (cargo.stock, cargo.delivered) == (4, 1)


def test_a_dead_robots_body_stays_until_removal_and_then_its_cargo_goes_back():
    stage = Puppeteer({"a": (19, 0), "b": (19, 1)})
    cargo = stage.task(Cargo)
    cargo.add(1, 0)
    stage.step(30, a=PICK)
    for _ in range(125):
        stage.world.receive("", stage.world.config, False, stage.world.time)
        *_, survivor = stage.step(b={})
        if stage.world.time < 12.9:
            assert (survivor.neighbours, cargo.stock) == ([(19, 0)], 0)
    assert (survivor.neighbours, cargo.stock) == ([], 1)
    assert not stage.broken()


def test_energy_follows_the_papers_equations():
    stage = Puppeteer({"a": (0, 0)})
    energy = stage.task(Energy)
    energy.sources[0] = (8, 0)
    stage.step(80, a={**PICK, "velocity": (1, 0)})
    stage.step(40, a={**DELIVER, "velocity": (-1, 0)})
    assert energy.energy / 1e9 == pytest.approx(50 + 4 - 0.1 * 12 - 0.01 * 12, abs=1e-8)
    assert not stage.broken()


@pytest.mark.parametrize(("kind", "store"), [(Energy, "energy"), (Cargo, "stock")])
def test_the_smallest_leak_breaks_conservation(kind, store):
    stage = Puppeteer({"a": (0, 0)})
    task = stage.task(kind)
    setattr(task, store, getattr(task, store) + 1)
    assert stage.broken() == {"conservation"}


def test_carrying_for_one_task_while_on_another_is_reported():
    stage = Puppeteer({"a": (0, 0)})
    stage.step(a={"task": "t"})
    stage.bodies["a"].load = "other"
    assert stage.broken() == {"one-task"}


def test_a_site_fills_saturates_once_and_drains_by_the_robots_in_range():
    stage = Puppeteer({"a": (0.9, 0), "b": (-0.9, 0)})
    site = stage.task(Site, x=0, y=0)
    stage.step(30)
    assert (site.backlog, site.saturations, site.visited) == (1, 1, False)
    stage.step(2, a={}, b={})
    assert site.backlog == pytest.approx(1 + (0.75 - 2 * 2) * 0.2)


def test_a_robot_that_missed_a_tasks_absence_is_served_when_it_returns():
    stage = Puppeteer({"a": (20, 0)})
    stage.step(a=PICK)
    stage.task(Cargo).add(1, 0)
    assert stage.step(25, a=PICK)[0].carrying
