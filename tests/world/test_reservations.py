"""The world's check of reserved space, on states that are made by hand."""

import pytest
from msgspec.structs import replace

from nashfleet.broker.messages import Command, Config, Reservation, RobotType, State
from nashfleet.broker.topics import Topics
from nashfleet.scenarios import run_scenario
from nashfleet.world.world import World
from support.floors import ONE_DOOR, on_floor
from support.simulation import broken_checks

RADIUS = 0.35  # Bodies are 0.5 m wide, so each has 0.1 m of play.


class Floor:
    def __init__(self, spare=(), **starts):
        config = Config(types={"robot": RobotType()})
        self.world = World(config, Topics(), ["robot"], spare, removal=1000)
        for robot, place in starts.items():
            self.world.physics.admit(robot, None, 0, place)
            self.hold(robot, place)
        self.step()

    def hold(self, robot, *path, held=None, radius=RADIUS):
        held = len(path) if held is None else held
        reservation = Reservation(path=path, radius=radius, asked=len(path), held=held)
        self.world.hear_state(robot, State(reservation=reservation), 0)

    def step(self, ticks=1, **velocities):
        """Returns the checks that are broken so far."""
        world = self.world
        for _ in range(ticks):
            for robot, velocity in velocities.items():
                command = Command(tick=world.tick, velocity=velocity)
                world.obey(world.physics.bodies[robot], command, 0)
            world.advance()
        return broken_checks(world.invariants)


def test_a_robot_may_drive_to_the_end_of_what_it_holds_and_not_of_what_it_asks():
    floor = Floor(a=(0, 0))
    floor.hold("a", (0, 0), (1, 0), (1, 1), (1, 5), held=3)
    assert floor.step(10, a=(1, 0)) == floor.step(11, a=(0, 1)) == set()
    assert floor.step(a=(0, 1)) == {"reservation"}


def test_the_whole_body_must_be_inside():
    floor = Floor(a=(0, 0))
    floor.hold("a", (0, 0), (5, 0))
    assert floor.step(a=(0, 0.9)) == set()
    assert floor.step(a=(0, 0.2)) == {"reservation"}


def test_a_robot_may_not_give_up_the_ground_under_it():
    floor = Floor(a=(0, 0))
    floor.hold("a", (1, 0), (5, 0))
    assert floor.step() == {"reservation"}


def test_a_robot_that_holds_nothing_does_not_drive():
    floor = Floor(a=(0, 0))
    floor.hold("a", (0, 0), (5, 0), held=0)
    assert floor.step(5, a=(0, 0)) == set()
    assert floor.step(a=(0.1, 0)) == {"reservation"}


def test_a_robot_that_reserves_nothing_is_not_judged():
    floor = Floor(a=(0, 0))
    floor.world.hear_state("a", State(), 0)
    assert floor.step(10, a=(1, 0)) == set()


@pytest.mark.parametrize(
    ("path", "overlaps"),
    [
        ([(2, 3), (2, -3)], True),
        ([(2, 3), (2, 0.69)], True),
        ([(2, 3), (2, 0.71)], False),
        ([(2, 3), (4.71, 3), (4.71, -3)], False),
        ([(2, 3), (-0.6, 3), (-0.6, -3)], True),
    ],
)
def test_no_two_hold_one_place_although_one_has_long_been_silent(path, overlaps):
    floor = Floor(a=(0, 0), b=(2, 3))
    floor.hold("a", (0, 0), (4, 0))
    floor.step(100)
    floor.hold("b", *path, held=1)
    assert floor.step() == set()
    floor.hold("b", *path)
    assert floor.step() == ({"double-hold"} if overlaps else set())


def test_a_wider_radius_is_new_space():
    floor = Floor(a=(0, 0), b=(1, 0))
    floor.hold("a", (0, 0), radius=0.7)
    assert floor.step() == {"double-hold"}


def test_space_is_free_once_it_is_released_or_its_body_is_taken_away():
    floor = Floor(a=(0, 0), b=(2, 3), c=(2, -2))
    floor.hold("a", (0, 0), (4, 0))
    floor.step()
    floor.hold("b", (2, 3), (2, -3))
    floor.hold("a", (0, 0))
    floor.world.physics.remove("c")
    assert floor.step() == set()


def test_two_that_start_too_close_may_part_and_may_not_come_nearer_or_back():
    nearer, parting = (Floor(a=(0, 0), b=(0.6, 0)) for _ in range(2))
    nearer.hold("a", (0, 0), (0.05, 0))
    assert nearer.step() == {"double-hold"}
    parting.hold("a", (0, 0), (-1, 0))
    assert parting.step(10, a=(-1, 0)) == set()
    parting.hold("a", (-1, 0))
    parting.step()
    parting.hold("a", (-1, 0), (0, 0))
    assert parting.step() == {"double-hold"}


def test_no_body_appears_in_held_space():
    floor = Floor(spare=[(3, 0), (3, 2)], a=(0, 0))
    floor.hold("a", (0, 0), (4, 0))
    floor.step()
    floor.world.physics.admit("b", None, 0)
    assert floor.world.physics.bodies["b"].position == (3, 2)


@pytest.mark.parametrize(
    ("transport", "overrides", "faults"),
    [
        ("memory", [], []),
        ("mqtt", [], []),
        ("memory", [], ["partition:at=2,direction=up"]),
        ("memory", ["own_bodies.sensor=false"], ["outage:at=2"]),
    ],
)
def test_a_run_checks_what_is_sent_whether_or_not_it_arrives(
    tmp_path, monkeypatch, transport, overrides, faults
):
    hear, elsewhere = World.hear_state, Reservation(path=((9, 4),), radius=RADIUS, held=1)

    def mishear(world, robot, state, now):
        hear(world, robot, replace(state, reservation=elsewhere if world.time > 3 else None), now)

    monkeypatch.setattr(World, "hear_state", mishear)
    scenario = on_floor(tmp_path, ONE_DOOR, [(1, 1)], "duration = 5", overrides, faults)
    assert broken_checks(run_scenario(scenario, transport=transport)) == {"reservation"}


@pytest.mark.parametrize(
    ("overrides", "faults", "fires"),
    [
        ([], ["delay:seconds=0"], True),
        ([], ["crash:robots=r01,at=2"], False),
        (["own_bodies.sensor=true"], ["crash:robots=r01,at=2"], True),
    ],
)
def test_only_simulated_bodies_may_forget_what_a_dead_robot_held(
    tmp_path, monkeypatch, overrides, faults, fires
):
    hear = World.hear_state

    def mishear(world, robot, state, now):
        path = (world.physics.bodies[robot].position, (1, 1))
        held = Reservation(path=path, radius=RADIUS, held=1 + (world.time > 4))
        hear(world, robot, replace(state, reservation=held), now)

    monkeypatch.setattr(World, "hear_state", mishear)
    scenario = on_floor(tmp_path, ONE_DOOR, [(1, 1), (3, 3)], "duration = 6", overrides, faults)
    assert broken_checks(run_scenario(scenario)) == ({"double-hold"} if fires else set())
