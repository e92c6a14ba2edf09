"""What makes two jobs the same, what a report on one means, and which of two reports counts."""

import zlib
from typing import TypeAlias

import msgspec

from ..messages import Job, Progress

# A job's name and the fingerprint of its stops: with other stops, it is another job.
Key: TypeAlias = tuple[str, int]


def fingerprint(job: Job) -> int:
    stops = [(float(stop.x), float(stop.y), stop.action) for stop in job.stops]
    return zlib.crc32(msgspec.json.encode(stops)) + 1


def key_of(progress: Progress) -> Key:
    return progress.job, progress.fingerprint


def is_open(progress: Progress) -> bool:
    return progress.state in ("claimed", "active")


def is_final(progress: Progress) -> bool:
    """Whether its own robots have given their last report."""
    return progress.begun and not progress.presumed and not is_open(progress)


def is_refusal(progress: Progress) -> bool:
    return progress.state == "failed" and not progress.robots


def is_result(progress: Progress) -> bool:
    """Whether robots took the job, and it has ended."""
    return progress.state in ("done", "failed") and bool(progress.robots)


def is_same_work(one: Job, other: Job) -> bool:
    return (one.stops, one.robot, one.team) == (other.stops, other.robot, other.team)


def supersedes(new: Progress, old: Progress) -> bool:
    """A later sending wins, then an owner's later report, and else the one that went further."""
    if new.sending != old.sending:
        return new.sending > old.sending
    same_owner = (new.robots[:1], new.incarnation) == (old.robots[:1], old.incarnation)
    if same_owner and new.robots and not (is_final(new) or is_final(old)):
        return (new.serial, new.presumed, new.cleared) > (old.serial, old.presumed, old.cleared)
    if new.state == old.state == "waiting" and not (new.lost and old.lost):
        return new.number > old.number
    return (_weight(new), new.cleared) > (_weight(old), old.cleared)


def _weight(progress: Progress) -> int:
    if is_final(progress):
        return 5 if progress.state == "done" else 4
    if progress.begun:
        return 3
    return 2 if is_refusal(progress) else int(progress.state != "waiting")
