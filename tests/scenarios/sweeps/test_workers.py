import os
import signal
import socket
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest
from distributed import LocalCluster

from nashfleet.broker.errors import InputError, LinkError
from nashfleet.scenarios.sweeps import cluster as sweep_dask
from nashfleet.scenarios.sweeps.cluster import map_on_dask
from nashfleet.scenarios.sweeps.workers import WORKER_DIED, map_on_cores

# One job ends at once, and the others keep both workers busy for ever.
ENDLESS = """
import sys
from nashfleet.scenarios.sweeps.cluster import map_on_dask
from nashfleet.scenarios.sweeps.workers import map_on_cores

def work(job):
    while job:
        pass

jobs, dask = range(9), sys.argv[1] == "dask"
ended = map_on_dask(work, jobs, "local", 2) if dask else map_on_cores(work, jobs, 2)
try:
    for _ in ended:
        print("busy", flush=True)
except KeyboardInterrupt:
    ended.close()
    sys.exit(130)
"""


@pytest.fixture
def work():
    """Local, so that it reaches the workers by value."""

    def work(job):
        if job == "raise":
            raise KeyError("lost")
        if job == "die":
            os._exit(1)
        print("chatter")
        return job * 2

    return work


@pytest.mark.parametrize("backend", ["cores", pytest.param("dask", marks=pytest.mark.slow)])
def test_a_job_that_raises_or_dies_costs_only_itself(work, backend, capfd):
    jobs = [1, "die", 2, "raise", 3]
    ended = (
        map_on_cores(work, jobs, 2) if backend == "cores" else map_on_dask(work, jobs, "local", 2)
    )
    assert sorted(ended) == [(0, 2), (1, WORKER_DIED), (2, 4), (3, "KeyError: 'lost'"), (4, 6)]
    assert capfd.readouterr().out == ""


@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
def test_stopping_just_after_a_result_is_quiet():
    ended = map_on_cores(abs, range(9), 1)
    assert next(ended) == (0, 0)
    ended.close()


def test_a_running_cluster_is_used_and_left_running():
    with LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        for _ in range(2):
            ended = map_on_dask(abs, [-1, -2], cluster.scheduler_address, 1)
            assert dict(ended) == {0: 1, 1: 2}


@pytest.mark.parametrize("address", ["", "locl", "http://127.0.0.1:1"])
def test_a_malformed_address_is_refused(address):
    with pytest.raises(InputError, match="HOST:PORT"):
        list(map_on_dask(abs, [1], address, 1))


def test_a_missing_scheduler_is_named(monkeypatch):
    monkeypatch.setattr(sweep_dask, "CONNECT_SECONDS", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(LinkError, match=address):
            list(map_on_dask(abs, [1], address, 1))


@pytest.mark.parametrize(("backend", "end"), [("cores", "^C"), ("dask", "^C"), ("cores", "kill")])
def test_an_ended_sweep_leaves_nothing_running(backend, end):
    with subprocess.Popen(
        [sys.executable, "-c", ENDLESS, backend],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as sweep:
        try:
            assert sweep.stdout.readline() == "busy\n"
            assert len(psutil.Process(sweep.pid).children()) >= 2
            if end == "kill":
                sweep.kill()
            else:
                os.killpg(sweep.pid, signal.SIGINT)
            # Every worker holds this pipe, so it closes only when the last of them has gone.
            _, errors = sweep.communicate(timeout=20)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(sweep.pid, signal.SIGKILL)
    assert end == "kill" or (sweep.returncode, errors) == (130, "")
