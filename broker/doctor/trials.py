"""The trials, each of one thing that a fleet needs of its broker."""

import contextlib
import secrets
import statistics
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal

from ..errors import HungUpError, LinkError, RefusedError
from ..limits import MAX_STORED, check_id, is_id
from ..messages import Rules
from ..topics import CHANNELS, RECORD, Topics
from ..transport.endpoint import Endpoint
from ..transport.mosquitto import QUEUE_BYTES, QUEUE_MESSAGES, trial_prefix
from .fetch import MESSAGE, fetch
from .probe import Probe, open_probe

Trial = Literal[
    "connection", "permissions", "round trip", "names", "retained", "fetch", "order", "will"
]
Verdict = Literal["ok", "note", "FAIL"]

_ROUND_TRIPS, _BURST = 5, 20
# A body's default latency: beyond it, what robots hear of each other is too old to steer by.
_SLOW_SECONDS = 0.1


@dataclass(frozen=True)
class Finding:
    trial: Trial
    verdict: Verdict
    text: str


class Examination:
    """Tells `report` each finding as it is made, and stops at one that bars the rest.

    It writes under the id `robot`, or else the user name, as an access list would demand. `tasks`
    are further names that will stand in topics. A `thorough` one also tries what the caller does
    not need yet, and what an agent would find out by itself.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        topics: Topics,
        report: Callable[[Finding], None],
        *,
        robot: str | None = None,
        tasks: Iterable[str] = (),
        thorough: bool = False,
    ) -> None:
        user = endpoint.username or ""
        name = (user if is_id(user) else "doctor") if robot is None else check_id(robot, "robot id")
        self._endpoint = endpoint
        self._topics = topics
        self._report = report
        self._robot = robot
        self._thorough = thorough
        self._dotted = [one for one in (robot or "", topics.fleet, *tasks) if "." in one]
        self._tag = secrets.token_hex(4)
        self._prefix = f"{trial_prefix(topics, name)}{self._tag}/"

    @property
    def _plain(self) -> str:
        return self._prefix + "plain"

    @property
    def _stored(self) -> str:
        """The one retained topic, so that one Will clears up even after a kill."""
        return self._prefix + "stored/message"

    async def run(self) -> None:
        """Raises a LinkError if the broker cannot be reached, or is lost."""
        async with open_probe(self._endpoint) as probe:
            self._find("connection", "ok", f"{self._endpoint.url} takes this login")
            if not await self._try_permissions():
                return
            await probe.follow(self._plain)
            await self._time_round_trip(probe)
            if self._thorough or self._dotted:
                await self._try_dots()
            try:
                await self._try_the_store(probe)
            finally:
                probe.link.post([(self._stored, b"", True)])

    def _find(self, trial: Trial, verdict: Verdict, text: str) -> None:
        self._report(Finding(trial, verdict, text))

    async def _carries(self, topic: str, retain: bool = False) -> bool:
        """Tried on a connection of its own, since a broker may refuse by hanging up."""
        async with open_probe(self._endpoint) as probe:
            with contextlib.suppress(HungUpError, RefusedError):
                await probe.follow(topic)
                probe.link.post([(topic, b"", retain)])
                return await probe.hears(topic, b"")
        async with open_probe(self._endpoint):  # It was a refusal only if the broker still runs.
            return False

    async def _try_permissions(self) -> bool:
        if not await self._carries(self._plain):
            asked, self._prefix = self._prefix, self._prefix.replace(".", "-")
            if asked == self._prefix or not await self._carries(self._plain):
                self._deny(f"write and read {asked.removesuffix(self._tag + '/')}#")
                return False
        elif self._thorough and not await self._try_the_fleets_topics():
            return False
        self._find("permissions", "ok", "what this login writes comes back")
        return True

    async def _try_the_fleets_topics(self) -> bool:
        if self._robot is not None:
            # An empty message on a topic that no connection has had means nothing to a fleet.
            unused = self._topics.of(RECORD, self._robot, f"doctor-{self._tag}")
            if not await self._carries(unused):
                self._deny(f"write and read {self._topics.of(RECORD, self._robot)}")
                return False
        async with open_probe(self._endpoint) as reader:
            try:
                await reader.follow(*(self._topics.of(one) for one in CHANNELS if one.retained))
            except RefusedError as error:
                self._find("permissions", "FAIL", str(error))
                return False
        return True

    def _deny(self, what: str) -> None:
        self._find(
            "permissions",
            "FAIL",
            f"this login may not {what}; under `nashfleet acl`, a robot's id must be its user "
            "name, the list must be for this fleet, and viewer writes nothing",
        )

    async def _time_round_trip(self, probe: Probe) -> None:
        times: list[float] = []
        for _ in range(_ROUND_TRIPS):
            began = time.monotonic()
            if not await probe.echoes(self._plain):
                self._find("round trip", "FAIL", "it loses messages, or holds them for seconds")
                return
            times.append(time.monotonic() - began)
        median = statistics.median(times)
        text = f"{1000 * median:.1f} ms"
        if median > Rules().round:
            self._find("round trip", "FAIL", f"{text} is longer than a default round of the game")
        elif median > _SLOW_SECONDS:
            self._find("round trip", "note", f"{text}: a body's latency must allow for that")
        else:
            self._find("round trip", "ok", text)

    async def _try_dots(self) -> None:
        if await self._carries(self._prefix + "a.b"):
            self._find("names", "ok", "a '.' in an id, a fleet or a task's name gets through")
        elif self._dotted:
            name = self._dotted[0]
            self._find("names", "FAIL", f"it does not carry a '.' in a topic, so rename {name!r}")
        else:
            self._find("names", "note", "ids, fleets and tasks must have no '.' in their names")

    async def _try_the_store(self, probe: Probe) -> None:
        if not await self._carries(self._stored, retain=True):
            self._find(
                "retained",
                "FAIL",
                "it refuses retained messages, which hold the tasks and the robots' records; "
                "in Mosquitto, set `retain_available true`",
            )
            return
        async with contextlib.AsyncExitStack() as stack:
            try:
                mortal = await stack.enter_async_context(open_probe(self._endpoint, self._stored))
            except (HungUpError, RefusedError):
                await probe.link.pinged()
                if probe.link.error is not None:
                    raise
                self._find("will", "FAIL", "it refuses a connection that has a retained Will")
                return
            if await self._try_retained(probe) and self._thorough:
                await self._try_fetch()
            await probe.follow(self._stored)
            await self._try_order(probe)
            await self._try_will(probe, mortal)

    async def _is_served(self, probe: Probe, topic_filter: str) -> bool:
        """Whether a new subscription gets the stored message."""
        probe.heard.clear()
        await probe.follow(topic_filter)
        await probe.echoes(self._plain)
        probe.link.follow([], [topic_filter])
        return any(retained and payload for _, payload, retained in probe.heard)

    async def _try_retained(self, probe: Probe) -> bool:
        probe.link.post([(self._stored, MESSAGE, True)])
        if await probe.eventually(lambda: self._is_served(probe, self._prefix + "stored/+")):
            self._find("retained", "ok", "a subscription with a wildcard gets them")
            return True
        if await probe.eventually(lambda: self._is_served(probe, self._stored)):
            cause = "it sends no retained messages to a subscription with a wildcard"
        else:
            cause = "it keeps no retained messages"
        self._find("retained", "FAIL", f"{cause}, so a newcomer misses the tasks published before")
        return False

    async def _try_fetch(self) -> None:
        arrived = await fetch(self._endpoint, self._stored, self._plain, MAX_STORED)
        if arrived is None:
            self._find("fetch", "note", "not tried, since it does not serve a subscription twice")
        elif arrived < MAX_STORED:
            self._find(
                "fetch",
                "FAIL",
                f"its queue for a client cut a fetch of {MAX_STORED:,} messages short after "
                f"{arrived:,}, so robots may miss jobs and results; in Mosquitto, set "
                f"`max_queued_messages {QUEUE_MESSAGES}` and `max_queued_bytes {QUEUE_BYTES}`",
            )
        else:
            self._find("fetch", "ok", f"all {MAX_STORED:,} messages of a full store arrive")

    async def _try_order(self, probe: Probe) -> None:
        """As a robot writes its record and its state: retained and plain, in one write."""
        burst = [
            (self._plain if n % 2 else self._stored, b"%d" % n, not n % 2) for n in range(_BURST)
        ]
        sent = [payload for _, payload, _ in burst]

        def arrived() -> list[bytes]:
            return [data for _, data, retained in probe.heard if data in sent and not retained]

        async def all_arrived() -> bool:
            return {*arrived()} == {*sent}

        probe.link.post(burst)
        if not await probe.eventually(all_arrived):
            lost = "a retained message" if {*sent[1::2]} <= {*arrived()} else "messages"
            self._find("order", "FAIL", f"it drops {lost} when several come in one write")
        elif arrived() != sent:
            self._find("order", "note", "it reorders messages, so only real-time runs can use it")
        else:
            self._find("order", "ok", "retained and plain messages keep their order")

    async def _try_will(self, probe: Probe, mortal: Probe) -> None:
        async def is_cleared() -> bool:
            return not await self._is_served(probe, self._stored)

        probe.heard.clear()
        mortal.link.abort()
        if not await probe.hears(self._stored, b""):
            self._find("will", "FAIL", "it sends no Will, so the dead count until their lease ends")
            return
        probe.link.follow([], [self._stored])
        if await probe.eventually(is_cleared):
            self._find("will", "ok", "it is sent, and clears its topic")
        else:
            self._find("will", "note", "it is sent, but leaves the dead robot's record stored")


async def examine(endpoint: Endpoint, topics: Topics, robot: str | None) -> list[Finding]:
    """Every trial that can be made. A broker that cannot be reached is a finding too."""
    findings: list[Finding] = []
    try:
        await Examination(endpoint, topics, findings.append, robot=robot, thorough=True).run()
    except LinkError as error:
        what = "lost" if findings else "cannot use"
        findings.append(Finding("connection", "FAIL", f"{what} {endpoint.url}: {error}"))
    return findings
