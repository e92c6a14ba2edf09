"""A queue of 10,000 jobs, served in full by two agent processes on Mosquitto.

Every stop is where the robots stand, so that the queue is measured and not the travel.
"""

import asyncio
import json
import sys
import tempfile
from pathlib import Path

import psutil

from nashfleet.broker.limits import MAX_JOBS
from nashfleet.broker.messages import Config, Job, Rules, Stop
from nashfleet.broker.topics import CONFIG, Topics
from nashfleet.view.status import survey
from report import Row, at_most

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.brokers import Mosquitto
from support.fleet import Processes

BODY = f"--body={Path(__file__).with_name('stamp.py')}:Stamp"


async def serve(folder: Path) -> list[Row]:
    topics, job = Topics(), Job(stops=(Stop(0, 0, "pick"), Stop(0, 0, "drop")))
    reports, peak = [folder / "one", folder / "two"], 0
    with Mosquitto(folder) as broker, Processes(folder) as processes:
        async with survey(broker.endpoint, topics, wait=False) as seen:
            config = Config(rules=Rules(round=0.02, lease=10))
            seen.connection.send([(topics.of(CONFIG), config, True)])
            for start in range(0, MAX_JOBS, 500):
                await seen.post([(topics.job(f"job-{start + n}"), job, True) for n in range(500)])
            agents = [
                processes.agent(broker, path.name, BODY, f"--body-option=report={path}")
                for path in reports
            ]
            while seen.ledger.waiting or seen.ledger.open:
                peak = max(peak, *(psutil.Process(a.pid).memory_info().rss for a in agents))
                await asyncio.sleep(0.5)
            done = sum(entry.progress.state == "done" for entry in seen.ledger.entries.values())
        for agent in agents:
            agent.terminate()
            agent.wait()
    draws, offers = zip(*(json.loads(path.read_text()) for path in reports), strict=True)
    return [
        Row("Jobs done", f"{done} of {MAX_JOBS}"),
        at_most("An agent's peak memory", peak / 1e6, 80, " MB"),
        at_most("The slowest draw, in CPU time", 1e3 * max(draws)[0], 10, " ms"),
        at_most("The slowest choice of offers", 1e3 * max(offers)[0], 10, " ms"),
        Row("Their means", f"{1e3 * max(draws)[1]:.2f} ms; {1e3 * max(offers)[1]:.2f} ms"),
    ]


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        return asyncio.run(serve(Path(folder)))
