"""The core, driven by hand: no event loop and no broker."""

import pytest
from msgspec.structs import replace

from nashfleet.agents.fleet.rounds import Rounds
from nashfleet.agents.registry import Registry
from nashfleet.agents.runtime.simulated import simulated_robot
from nashfleet.broker.geometry import Disc
from nashfleet.broker.messages import Config, Motion, Record, RobotType, Rules, Sense, State, Task
from nashfleet.broker.topics import CONFIG, RECORD, SENSE, Topics

TOPICS = Topics()
PLACE = {"x": 10, "y": 0}


class Bench:
    """Plays broker and world for one robot whose body obeys."""

    def __init__(self, **config):
        self.robot = simulated_robot("me", TOPICS, 5, Registry.with_extras())
        self.tick, self.echoes, self.senses, self.peers = 0, True, True, {}
        self.position = (0, 0)
        self.robot.connect(0)
        self.robot.receive(
            TOPICS.of(CONFIG), Config(**{"types": {"t": RobotType()}} | config), True, 0
        )

    @property
    def task(self):
        return self.robot.membership.record.task

    def publish(self, name, task):
        self.robot.receive(TOPICS.task(name), task, False, self.tick / 10)

    def run(self, seconds):
        for _ in range(round(seconds * 10)):
            self.tick += 1
            now = self.tick / 10
            for name, record in self.peers.items():
                heard = replace(record, seq=self.tick)
                self.robot.receive(TOPICS.of(RECORD, name, "x"), heard, False, now)
            (x, y), (vx, vy) = self.position, self.robot.command.velocity
            self.position = (x + vx / 10, y + vy / 10)
            if self.senses:
                sense = Sense(epoch=0, tick=self.tick, time=now, type="t", position=self.position)
                self.robot.receive(TOPICS.of(SENSE, "me"), sense, False, now)
            for topic, message, _ in self.robot.step(now):
                if isinstance(message, State):
                    self.state = message
                if self.echoes and isinstance(message, Record):
                    self.robot.receive(topic, message, False, now)


def working():
    bench = Bench()
    bench.publish("a", Task(signal=0, gamma=5, params=PLACE))
    bench.run(1.5)
    return bench


def test_it_takes_a_task_and_heads_for_it():
    bench = working()
    assert bench.task == "a"
    assert bench.robot.command.velocity == pytest.approx((1, 0))


def test_it_holds_its_task_although_a_better_one_appears():
    bench = working()
    bench.publish("a", Task(signal=0.9, gamma=5, params=PLACE))
    bench.publish("b", Task(signal=0, gamma=50))
    bench.run(5)
    assert bench.task == "a"
    bench.publish("a", Task(signal=1, gamma=5, params=PLACE))
    bench.run(1.5)
    assert bench.task == "b"


def test_it_stays_idle_while_peers_fill_the_task():
    bench = Bench()
    bench.peers = {name: Record(incarnation=1, seq=0, task="a") for name in "pq"}
    bench.publish("a", Task(signal=0, gamma=2))
    bench.run(10)
    assert bench.task is None
    assert bench.state.draws in (9, 10)
    bench.peers = {}
    bench.run(4)
    assert bench.task == "a"


def test_a_stale_store_lets_it_finish_but_not_start():
    bench = working()
    bench.echoes = False
    bench.run(10)
    assert bench.task == "a"
    bench.publish("a", None)
    bench.publish("b", Task(signal=0, gamma=5))
    bench.run(10)
    assert bench.task is None
    bench.echoes = True
    bench.run(5)
    assert bench.task == "b"


def test_stale_sensing_stops_it_and_then_frees_its_task_for_others():
    bench = working()
    bench.senses = False
    bench.run(0.2)
    assert bench.robot.command.velocity == (0, 0)
    bench.run(3)
    assert (bench.task, bench.robot.membership.record.costs) == (None, {})


@pytest.mark.parametrize(
    ("task", "cannot"),
    [
        (Task(signal=0, gamma=5, kind="fire"), ()),
        (Task(signal=0, gamma=5, kind="os.system"), ()),
        (Task(signal=0, gamma=5, params={"x": "here", "y": 0}), ()),
        (Task(signal=0, gamma=5), ("a",)),
        (Task(signal=0, gamma=5), ("visit",)),
    ],
)
def test_it_never_takes_a_task_that_it_cannot_do(task, cannot):
    bench = Bench(types={"t": RobotType(cannot=cannot)})
    bench.publish("a", task)
    bench.run(5)
    assert (bench.task, bench.robot.membership.record.costs) == (None, {})


@pytest.mark.parametrize(
    "config",
    [{"rules": Rules(policy="unknown")}, {"motion": Motion(domain=Disc(1e-3), latency=1)}],
)
def test_a_configuration_that_it_cannot_follow_makes_it_stand_and_say_so(config, capsys):
    bench = Bench(**config)
    bench.publish("a", Task(signal=0, gamma=5, params=PLACE))
    bench.run(5)
    assert (bench.task, bench.robot.command.velocity) == (None, (0, 0))
    assert capsys.readouterr().err.count("the fleet's") == 1


def test_it_does_not_move_before_it_knows_its_bodys_limits():
    bench = Bench(types={}, idle=Disc(1, (9, 9)))
    bench.run(2)
    assert (bench.robot.command.tick, bench.robot.command.velocity) == (None, (0, 0))


def test_a_busy_robot_in_a_large_fleet_stops_following_the_counts():
    bench = working()
    everybody = TOPICS.of(RECORD)
    bench.run(20)  # On its way, it would still be open to other work.
    assert everybody in bench.robot.subscriptions
    bench.peers = {f"p{n}": Record(incarnation=1, seq=0) for n in range(20)}
    bench.run(0.1)
    assert everybody not in bench.robot.subscriptions
    bench.publish("a", Task(signal=1, gamma=5, params=PLACE))
    bench.run(0.2)
    assert everybody in bench.robot.subscriptions


@pytest.mark.parametrize(("incarnation", "ousted"), [(4, False), (6, True)])
def test_of_two_processes_with_one_id_the_older_gives_way(incarnation, ousted):
    bench = Bench()
    bench.peers = {"me": Record(incarnation=incarnation, seq=0, uptime=0)}
    bench.run(0.1)
    assert bench.robot.membership.ousted == ousted


def test_robots_with_different_clocks_agree_on_the_round():
    early, late = Rounds(), Rounds()
    late.hear(early.time(1000.25), now=3.0)
    early.advance(1001.0, 1, 0)
    late.advance(3.75, 1, 0)
    assert early.number == late.number == 1001


def test_a_robot_that_steps_rarely_still_draws_but_not_after_a_jump():
    rounds = Rounds()
    assert [rounds.advance(now, 1, 0) for now in (0, 2.5, 5)] == [False, True, True]
    rounds.hear(100.5, 5)
    assert [rounds.advance(now, 1, 0) for now in (5.1, 5.6)] == [False, True]


@pytest.mark.parametrize(("round_trip", "played"), [(0.1, 16), (0.5, 16), (1, 8), (1.5, 4)])
def test_a_slow_store_makes_robots_skip_rounds(round_trip, played):
    rounds = Rounds()
    assert sum(rounds.advance(tick / 10, 1, round_trip) for tick in range(161)) == played


@pytest.mark.parametrize(("peers", "at_once"), [(3, [True] * 3), (20, [False, True, False])])
def test_in_a_crowd_a_bid_goes_out_early_only_if_the_next_draw_needs_it(peers, at_once):
    bench = Bench()
    bench.peers = {f"r{n}": Record(incarnation=1, seq=0, uptime=1.0) for n in range(peers)}
    sated = Task(signal=0.999, gamma=1, params=PLACE)
    bench.publish("first", sated)
    bench.run(3.1)

    def bids_follow(name, task, then):
        bench.publish(name, task)
        bench.run(0.1)
        followed = (name in bench.robot.membership.record.offer.bids) == (task is not None)
        bench.run(then)
        return followed

    early, late = bids_follow("early", sated, 0.4), bids_follow("late", sated, 0)
    assert "early" in bench.robot.membership.record.offer.bids
    assert [early, late, bids_follow("first", None, 0)] == at_once
