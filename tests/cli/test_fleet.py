"""Fleets of real processes, on each real broker."""

import asyncio
import signal

import pytest

from nashfleet.broker.messages import Record
from nashfleet.broker.topics import RECORD, Topics
from nashfleet.broker.transport.connection import Connection
from support.fleet import PATIENCE, mosquitto_pub, status, watching
from support.waiting import eventually

pytestmark = pytest.mark.slow
NO_TASKS = ["tasks={}", "events=[]"]
CARGO_NEARBY = [
    'tasks={cargo={kind="cargo", gamma=5, depot=[7, 0], loading=0.2}}',
    'events=[{at=0, do="add", task="cargo", amount=3}]',
    "idle.radius=2",
    "robots.max_speed=2",
]


async def soon(condition):
    return await eventually(condition, PATIENCE, interval=0.02)


def all_alive(processes):
    return all(child.poll() is None for child in processes.children)


async def test_an_agent_joins_takes_work_and_leaves_by_its_will(broker, processes):
    # This lease cannot end within 20 s of a death, so only the Will can remove a robot in time.
    # A longer one would hold up the start, since a late joiner waits for a heartbeat.
    processes.world(broker, "game.lease=45")
    agents = {name: processes.agent(broker, name) for name in ("a", "b", "c")}
    async with watching(broker.endpoint) as fleet:
        await soon(lambda: fleet.robots == dict.fromkeys("abc", "harvest"))
        agents["a"].terminate()
        agents["b"].kill()
        await eventually(lambda: list(fleet.robots) == ["c"] and fleet.counted_by("c") == 1, 20)
        assert set(fleet.bodies) == {"a", "b", "c"}
    assert agents["a"].wait(PATIENCE) == 0


async def test_a_frozen_agent_leaves_by_its_lease_and_is_counted_again_once(broker, processes):
    processes.world(broker)
    frozen, _ = processes.agent(broker, "a"), processes.agent(broker, "b")
    async with watching(broker.endpoint) as fleet:
        await soon(lambda: fleet.counted_by("b") == 2 and all(fleet.robots.values()))
        frozen.send_signal(signal.SIGSTOP)
        await soon(lambda: fleet.counted_by("b") == 1)
        assert list((await asyncio.to_thread(status, broker))["robots"]) == ["b"]
        frozen.send_signal(signal.SIGCONT)
        await soon(lambda: fleet.counted_by("b") == 2 and all(fleet.robots.values()))
        seen = await asyncio.to_thread(status, broker)
    assert {name: robot["task"] for name, robot in seen["robots"].items()} == dict.fromkeys(
        "ab", "harvest"
    )
    assert seen["tasks"]["cargo"] == {"signal": 1, "assigned": 0}
    assert seen["tasks"]["harvest"]["assigned"] == 2


async def test_the_cargo_of_a_killed_agent_is_brought_in_by_another(broker, processes):
    processes.world(broker, *CARGO_NEARBY, "robots.removal=2")
    doomed = processes.agent(broker, "a")
    async with watching(broker.endpoint) as fleet:
        await soon(lambda: "a" in fleet.bodies and fleet.bodies["a"].carrying)
        doomed.kill()
        await soon(lambda: not fleet.bodies)
        assert list(fleet.scene.gauges.values()) == [3, 3]
        for name in "bcd":
            processes.agent(broker, name)
        await soon(lambda: list(fleet.scene.gauges.values()) == [0, 0])
        assert fleet.violations == []


async def test_the_fleet_outlives_its_broker_and_its_world(broker, processes):
    broker.kill()
    agents = [processes.agent(broker, name) for name in "abc"]
    world = processes.world(broker, flags=["--json"])
    await soon(lambda: all("waiting for the broker" in c.output() for c in processes.children))
    broker.start()
    async with watching(broker.endpoint) as fleet:

        def whole():
            busy = fleet.robots == dict.fromkeys("abc", "harvest")
            return busy and len(fleet.store.tasks) == 2 and fleet.store.config.name == "colony"

        await soon(whole)
        assert [agent.output().count("waiting for the broker") for agent in agents] == [1, 1, 1]
        broker.kill()
        await soon(lambda: not fleet.robots)
        broker.start()
        await soon(whole)
        assert all_alive(processes)
        epoch = fleet.store.config.epoch
        world.terminate()
        assert await asyncio.to_thread(world.wait, PATIENCE) == 0
        assert '"violations":[]' in world.output()
        await soon(lambda: not any(fleet.robots.values()))
        processes.world(broker)
        await soon(lambda: whole() and fleet.store.config.epoch != epoch)
        places = fleet.scene.bodies
        await soon(lambda: fleet.scene.bodies != places)
    assert all(agent.poll() is None for agent in agents)


async def test_two_agents_with_one_id_end_as_one_robot(broker, processes):
    processes.world(broker)
    older = processes.agent(broker, "twin")
    async with watching(broker.endpoint) as fleet:
        await soon(lambda: fleet.robots)
        newer = processes.agent(broker, "twin")
        await soon(lambda: older.poll() is not None)
        await soon(lambda: fleet.robots == {"twin": "harvest"} and list(fleet.bodies) == ["twin"])
    assert (older.returncode, newer.poll()) == (2, None)
    assert "another agent has joined with the id 'twin'" in older.output()


async def test_a_restarted_agent_stays_when_its_old_will_comes_later(broker, processes):
    older = processes.agent(broker, "a")
    async with watching(broker.endpoint) as fleet:
        first = (await soon(lambda: fleet.store.robots.get("a"))).record.incarnation
        old = fleet.store.robots["a"]
        older.send_signal(signal.SIGSTOP)
        processes.agent(broker, "a")
        await soon(lambda: fleet.store.robots.get("a", old).record.incarnation > first)
        changes = fleet.store.robot_changes
        older.kill()
        await soon(lambda: old.cleared)
        assert (list(fleet.store.robots), fleet.store.robot_changes) == (["a"], changes)


async def test_a_second_world_replaces_the_first(mosquitto, processes):
    first = processes.world(mosquitto)
    async with watching(mosquitto.endpoint) as fleet:
        await soon(lambda: fleet.store.tasks)
        second = processes.world(mosquitto)
        await soon(lambda: first.poll() is not None)
    assert (first.returncode, second.poll()) == (2, None)
    assert "another world has started" in first.output()


async def test_a_task_from_mosquitto_pub_draws_robots_and_bad_ones_are_dropped(broker, processes):
    processes.world(broker, *NO_TASKS)
    agents = [processes.agent(broker, name) for name in "abc"]
    async with watching(broker.endpoint) as fleet:
        await soon(lambda: len(fleet.bodies) == 3)
        bad = ["{", '{"signal":NaN,"gamma":1}', '{"signal":2,"gamma":1}', " " * 300_000 + "{}"]
        for payload in [*bad, '{"v":9,"signal":0,"gamma":9}']:
            await asyncio.to_thread(mosquitto_pub, broker, "tasks/bad", payload)
        good = '{"signal": 0, "gamma": 9, "params": {"x": 9, "y": 9}, "note": "extra"}'
        mosquitto_pub(broker, "tasks/spill", good)
        await soon(lambda: fleet.robots == dict.fromkeys("abc", "spill"))
        await soon(lambda: all(body.position[1] > 2 for body in fleet.scene.bodies))
        mosquitto_pub(broker, "tasks/spill", "")
        await soon(lambda: fleet.robots == dict.fromkeys("abc"))
    assert all_alive(processes)
    assert all(1 <= agent.output().count("dropped a bad message") < 5 for agent in agents)


async def test_two_fleets_share_a_broker_unseen_by_each_other(broker, processes):
    processes.world(broker)
    processes.world(broker, scenario="monitoring", flags=["--fleet=second"])
    processes.agent(broker, "a")
    processes.start(
        "agent", NASHFLEET_BROKER=broker.url, NASHFLEET_FLEET="second", NASHFLEET_ID="a"
    )
    processes.agent(broker, "b", "--fleet=second")
    async with watching(broker.endpoint) as one, watching(broker.endpoint, "second") as two:
        await soon(lambda: (one.counted_by("a"), two.counted_by("a")) == (1, 2))
        await soon(lambda: one.robots == {"a": "harvest"})
        assert (len(one.store.tasks), len(two.store.tasks)) == (2, 5)
    assert all_alive(processes)


class Visitor:
    """Stands in for a robot that joins and dies, and for a reader of what is retained."""

    def __init__(self, will=None, subscriptions=()):
        self.will, self.subscriptions, self.retained = will, frozenset(subscriptions), set()

    def connect(self, now):
        return self.will

    def receive(self, topic, message, retained, now):
        if message is not None:
            self.retained.add(topic)


async def test_the_store_is_back_at_its_size_after_500_joins_and_deaths(broker, processes):
    processes.world(broker)
    processes.agent(broker, "witness")
    topics = Topics()

    async def visit(number):
        topic = topics.of(RECORD, f"v{number}", "1")
        # Every other one has no Will, as if its socket never closed.
        visitor = Visitor(topic if number % 2 else None, [topic])
        async with Connection(broker.endpoint, topics, visitor, name="v", persist=False) as link:
            link.send([(topic, Record(incarnation=1, seq=1), True)])
            await eventually(lambda: visitor.retained, PATIENCE)
            link.drop()

    async def records():
        reader = Visitor(subscriptions=[topics.of(RECORD)])
        async with Connection(broker.endpoint, topics, reader, name="r", persist=False) as link:
            reader.subscriptions |= {topics.task("barrier")}
            await link.settle()
        return {topic.split("/")[-2] for topic in reader.retained}

    async def tidy():
        return await records() == {"witness"}

    async with watching(broker.endpoint) as fleet:
        await soon(lambda: fleet.robots == {"witness": "harvest"})
        for batch in range(0, 500, 50):
            await asyncio.gather(*map(visit, range(batch, batch + 50)))
        assert len(await records()) > 1
        await eventually(tidy, PATIENCE, interval=0.25)
        assert list(fleet.robots) == ["witness"]
