"""Being the sender of jobs: publishing them, sending them again, and printing their results."""

import asyncio
import sys
import time
from collections import deque
from collections.abc import AsyncGenerator, Sequence
from contextlib import asynccontextmanager
from typing import TYPE_CHECKING

from ...broker.errors import InputError, LinkError, NashfleetError
from ...broker.jobs.rules import Key
from ...broker.topics import Topics
from ...broker.transport.endpoint import Endpoint
from ...broker.transport.fetch import CUT_SHORT
from ...view.sending import (
    Outgoing,
    cancel_jobs,
    check_room,
    check_unchanged,
    has_ended,
    send_jobs,
    stamp,
)

if TYPE_CHECKING:
    from ...view.fleet.jobs import JobReader, JobStatus
    from ...view.status import Survey

_POLL_SECONDS = 0.1
# A robot that is taken for dead may yet come back with its load, so that verdict is waited out.
_DOUBT_LEASES = 4


def printable(text: str) -> str:
    """Text from a message must not steer the terminal."""
    return text if text.isprintable() else repr(text)


def describe_job(name: str, status: "JobStatus") -> str:
    robots = f" ({', '.join(status['robots'])})" if status["robots"] else ""
    robots += f", says {status['reported_by']}" if "reported_by" in status else ""
    reason = f": {status['reason']}" if "reason" in status else ""
    return printable(f"{name}: {status['state']}{robots}{reason}")


def _unended(jobs: dict[str, "JobStatus"]) -> int:
    return sum(job["state"] in ("waiting", "active") for job in jobs.values())


def _check_whole(seen: "Survey") -> None:
    if seen.cut:
        raise NashfleetError(CUT_SHORT)


class Sender:
    def __init__(self, endpoint: Endpoint, topics: Topics) -> None:
        self._endpoint = endpoint
        self._topics = topics
        self._company_at = time.monotonic()
        self._doubted_since: dict[Key, float] = {}
        self._told: dict[Key, str] = {}

    async def add(self, outgoing: list[Outgoing], wait: bool, again: bool = False) -> bool:
        """Returns False if a job failed. While it runs, it refills a broker that has restarted."""
        unsent, began = deque(sorted(outgoing, key=lambda one: one.at)), time.monotonic()
        pending: dict[Key, Outgoing] = {}
        fine = True
        async with self._survey(lasting=wait or unsent[-1].at > 0) as seen:
            check_room(seen, [one for one in outgoing if not one.at])
            check_unchanged(seen, outgoing)
            if not again and (ended := sum(has_ended(seen, one) for one in outgoing)):
                print(
                    f"{ended} of {len(outgoing)} jobs were done or had failed before, and are not "
                    "done again; add --again to repeat them.",
                    file=sys.stderr,
                )
            connections = seen.connections
            while unsent or (wait and pending):
                due: list[Outgoing] = []
                while unsent and unsent[0].at <= time.monotonic() - began:
                    due.append(unsent.popleft())
                due = stamp(seen, due, again)
                pending |= {one.key: one for one in due}
                if seen.connection.connected and seen.connections != connections:
                    connections, due = seen.connections, list(pending.values())
                await self._send(seen, due, connections)
                if not wait and due:
                    reader = self._read(seen)
                    print(*(describe_job(one.name, reader.one(one.key)) for one in due), sep="\n")
                if wait:
                    fine = self._tell_results(seen, pending) and fine
                await asyncio.sleep(_POLL_SECONDS if unsent or (wait and pending) else 0)
        return fine

    async def listing(self, wait: bool) -> tuple[dict[str, "JobStatus"], bool]:
        """The jobs, and whether any was lost."""
        async with self._survey(lasting=wait) as seen:
            jobs = seen.status()["jobs"]
            connections = seen.connections
            if wait and (left := _unended(jobs)):
                print(f"Waiting for {left} of {len(jobs)} jobs to end.", file=sys.stderr)
            while wait and _unended(jobs):
                await asyncio.sleep(5 * _POLL_SECONDS)
                if seen.connections != connections:
                    await seen.fetch_jobs()
                    connections = seen.connections
                    _check_whole(seen)
                    await seen.hear_everybody()
                jobs = self._read(seen).all()
            reports = (seen.ledger.latest(name) for name in jobs if name not in seen.ledger.jobs)
            return jobs, any(entry and entry.progress.lost for entry in reports)

    async def cancel(self, names: Sequence[str] | None, wait: bool) -> None:
        async with self._survey(lasting=wait) as seen:
            before = seen.status()["jobs"]
            if unknown := [name for name in names or () if name not in before]:
                raise InputError(f"no job is called {unknown[0]!r}; `jobs list` shows them")
            names = names or [*before]
            await cancel_jobs(seen, names)
            jobs = self._read(seen).all()
            while wait and any(jobs[name]["state"] == "active" for name in names if name in jobs):
                await asyncio.sleep(_POLL_SECONDS)
                jobs = self._read(seen).all()
            for name in names:
                status = jobs.get(name)
                if status is None or status["state"] == "active":
                    print(
                        printable(f"{name}: cancelled{', and its robot will stop' * bool(status)}")
                    )
                else:
                    print(describe_job(name, status))

    @asynccontextmanager
    async def _survey(self, lasting: bool) -> AsyncGenerator["Survey"]:
        from ...view.status import survey

        if lasting:
            # It will wait for a broker that goes away, but a mistyped address should fail at once.
            async with survey(self._endpoint, self._topics, wait=False):
                pass
        async with survey(self._endpoint, self._topics, persist=lasting) as seen:
            _check_whole(seen)
            yield seen

    def _read(self, seen: "Survey") -> "JobReader":
        now, store = time.monotonic(), seen.store
        seen.connection.check()
        store.expire(now)
        if store.robots or not seen.connection.connected:
            self._company_at = now
        return seen.jobs(deserted=now > self._company_at + _DOUBT_LEASES * store.config.rules.lease)

    async def _send(self, seen: "Survey", due: Sequence[Outgoing], connections: int) -> None:
        try:
            await send_jobs(seen, due)
        except LinkError:
            # If the link was lost, all go out again on the next connection.
            seen.connection.check()
            if seen.connection.connected and seen.connections == connections:
                raise

    def _tell_results(self, seen: "Survey", pending: dict[Key, Outgoing]) -> bool:
        """Prints and removes those that have ended. Returns False if one of them failed."""
        reader, now, fine = self._read(seen), time.monotonic(), True
        for key in list(pending) if seen.connection.connected else ():
            report = seen.ledger.progress(key)
            if not reader.shows(key) or (report is None and seen.ledger.key_for(key[0]) != key):
                if self._topics.job(key[0]) not in seen.echoes:
                    continue  # It has not been sent yet.
                status: JobStatus = {"state": "failed", "robots": [], "reason": "cancelled"}
            else:
                status = reader.one(key)
            if report is None or not report.presumed:
                self._doubted_since.pop(key, None)
            elif now < self._doubted_since.setdefault(key, now) + _DOUBT_LEASES * (
                seen.store.config.rules.lease
            ):
                continue
            ended, line = status["state"] in ("done", "failed"), describe_job(key[0], status)
            if ended or ("reason" in status and line != self._told.get(key) and len(pending) < 20):
                self._told[key] = line
                print(line, flush=True)
            if ended:
                fine = fine and status["state"] == "done"
                del pending[key]
        return fine
