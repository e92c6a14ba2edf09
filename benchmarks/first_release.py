"""The colony's CPU time in memory, beside that of the first release. It needs git's history.

Each version has a process of its own. They take turns, so that both meet the same noise, and each
seed counts with its best time.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

from report import Row, at_most

RELEASE, SEEDS, ROUNDS = "db6b196", range(1, 9), 3
WORKER = """
import sys, time
from nashfleet.broker.logs import configure_logs
from nashfleet.scenarios import load_scenario, run_scenario
configure_logs("error")
for seed in sys.stdin:
    began = time.process_time()
    run_scenario(load_scenario("colony"), int(seed))
    print(time.process_time() - began, flush=True)
"""


def start(environment: dict[str, str]) -> subprocess.Popen[str]:
    pipe, command = subprocess.PIPE, [sys.executable, "-c", WORKER]
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=environment)


def seconds(worker: subprocess.Popen[str], seed: int) -> float:
    assert worker.stdin is not None and worker.stdout is not None
    print(seed, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def measure() -> Iterator[Row]:
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=Path(__file__).parents[1])
    ours = theirs = 0.0
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(Path(folder, "nashfleet"), filter="data")
        with start({**os.environ}) as new, start({**os.environ, "PYTHONPATH": folder}) as old:
            for seed in SEEDS:
                pairs = [(seconds(new, seed), seconds(old, seed)) for _ in range(ROUNDS)]
                ours += min(pair[0] for pair in pairs)
                theirs += min(pair[1] for pair in pairs)
    yield Row(f"colony, {len(SEEDS)} seeds", f"{ours:.1f} s; {RELEASE} {theirs:.1f} s")
    yield at_most(f"colony, against {RELEASE}", ours / theirs, 1.15, "x")
