"""Making, sending and cancelling jobs, for the `jobs` command and for the page."""

import secrets
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import msgspec

from ..broker.errors import InputError
from ..broker.ledger import Key, fingerprint, is_refusal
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


async def send_jobs(seen: "Survey", outgoing: Sequence[Outgoing]) -> None:
    for start in range(0, len(outgoing), _BATCH):
        posts: list[Post] = []
        for one in outgoing[start : start + _BATCH]:
            topic, word = seen.topics.job(one.name), seen.ledger.progress(one.key)
            if word is not None and is_refusal(word):
                await seen.post([(topic, None, True)])
            posts.append((topic, one.job, True))
        await seen.post(posts)


async def cancel_jobs(seen: "Survey", names: Sequence[str]) -> None:
    for start in range(0, len(names), _BATCH):
        await seen.post([(seen.topics.job(name), None, True) for name in names[start:][:_BATCH]])
