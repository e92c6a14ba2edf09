"""A queue of 10,000 jobs, served in full by two agents on Mosquitto.

Every stop is where the robots stand, so that the queue is measured and not the travel. One agent is
a process of its own, for its memory. The other runs in this one, where its draws can be timed.
"""

import asyncio
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import psutil
from stamp import Stamp

from nashfleet.agents import run_agent
from nashfleet.agents.chooser import Chooser
from nashfleet.agents.work.jobs.offers import Offers
from nashfleet.broker.limits import MAX_JOBS
from nashfleet.broker.messages import Config, Job, Rules, Stop
from nashfleet.broker.topics import CONFIG, Topics
from nashfleet.view.status import survey
from report import Row, at_least, at_most

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.brokers import Mosquitto
from support.fleet import Processes


def timed(owner: type, method: str) -> list[float]:
    original, times = getattr(owner, method), list[float]()

    def call(*arguments: object) -> object:
        began = time.thread_time()
        result = original(*arguments)
        times.append(time.thread_time() - began)
        return result

    setattr(owner, method, call)
    return times


async def serve(folder: Path) -> list[Row]:
    draws, refreshes = timed(Chooser, "play"), timed(Offers, "refresh")
    topics, job = Topics(), Job(stops=(Stop(0, 0, "pick"), Stop(0, 0, "drop")))
    with Mosquitto(folder) as broker, Processes(folder) as processes:
        async with survey(broker.endpoint, topics, wait=False) as seen:
            config = Config(rules=Rules(round=0.02, lease=10))
            seen.connection.send([(topics.of(CONFIG), config, True)])
            for start in range(0, MAX_JOBS, 500):
                await seen.post([(topics.job(f"job-{start + n}"), job, True) for n in range(500)])
            body = f"--body={Path(__file__).with_name('stamp.py')}:Stamp"
            agent, peak = psutil.Process(processes.agent(broker, "measured", body).pid), 0
            here = asyncio.create_task(run_agent(Stamp(), broker.url, robot_id="timed"))
            while seen.ledger.waiting or seen.ledger.open:
                peak = max(peak, agent.memory_info().rss)
                await asyncio.sleep(0.5)
            here.cancel()
            done = sum(entry.progress.state == "done" for entry in seen.ledger.entries.values())
    return [
        at_least("Jobs done", done, MAX_JOBS, ""),
        at_most("An agent's peak memory", peak / 1e6, 80, " MB"),
        at_most("The slowest draw, in CPU time", 1e3 * max(draws), 10, " ms"),
        at_most("The slowest choice of offers", 1e3 * max(refreshes), 10, " ms"),
        Row("Their medians", f"{1e3 * median(draws):.2f} ms; {1e3 * median(refreshes):.2f} ms"),
    ]


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        return asyncio.run(serve(Path(folder)))
