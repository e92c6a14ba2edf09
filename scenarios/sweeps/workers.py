"""Where a sweep's jobs run: in processes on this machine, or on a Dask cluster.

Both keep one job in flight for each worker, and yield (index, outcome) as jobs end. The outcome
of a job that raised, or whose worker died, is a line of text.
"""

import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager
from functools import cache
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

import joblib
from joblib.externals.loky import ProcessPoolExecutor

from ...broker.errors import NashfleetError
from ...broker.logs import configure_logs

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")

POLL_SECONDS = 0.25
WORKER_DIED = "its worker process died, as after a crash or for lack of memory"
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def count_cores() -> int:
    """The cores that this process may use, which in a container are fewer than the machine's."""
    return joblib.cpu_count()


def map_on_cores(
    work: Callable[[Job], Outcome], jobs: Iterable[Job], workers: int
) -> Generator[tuple[int, Outcome | str], None, None]:
    # A death breaks a whole pool. With a pool for each worker, it costs only the job to blame.
    pools: list[Any] = []
    running: dict[Future[Outcome | str], tuple[int, Any]] = {}
    # Not `concurrent.futures.wait`: Ctrl-C can leave it holding a lock that the pool needs.
    ended: SimpleQueue[Future[Outcome | str]] = SimpleQueue()
    waiting = enumerate(jobs)

    def submit(pool: Any, index: int, job: Job) -> None:
        future = pool.submit(attempt, work, job, os.getpid())
        running[future] = index, pool
        future.add_done_callback(ended.put)

    def start_next(pool: Any = None) -> None:
        if (numbered := next(waiting, None)) is None:
            return
        with interrupts_held():
            if pool is not None:
                try:
                    submit(pool, *numbered)
                    return
                except BrokenExecutor:
                    pools.remove(pool)
                    pool.shutdown(kill_workers=True)
            pools.append(ProcessPoolExecutor(max_workers=1, env=ONE_THREAD))
            submit(pools[-1], *numbered)

    try:
        for _ in range(workers):
            start_next()
        while running:
            try:
                # The timeout lets Ctrl-C through where a wait cannot be interrupted.
                future = ended.get(timeout=POLL_SECONDS)
            except Empty:
                continue
            index, pool = running.pop(future)
            start_next(pool)
            try:
                outcome = future.result()
            except BrokenExecutor:
                outcome = WORKER_DIED
            except Exception as error:
                outcome = describe(error)
            yield index, outcome
    finally:
        with interrupts_held():
            # loky's own thread crashes if its pool is killed before it has passed a job on.
            deadline = time.monotonic() + 1
            while time.monotonic() < deadline and not all(f.running() or f.done() for f in running):
                time.sleep(0.005)
            for pool in pools:
                pool.shutdown(kill_workers=True)


def attempt(work: Callable[[Job], Outcome], job: Job, parent: int | None) -> Outcome | str:
    """Do one job in a worker. `parent` is the sweep's process, if the worker is its child."""
    _prepare_worker(parent)
    try:
        return work(job)
    except (Exception, SystemExit) as error:
        return describe(error)


def describe(error: BaseException) -> str:
    text = " ".join(str(error).split())[:500]
    return text if isinstance(error, NashfleetError) else f"{type(error).__name__}: {text}"


@cache
def _prepare_worker(parent: int | None) -> None:
    configure_logs("error", False)
    if parent is None:
        return
    # A plug-in's print must not land in the sweep's JSON.
    os.dup2(2, 1)
    threading.Thread(target=_die_with, args=(parent,), daemon=True).start()


def _die_with(parent: int) -> None:
    """A sweep that is killed cannot stop its workers, so they watch it."""
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


@contextmanager
def interrupts_held() -> Generator[None, None, None]:
    """Put off Ctrl-C. Processes started meanwhile never hear it, and so print no traceback."""
    if os.name != "posix":
        yield
        return
    _start_trackers()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@cache
def _start_trackers() -> None:
    """Starting these unblocks Ctrl-C, so it must not be left to the first worker's start."""
    from multiprocessing import resource_tracker

    from joblib.externals.loky.backend import resource_tracker as loky_tracker

    resource_tracker.ensure_running()
    loky_tracker.ensure_running()
