"""A running fleet of own bodies, while the store changes under it or fails it."""

import pytest

from nashfleet.broker.limits import MAX_TASKS
from support.carts import Floor


@pytest.fixture
def floor():
    return Floor()


def test_tasks_dropped_at_the_limit_are_served_once_there_is_room(floor):
    cart = floor.add("a", 0, 0)
    for n in range(MAX_TASKS + 3):
        floor.task(f"t{n:03}", 1, 0, signal=float(n < MAX_TASKS))
    assert not floor.run(3, lambda: cart.task)
    assert "over the limit" in cart.robot.store.dropped[f"t{MAX_TASKS}"]
    floor.put("tasks/t000", None)
    assert floor.run(5, lambda: cart.task)


@pytest.mark.parametrize(("signal", "kept"), [(1.0000000000000002, 1), (-1e-17, 0), (1.1, None)])
def test_round_off_is_clamped_and_a_bad_update_drops_its_task(floor, signal, kept):
    store = floor.add("a", 0, 0).robot.store
    floor.task("t", 1, 0, signal=0.5)
    floor.task("t", 1, 0, signal=signal)
    if kept is None:
        assert ("t" in store.tasks, "$.signal" in store.dropped["t"]) == (False, True)
    else:
        assert (store.tasks["t"].signal, store.dropped) == (kept, {})


@pytest.mark.parametrize("rules", [{"round": 2}, {"round": 0.3}, {"lease": 0.9}, {"lease": 9}])
def test_new_rules_leave_robots_on_their_tasks_and_the_counts_right(floor, rules):
    carts = [floor.add(f"r{n}", 4 * n, 4) for n in range(4)]
    floor.task("held", 12, 8)
    floor.run(20)
    floor.put("config", {"rules": rules})
    floor.task("single", 0, 0)
    assert not floor.run(15, lambda: carts[3].task != "held")
    assert [cart.task for cart in carts] == ["single", None, None, "held"]


def test_a_cleared_configuration_is_the_default_one_for_old_and_new_robots_alike(floor):
    floor.put("config", {"rules": {"round": 2}})
    old = floor.add("old", 0, 0)
    floor.put("config", None)
    assert old.robot.store.config == floor.add("new", 5, 0).robot.store.config


def test_what_a_publisher_said_once_is_fetched_again_after_loss(floor):
    cart = floor.add("a", 0, 0, sensor=True)
    floor.task("old", 30, 0)
    assert floor.run(5, lambda: cart.task == "old")
    cart.hears = lambda topic: False
    floor.put("tasks/old", None)
    floor.task("new", 0, 3)
    floor.run(0.5)
    cart.hears = lambda topic: True
    assert floor.run(20, lambda: cart.task == "new")


def test_a_task_that_both_sides_of_a_partition_filled_sheds_a_robot(floor):
    first, second = floor.add("a", 2, 0, sensor=True), floor.add("b", -4, 0, sensor=True)
    floor.task("t", 0, 0)
    assert floor.run(5, lambda: first.task)
    first.hears = first.speaks = lambda topic: False
    assert floor.run(10, lambda: second.task)
    assert first.reason.startswith("cut off")
    first.hears = first.speaks = lambda topic: True
    floor.run(6)
    assert not floor.run(20, lambda: [first.task, second.task].count("t") != 1)


@pytest.mark.parametrize("incarnation", [1, 10**9])
def test_of_two_agents_with_one_id_the_older_ends_whatever_their_clocks_say(floor, incarnation):
    older = floor.add("a", 0, 0)
    floor.run(5)
    newer = floor.add("a", 9, 0, incarnation=incarnation)
    floor.run(3)
    assert (older.robot.membership.ousted, newer.robot.membership.ousted) == (True, False)


def test_a_robot_that_may_not_write_says_so_within_a_lease(floor, capsys):
    cart = floor.add("a", 0, 0, sensor=True)
    cart.speaks = lambda topic: False
    floor.run(3)
    assert "the id must be the user name" in cart.reason
    assert capsys.readouterr().err.count("the id must be the user name") == 1


class TestPause:
    @pytest.mark.parametrize("broker_restarts", [False, True])
    def test_it_holds_the_fleet_and_those_that_join_until_it_ends(self, floor, broker_restarts):
        early = floor.add("early", 0, 0, sensor=True)
        floor.task("t", 30, 0, gamma=4)
        assert floor.run(5, lambda: early.position[0] > 0)
        floor.put("pause/_all", {"paused": True})
        place = early.position
        if broker_restarts:
            floor.restart_broker()
            floor.task("t", 30, 0, gamma=4)
        floor.run(0.2)
        late = floor.add("late", 0, 5, sensor=True)
        floor.run(40)
        assert (early.position, late.position, early.task) == (place, (0, 5), "t")
        assert all(cart.reason.startswith("paused") for cart in (early, late))
        floor.put("pause/_all", {"paused": False})
        assert floor.run(5, lambda: early.position != place and late.position != (0, 5))

    def test_one_paused_robot_leaves_its_task_to_another(self, floor):
        near, far = floor.add("near", 5, 0), floor.add("far", 0, 20)
        floor.task("t", 0, 0)
        assert floor.run(5, lambda: near.task)
        floor.put("pause/near", {"paused": True})
        place = near.position
        assert floor.run(5, lambda: far.task)
        assert (near.position, near.task) == (place, None)


def test_retained_messages_that_were_lost_at_a_reconnection_are_fetched_again(floor):
    cart = floor.add("a", 0, 0, sensor=True)
    floor.run(3)
    cart.hears = lambda topic: "/state/" in topic
    floor.restart_broker()
    floor.task("t", 0, 3)
    floor.run(2)
    cart.hears = lambda topic: True
    assert floor.run(10, lambda: cart.task == "t")
