"""The rule of reservation, on the real code, in every order of delivery, loss and restart."""

import inspect
import sys
from functools import cache
from itertools import product
from types import ModuleType

import pytest
from msgspec.structs import replace

from nashfleet.agents.traffic.space import reservations
from nashfleet.agents.traffic.space.echoes import BEAT_SECONDS, SILENT_BEATS
from nashfleet.agents.traffic.space.reservations import Announcement, Reservations
from nashfleet.broker.messages import Reservation

HOMES, PLACE = {"a": (-1.0, 0.0), "b": (1.0, 0.0)}, (0.0, 0.0)
OTHER = {"a": "b", "b": "a"}
FIRST = 10**7
# Each believes that it goes first, and says that it goes last, so neither ever defers.
BELIEVED, SAID = (0, 0.0, 0), Announcement(rank=(1, 0.0, 0))
WEAKER = {
    "no acknowledgements": ("theirs.acks.get(self._robot, -1) < since[piece]", "False"),
    "an acknowledged plan counts as an acknowledged request": (
        "self._planned_since if overlap is None else self._asked_since",
        "self._planned_since",
    ),
    "an older message replaces a newer": (
        "elif reservation.number > neighbour.latest.number:",
        "elif reservation.number != neighbour.latest.number:",
    ),
    "what is only asked for is free": ("overlap < max(theirs.asked, 1)", "overlap < theirs.held"),
}


def standing(kind, name, number, radius=0.3):
    robot = kind(name, number, radius, 1.0)
    robot.stand(HOMES[name], radius)
    robot.held = 1
    robot.echoes.beats = SILENT_BEATS - 1  # It has listened.
    return robot


def search(kind, messages, restart=None):
    """The number of states, or None if in one of them both robots hold the place.

    In each step a robot takes any one message that the other has ever sent, or none. It then drops
    the place, plans it or asks for it, and sends a message. Robot a may restart once, with the
    number `restart`.
    """
    sent = [standing(kind, name, FIRST - 1).message((), SAID, 0.0) for name in "ab"]
    ids, states, histories = {}, {}, [(), ()]

    @cache
    def play(name, state, step):
        """A robot's next state, its message, and whether it holds the place."""
        robot, history = standing(kind, name, FIRST), (*histories[state], step)
        for heard, wish, restarts in (("ab".index(OTHER[name]), 0, False), *history):
            if restarts:
                robot = standing(kind, name, restart)
            if heard is not None:
                robot.hear(OTHER[name], sent[heard], 0.0)
            robot.cut(2 if wish else 1)
            robot.extend([PLACE] * (bool(wish) and len(robot.plan) == 1))
            robot.echoes.latest = 2**53  # The broker's echo is no help here.
            robot.ask(2 if wish == 2 else 1, BELIEVED, 0.0)
            message = robot.message((), SAID, 0.0)
        if (index := ids.setdefault(repr(replace(message, awaits=())), len(sent))) == len(sent):
            sent.append(message)
        theirs = robot.neighbours[OTHER[name]].latest
        memory = repr((index, len(history), robot._planned_since, robot._asked_since, theirs))
        if (state := states.setdefault(memory, len(histories))) == len(histories):
            histories.append(history)
        return state, index, robot.held == 2

    seen, stack = set(), [((0, (0,), False), (1, (1,), False))]
    while stack:
        both = stack.pop()
        for me, name in enumerate("ab"):
            (state, own, _), theirs = both[me], both[1 - me]
            if len(history := histories[state]) == messages:
                continue
            may_restart = restart and name == "a" and history and not any(s[2] for s in history)
            for step in product((None, *theirs[1]), range(3), {False, bool(may_restart)}):
                if step[2] and step[0] is None:
                    continue  # A robot that starts listens first.
                after, index, holds = play(name, state, step)
                if holds and theirs[2]:
                    return None
                # What it has sent is of no account once the other has taken its last step.
                ended = len(histories[theirs[0]]) == messages
                mine = after, () if ended else (*own, index), holds
                if (new := (theirs, mine) if me else (mine, theirs)) not in seen:
                    seen.add(new)
                    stack.append(new)
    assert any(a[2] for a, _ in seen) and any(b[2] for _, b in seen), "nobody ever held it"
    return len(seen)


def test_two_robots_never_hold_one_place():
    assert search(Reservations, 3) > 10_000


@pytest.mark.slow
@pytest.mark.parametrize("number", [2 * FIRST, FIRST // 2], ids=["clock ahead", "clock behind"])
def test_nor_do_they_when_one_restarts(number):
    assert search(Reservations, 3, restart=number) > 20_000


@pytest.mark.parametrize("weakening", WEAKER)
def test_the_search_finds_a_collision_under_a_weaker_rule(weakening, monkeypatch):
    source, (old, new) = inspect.getsource(reservations), WEAKER[weakening]
    assert source.count(old) == 1
    module = ModuleType("weaker")
    module.__package__ = reservations.__package__
    monkeypatch.setitem(sys.modules, "weaker", module)
    exec(source.replace(old, new), module.__dict__)
    assert search(module.Reservations, 3) is None


class Pair:
    """Two robots on a link that is good, but for the directions in `cut`."""

    def __init__(self, radii=(0.3, 0.3), homes=HOMES):
        self.time, self.cut = 0.0, set()
        self.robots = {
            name: Reservations(name, FIRST, r, 1.0) for name, r in zip("ab", radii, strict=True)
        }
        for name, robot in self.robots.items():
            robot.stand(homes[name], robot.radius)
        self.a, self.b = self.robots.values()
        self.beat(5)

    def beat(self, count=1):
        for _, (name, robot) in product(range(count), self.robots.items()):
            self.time += BEAT_SECONDS / 2
            robot.ask(len(robot.plan), (0, 0.0, 0), self.time)
            message = robot.message((), Announcement(), self.time)
            for reader, other in self.robots.items():
                if (name, "up") not in self.cut and (reader, "down") not in self.cut:
                    other.hear(name, message, self.time)


def test_a_robot_holds_nothing_until_it_has_heard_itself_for_a_while():
    robot = Reservations("a", FIRST, 0.3, 1.0)
    robot.stand(PLACE, 0.3)
    held = []
    for beat in range(5):
        robot.ask(1, BELIEVED, beat / 2)
        held.append(robot.held)
        robot.hear("a", robot.message((), SAID, beat / 2), beat / 2)
    assert held == [0, 0, 0, 1, 1]


def test_of_two_that_ask_at_once_the_first_in_rank_gets_the_place():
    pair = Pair()
    pair.a.extend([PLACE])
    pair.b.extend([PLACE])
    pair.beat(3)
    assert (pair.a.held, pair.b.held, pair.b.blocker) == (2, 1, "a")


def test_a_robot_goes_on_taking_its_agreed_plan_while_it_is_cut_off():
    pair = Pair()
    pair.a.extend([(-1.0, 1.0), (-1.0, 2.0)])
    pair.b.hear("a", message := pair.a.message((), SAID, pair.time), pair.time)
    pair.a.hear("a", message, pair.time)
    pair.a.hear("b", pair.b.message((), SAID, pair.time), pair.time)
    pair.cut = {("a", "up"), ("a", "down")}
    pair.a.extend([(-1.0, 3.0)])
    pair.beat(2 * SILENT_BEATS)
    assert pair.a.held == 3


@pytest.mark.parametrize("way", ["up", "down"])
def test_a_silent_robot_keeps_its_plan_and_no_more(way):
    pair = Pair()
    pair.b.extend([PLACE])
    pair.a.hear("b", pair.b.message((), SAID, pair.time), pair.time)
    pair.cut = {("b", way)}
    pair.a.extend([(-1.0, 1.0), (0.0, 1.0), PLACE])
    pair.beat(SILENT_BEATS - 2)
    assert (pair.a.held, pair.a.awaits) == (1, ("b",))
    pair.beat(4)
    assert (pair.a.held, pair.a.blocker) == (3, "b")


def test_after_a_long_gap_a_robot_listens_before_it_takes_more():
    pair = Pair()
    pair.cut = {("a", "up"), ("a", "down")}
    pair.beat(SILENT_BEATS)
    pair.cut = set()
    pair.a.extend([PLACE])
    pair.beat(3)
    assert pair.a.held == 1
    pair.beat(2)
    assert pair.a.held == 2


@pytest.mark.parametrize(("radius", "held"), [(0.69, 2), (0.71, 1)])
def test_robots_of_different_sizes_keep_the_sum_of_their_radii(radius, held):
    pair = Pair((0.3, radius))
    pair.a.extend([PLACE])
    pair.beat(3)
    assert pair.a.held == held


@pytest.mark.parametrize(("to", "held"), [((-1.0, 0.0), 2), ((0.0, 1.0), 2), ((0.1, 1.0), 1)])
def test_two_that_start_too_close_may_move_but_no_closer(to, held):
    pair = Pair(homes={"a": PLACE, "b": (0.4, 0.0)})
    pair.a.extend([to])
    pair.beat(3)
    assert pair.a.held == held


def test_a_robot_whose_clock_went_back_over_a_restart_is_heard_again():
    pair = Pair()
    pair.a = pair.robots["a"] = Reservations("a", 1, 0.3, 1.0)
    pair.a.stand(HOMES["a"], 0.3)
    pair.a.extend([PLACE])
    pair.beat(7)
    assert pair.a.held == 2


def test_counts_beyond_the_path_mean_all_of_it():
    pair = Pair()
    odd = Reservation(path=(PLACE,), radius=0.3, asked=99, held=99, number=2**40)
    pair.a.hear("b", odd, pair.time)
    pair.a.extend([PLACE])
    pair.a.ask(2, BELIEVED, pair.time)
    assert (pair.a.held, pair.a.blocker) == (1, "b")
