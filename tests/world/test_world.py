"""The world, driven by hand-written commands."""

import itertools
import math
import random

import pytest

from nashfleet.broker.geometry import Disc
from nashfleet.broker.messages import Command, Config, Motion, RobotType, Sense
from nashfleet.broker.topics import COMMAND, Topics
from nashfleet.world.tasks.colony import Cargo, Energy
from nashfleet.world.tasks.monitoring import Site
from nashfleet.world.world import World
from support.simulation import broken_checks

TOPICS = Topics()


class Puppeteer:
    def __init__(self, places, latency=0.0):
        motion = Motion(domain=Disc(30), latency=latency)
        config = Config(motion=motion, idle=Disc(5), types={"robot": RobotType()})
        self.world = World(config, TOPICS, [], [], removal=10)
        for name, place in places.items():
            self.world.physics.admit(name, None, 0, place)
        self.bodies = self.world.physics.bodies

    def task(self, kind, **params):
        self.world.tasks.appear("t", kind, 1, kind.Params(**params))
        return self.world.tasks.entries["t"].dynamics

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
    simulation = Puppeteer({"a": (0, 0)}, latency=0.1)
    simulation.tell("a", (1, 0))
    simulation.step(10)
    simulation.tell("a", (1, 0), late=2)
    simulation.step(10)
    assert simulation.bodies["a"].position == pytest.approx((0.2, 0))
    assert (simulation.world.physics.answered, simulation.world.physics.asked) == (1, 20)


@pytest.mark.parametrize(
    ("places", "velocity", "check"),
    [
        ({"a": (0, 0)}, (1.01, 0), "speed"),
        ({"a": (29.5, 0)}, (1, 0), "domain"),
        ({"a": (0, 0), "b": (1.4, 0)}, (1, 0), "separation"),
    ],
)
def test_the_world_reports_a_breach_once_and_does_not_correct_it(places, velocity, check):
    simulation = Puppeteer(places)
    simulation.step(10, a={"velocity": velocity})
    assert [violation.check for violation in simulation.world.invariants.violations] == [check]
    assert simulation.bodies["a"].position[0] == pytest.approx(places["a"][0] + velocity[0])


def test_neighbours_and_the_least_separation_match_a_brute_force_search():
    rng = random.Random(1)
    simulation = Puppeteer(
        {f"r{n}": (rng.uniform(-12, 12), rng.uniform(-12, 12)) for n in range(14)}
    )
    headings = {name: rng.uniform(0, math.tau) for name in simulation.bodies}
    orders = {name: {"velocity": (math.cos(a), math.sin(a))} for name, a in headings.items()}
    closest, reach, met = math.inf, simulation.world.config.motion.sensor_range, 0
    for _ in range(120):
        senses = simulation.step(**orders)
        places = [sense.position for sense in senses]
        closest = min(closest, *itertools.starmap(math.dist, itertools.combinations(places, 2)))
        assert simulation.world.physics.proximity.min_separation == closest
        for sense in senses:
            near = {p for p in places if 0 < math.dist(p, sense.position) <= reach}
            assert set(sense.neighbours) == near
            met += len(near)
    assert met


def test_of_two_robots_that_reach_for_the_last_unit_one_gets_it():
    simulation = Puppeteer({"a": (19, 0), "b": (21, 0)})
    simulation.task(Cargo).add(1, 0)
    assert not any(sense.carrying for sense in simulation.step(20, a=PICK, b=PICK))
    simulation.step(a=PICK, b=PICK)
    winner, loser = simulation.step(a=PICK, b=PICK)
    assert (winner.carrying, loser.carrying, loser.reading) == (True, False, {"stock": 0})
    assert not simulation.broken()


def test_repeated_requests_pick_and_deliver_one_unit():
    simulation = Puppeteer({"a": (4, 0)})
    cargo = simulation.task(Cargo, depot=(4, 0))
    cargo.add(5, 0)
    simulation.step(80, a=PICK)
    simulation.step(80, a=DELIVER)
    assert (cargo.stock, cargo.delivered) == (4, 1)


def test_a_dead_robots_body_stays_until_removal_and_then_its_cargo_goes_back():
    simulation = Puppeteer({"a": (19, 0), "b": (19, 1)})
    cargo = simulation.task(Cargo)
    cargo.add(1, 0)
    simulation.step(30, a=PICK)
    for _ in range(125):
        simulation.world.receive("", simulation.world.config, False, simulation.world.time)
        *_, survivor = simulation.step(b={})
        if simulation.world.time < 12.9:
            assert (survivor.neighbours, cargo.stock) == ([(19, 0)], 0)
    assert (survivor.neighbours, cargo.stock) == ([], 1)
    assert not simulation.broken()


def test_energy_follows_the_papers_equations():
    simulation = Puppeteer({"a": (0, 0)})
    energy = simulation.task(Energy)
    energy.sources[0] = (8, 0)
    simulation.step(80, a={**PICK, "velocity": (1, 0)})
    simulation.step(40, a={**DELIVER, "velocity": (-1, 0)})
    assert energy.energy / 1e9 == pytest.approx(50 + 4 - 0.1 * 12 - 0.01 * 12, abs=1e-8)
    assert not simulation.broken()


@pytest.mark.parametrize(("kind", "store"), [(Energy, "energy"), (Cargo, "stock")])
def test_the_smallest_leak_breaks_conservation(kind, store):
    simulation = Puppeteer({"a": (0, 0)})
    task = simulation.task(kind)
    setattr(task, store, getattr(task, store) + 1)
    assert simulation.broken() == {"conservation"}


def test_carrying_for_one_task_while_on_another_is_reported():
    simulation = Puppeteer({"a": (0, 0)})
    simulation.step(a={"task": "t"})
    simulation.bodies["a"].load = "other"
    assert simulation.broken() == {"one-task"}


def test_a_site_fills_saturates_once_and_drains_by_the_robots_in_range():
    simulation = Puppeteer({"a": (0.9, 0), "b": (-0.9, 0)})
    site = simulation.task(Site, x=0, y=0)
    simulation.step(30)
    assert (site.backlog, site.saturations, site.visited) == (1, 1, False)
    simulation.step(2, a={}, b={})
    assert site.backlog == pytest.approx(1 + (0.75 - 2 * 2) * 0.2)


def test_a_robot_that_missed_a_tasks_absence_is_served_when_it_returns():
    simulation = Puppeteer({"a": (20, 0)})
    simulation.step(a=PICK)
    simulation.task(Cargo).add(1, 0)
    assert simulation.step(25, a=PICK)[0].carrying
