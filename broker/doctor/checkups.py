"""The trials as agents, worlds and readers make them, so that no fleet fails without a word."""

import asyncio
import contextlib
from collections.abc import AsyncGenerator, Iterable

import structlog

from ..errors import LinkError, NashfleetError, RefusedError
from ..topics import Topics
from ..transport.endpoint import Endpoint
from .trials import Examination, Finding

_RETRY_SECONDS = 2.0


def _is_flaw(finding: Finding) -> bool:
    # An access list may allow all that a fleet needs, and leave out the topics of the trials.
    return finding.verdict == "FAIL" and finding.trial != "permissions"


def _warn(endpoint: Endpoint, finding: Finding) -> None:
    structlog.get_logger().warning("the broker is unfit", broker=endpoint.url, cause=finding.text)


@contextlib.asynccontextmanager
async def checking_broker(
    endpoint: Endpoint, topics: Topics, robot: str | None = None, tasks: Iterable[str] = ()
) -> AsyncGenerator[None]:
    """Examines the broker once, in the background, and logs each flaw. It waits for the broker."""
    told, names = set[Finding](), [*tasks]

    def report(finding: Finding) -> None:
        if _is_flaw(finding) and finding not in told:
            told.add(finding)
            _warn(endpoint, finding)

    async def persist() -> None:
        # The caller's own connection reports whatever keeps this one out.
        with contextlib.suppress(NashfleetError):
            while True:
                try:
                    return await Examination(
                        endpoint, topics, report, robot=robot, tasks=names
                    ).run()
                except LinkError as error:
                    if isinstance(error, RefusedError):
                        raise
                await asyncio.sleep(_RETRY_SECONDS)

    task = asyncio.create_task(persist(), name="checkup of the broker")
    try:
        yield
    finally:
        task.cancel()
        await asyncio.wait([task])


async def check_store(endpoint: Endpoint, topics: Topics, tasks: Iterable[str] = ()) -> None:
    """Raises if a look at the store would be wrong on this broker, and logs its other flaws."""

    def report(finding: Finding) -> None:
        if _is_flaw(finding) and finding.trial in ("retained", "names"):
            raise NashfleetError(f"the broker at {endpoint.url} is unfit: {finding.text}")
        if _is_flaw(finding):
            _warn(endpoint, finding)

    with contextlib.suppress(LinkError):  # As above.
        await Examination(endpoint, topics, report, tasks=tasks).run()
