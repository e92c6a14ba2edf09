"""Jobs on a Dask cluster. Dask is an optional extra."""

import asyncio
import logging
import os
from collections.abc import Callable, Generator, Iterable
from contextlib import contextmanager
from importlib import import_module
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any

import structlog

from ...broker.errors import InputError, LinkError
from .workers import POLL_SECONDS, WORKER_DIED, Job, Outcome, attempt, describe, interrupts_held

CONNECT_SECONDS = 10


def map_on_dask(
    work: Callable[[Job], Outcome], jobs: Iterable[Job], address: str, workers: int
) -> Generator[tuple[int, Outcome | str], None, None]:
    """`address` is a scheduler's, or "local" for a cluster of `workers` processes made here."""
    try:
        distributed: Any = import_module("distributed")
    except ImportError:
        raise InputError("--dask needs Dask: pip install 'nashfleet[dask]'") from None
    # Dask logs tracebacks for a lost connection, which is reported here in one line.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    local = address == "local"
    parent = os.getpid() if local else None
    waiting = enumerate(jobs)
    running: dict[Any, int] = {}
    ended: SimpleQueue[Any] = SimpleQueue()
    with _local(distributed, workers) if local else _remote(distributed, address) as client:
        while True:
            # Asked each time, since a cluster may grow. One job waits even on an empty cluster,
            # which tells an adaptive one to start.
            room = max(1, _count_threads(client, address)) - len(running)
            for index, job in islice(waiting, max(0, room)):
                future = client.submit(attempt, work, job, parent, pure=False)
                running[future] = index
                future.add_done_callback(ended.put)
            if not running:
                return
            try:
                future = ended.get(timeout=POLL_SECONDS)
            except Empty:
                continue
            try:
                outcome = future.result()
            except distributed.KilledWorker:
                outcome = WORKER_DIED
            except Exception as error:
                _count_threads(client, address)
                outcome = describe(error)
            yield running.pop(future), outcome


def _count_threads(client: Any, address: str) -> int:
    try:
        if client.status == "running":
            return sum(client.nthreads().values())
    except OSError:
        pass
    raise LinkError(f"the connection to the Dask scheduler at {address} was lost")


@contextmanager
def _remote(distributed: Any, address: str) -> Generator[Any, None, None]:
    try:
        # A client that is given a malformed address hangs when it is collected.
        distributed.comm.get_address_host_port(address)
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(f"--dask {address!r}: {error}; give tcp://HOST:PORT or local") from None
    except OSError:
        raise LinkError(f"no Dask scheduler answers at {address}") from None
    with client:
        if not _count_threads(client, address):
            structlog.get_logger().warning("the Dask cluster has no workers yet; waiting for one")
        yield client


@contextmanager
def _local(distributed: Any, workers: int) -> Generator[Any, None, None]:
    # Workers start from the cluster's own thread, which keeps the mask that it is born with.
    with interrupts_held():
        cluster = distributed.LocalCluster(
            n_workers=0,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        )

    async def stop_workers() -> None:
        """Left alone, Dask waits seconds for the runs in progress."""
        nannies = list(cluster.workers.values())
        await asyncio.gather(*(n.close(timeout=0.2) for n in nannies), return_exceptions=True)
        for nanny in nannies:
            # Before Dask 2026.11, a close that timed out would make the next one wait for ever.
            if nanny.status is distributed.Status.closing:
                nanny.status = distributed.Status.running
                await nanny.close()

    with cluster:
        try:
            with distributed.Client(cluster, set_as_default=False) as client:
                cluster.scale(workers)
                client.wait_for_workers(workers)
                yield client
        finally:
            cluster.sync(stop_workers)
