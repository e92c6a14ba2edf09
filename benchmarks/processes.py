"""Fleets of real processes: what they cost, and how soon they react. It needs Mosquitto."""

import asyncio
import json
import signal
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

import psutil

from nashfleet.broker.logs import configure_logs
from nashfleet.broker.messages import Record
from nashfleet.broker.topics import RECORD, Topics
from nashfleet.broker.transport.connection import Connection
from report import Row, at_least, at_most

# The tests' own ways to start brokers and commands.
sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.brokers import Amqtt, BrokerProcess, Mosquitto
from support.fleet import Processes, status, watching
from support.waiting import eventually, until

WINDOW, TRIALS = 20.0, 3


async def seconds_until(condition: Callable[[], object]) -> float:
    began = time.monotonic()
    await eventually(condition, 120)
    return time.monotonic() - began


async def reactions(broker: BrokerProcess, processes: Processes) -> list[Row]:
    """The worst of a few trials, as another agent counts them."""
    processes.world(broker)
    processes.agent(broker, "witness")
    worst: dict[tuple[str, float], float] = {}

    def note(name: str, limit: float, seconds: float) -> None:
        worst[name, limit] = max(seconds, worst.get((name, limit), 0))

    async with watching(broker.endpoint) as fleet:

        async def counts(robots: int) -> float:
            return await seconds_until(lambda: fleet.counted_by("witness") == robots)

        await counts(1)
        for trial in range(TRIALS):
            for how in (signal.SIGTERM, signal.SIGKILL):
                name, began = f"r{trial}-{how}", time.monotonic()
                agent = processes.agent(broker, name)
                while name not in (await asyncio.to_thread(status, broker))["robots"]:
                    pass
                note("started until in `status`", 3, time.monotonic() - began)
                await counts(2)
                if how == signal.SIGKILL:
                    agent.send_signal(signal.SIGSTOP)
                    note("SIGSTOP until counted out", 3, await counts(1))
                    agent.send_signal(signal.SIGCONT)
                    note("SIGCONT until counted again", 3, await counts(2))
                agent.send_signal(how)
                note(f"{how.name} until counted out", 1, await counts(1))
            broker.kill()
            await eventually(lambda: not fleet.robots and not fleet.store.tasks)
            await asyncio.to_thread(broker.start)
            whole = await seconds_until(lambda: fleet.robots and len(fleet.store.tasks) == 2)
            note("empty broker until the store is whole", 5, whole)
    return [at_most(f"{broker.name}: {n}", s, limit, " s") for (n, limit), s in worst.items()]


class Listener:
    """Counts messages by channel."""

    def __init__(self, *filters: str) -> None:
        self.subscriptions, self.heard = frozenset(filters), Counter[str]()

    def connect(self, now: float) -> None:
        return None

    def receive(self, topic: str, *_: object) -> None:
        self.heard[topic.split("/")[3]] += 1


async def load(broker: BrokerProcess, processes: Processes, robots: int) -> list[Row]:
    """The plain colony, which has work for about a dozen. Idle robots cost the most."""
    topics = Topics()
    agents = [processes.agent(broker, f"r{number}") for number in range(robots)]
    async with watching(broker.endpoint) as fleet:
        await eventually(lambda: len(fleet.robots) == robots, 300)
        world = processes.world(broker, f"duration={2 * WINDOW}", flags=["--json"])
        await eventually(lambda: fleet.scene.time > WINDOW / 2, 60)
        followers = sum(state.census is not None for state in fleet.states.values())
    usage, listener = [psutil.Process(agent.pid) for agent in agents], Listener(topics.prefix + "#")
    async with Connection(broker.endpoint, topics, listener, name="count", persist=False):
        before = [sum(process.cpu_times()[:2]) for process in usage]
        await asyncio.sleep(WINDOW)
        after = [sum(process.cpu_times()[:2]) for process in usage]
    memory = max(process.memory_info().rss for process in usage) / 1e6
    await asyncio.to_thread(world.wait)
    result = json.loads(next(line for line in world.output().splitlines() if line[0] == "{"))
    rate = Counter({channel: count / WINDOW for channel, count in listener.heard.items()})
    sent = (rate["robots"] + rate["state"] + rate["command"]) / robots
    # A robot gets its own sensing, the tasks, and all records or only its own.
    records = rate["robots"] * (followers + (robots - followers) / robots) / robots
    received = rate["sense"] / robots + rate["tasks"] + rate["config"] + records
    cpu = max(new - old for old, new in zip(before, after, strict=True)) / WINDOW
    pace = result["sim_seconds"] / result["wall_seconds"]
    return [
        at_most(f"{robots} agents: memory of the largest", memory, 60, " MB"),
        at_most(f"{robots} agents: CPU of the busiest", 100 * cpu, 5, "%"),
        at_least(f"{robots} agents: deadlines met", 100 * result["deadlines_met"], 95, "%"),
        Row(f"{robots} agents: pace, violations", f"{pace:.3f}x, {len(result['violations'])}"),
        Row(f"{robots} agents: messages a second, each", f"{sent:.0f} out, {received:.0f} in"),
    ]


async def churn(broker: BrokerProcess, processes: Processes) -> list[Row]:
    """Robots that join and die are stood in for by their records and the clearing of those."""
    processes.world(broker)
    witness, topics = psutil.Process(processes.agent(broker, "witness").pid), Topics()
    async with (
        watching(broker.endpoint) as fleet,
        Connection(broker.endpoint, topics, Listener(), name="churn", persist=False) as link,
    ):
        await eventually(lambda: fleet.robots == {"witness": "harvest"}, 60)
        before = witness.memory_info().rss
        for number in range(500):
            topic = topics.of(RECORD, f"v{number}", "1")
            link.send([(topic, Record(incarnation=1, seq=1), True)])
            await asyncio.sleep(0.02)
            link.send([(topic, None, True)])
        await asyncio.sleep(7)
    growth = (witness.memory_info().rss - before) / 1e6
    return [Row("an agent's growth over 500 joins and deaths", f"{growth:.2f} MB")]


def interrupt_seconds(processes: Processes, flag: str) -> float:
    run = processes.start("run", "colony", "--set=events.0.at=1", "--set=duration=1e5", flag)
    until(lambda: "added to cargo" in run.output(), 60)
    began = time.monotonic()
    run.send_signal(signal.SIGINT)
    run.wait()
    return time.monotonic() - began


def measure() -> Iterator[Row]:
    configure_logs("error")
    trials = [(Amqtt, reactions), (Mosquitto, reactions), (Mosquitto, churn)]
    trials += [(Mosquitto, lambda b, p, n=robots: load(b, p, n)) for robots in (12, 50, 100)]
    with tempfile.TemporaryDirectory() as folder:
        for kind, trial in trials:
            with kind(Path(folder)) as broker, Processes(Path(folder)) as processes:
                yield from asyncio.run(trial(broker, processes))
        with Processes(Path(folder)) as processes:
            flags = ("--transport=mqtt", "--transport=memory", "--processes", "--view")
            slowest = max(interrupt_seconds(processes, flag) for flag in flags)
            yield at_most("Ctrl-C until a run has ended", slowest, 2, " s")
