"""Making, sending and cancelling jobs, for the `jobs` command and for the page."""

import secrets
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import msgspec
from msgspec.structs import replace

from ..broker.errors import InputError
from ..broker.jobs.rules import Key, fingerprint, is_refusal, is_result, is_same_work
from ..broker.limits import MAX_JOBS, MAX_TASK_NAME
from ..broker.messages import Job
from ..broker.node import Post

if TYPE_CHECKING:
    from .status import Survey

_BATCH = 500


class Outgoing(NamedTuple):
    """`at` is in seconds from the start of the command."""

    at: float
    name: str
    job: Job

    @property
    def key(self) -> Key:
        return self.name, fingerprint(self.job)


def make_job(name: str | None, stops: list[dict[str, Any]], **fields: object) -> Outgoing:
    """With no `name`, one is made up."""
    name = f"job-{secrets.token_hex(3)}" if name is None else name
    if not 0 < len(name) <= MAX_TASK_NAME or name != name.encode(errors="replace").decode():
        raise InputError(f"a job's name must be text of 1 to {MAX_TASK_NAME} characters")
    try:
        return Outgoing(0.0, name, msgspec.convert({"stops": stops, **fields}, Job))
    except msgspec.ValidationError as error:
        raise InputError(f"the job is not valid: {error}") from None


def check_room(seen: "Survey", outgoing: Sequence[Outgoing]) -> None:
    ledger = seen.ledger
    new = sum(one.name not in ledger.jobs and one.key not in ledger.entries for one in outgoing)
    if (held := ledger.waiting + len(ledger.open)) + new > MAX_JOBS:
        raise InputError(
            f"{new} more jobs would pass the limit of {MAX_JOBS}, since {held} have not ended; "
            "none was sent"
        )


def check_unchanged(seen: "Survey", outgoing: Sequence[Outgoing]) -> None:
    """A job that has begun cannot be changed."""
    ledger = seen.ledger
    for one in outgoing:
        listed, rival = ledger.jobs.get(one.name), ledger.rival(one.key)
        if listed is not None and listed.key == one.key and not is_same_work(listed.job, one.job):
            rival = ledger.progress(one.key) if one.key in ledger.open else None
        if listed is not None and rival is not None and rival.begun:
            raise InputError(
                f"{one.name!r} has begun, so it cannot be changed; cancel it first, or use another "
                "name; no job was sent"
            )


def has_ended(seen: "Survey", one: Outgoing) -> bool:
    """Whether sending it would change nothing, since this very job has a result."""
    entry = seen.ledger.entries.get(one.key)
    if entry is None or not is_result(entry.progress):
        return False
    return entry.progress.sending >= max(seen.ledger.next_sending(one.key), one.job.sending)


def stamp(seen: "Survey", outgoing: Sequence[Outgoing], again: bool = False) -> list[Outgoing]:
    """Give each its time and its sending. With `again`, those that have ended get a new one."""
    ledger, now, stamped = seen.ledger, time.time(), list[Outgoing]()
    for place, one in enumerate(outgoing):
        listed, report, ended = (
            ledger.jobs.get(one.name),
            ledger.progress(one.key),
            has_ended(seen, one),
        )
        sending = ledger.next_sending(one.key) + (again and ended)
        sent = None
        if report is not None and report.sending == sending:
            sent = report.sent
        if listed is not None and listed.key == one.key and listed.job.sending == sending:
            sent = listed.job.sent
        # A microsecond apart, so that a robot's own jobs keep their order.
        job = replace(one.job, sent=sent or round(now + place / 1e6, 6), sending=sending)
        stamped.append(one._replace(job=job))
    return stamped


async def send_jobs(seen: "Survey", outgoing: Sequence[Outgoing]) -> None:
    for start in range(0, len(outgoing), _BATCH):
        posts: list[Post] = []
        for one in outgoing[start : start + _BATCH]:
            topic, report = seen.topics.job(one.name), seen.ledger.progress(one.key)
            if report is not None and is_refusal(report):
                await seen.post([(topic, None, True)])
            posts.append((topic, one.job, True))
        await seen.post(posts)


async def cancel_jobs(seen: "Survey", names: Sequence[str]) -> None:
    for start in range(0, len(names), _BATCH):
        await seen.post([(seen.topics.job(name), None, True) for name in names[start:][:_BATCH]])
