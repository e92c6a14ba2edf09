"""What a robot tells the store about the job that it is on."""

from typing import Literal

from msgspec.structs import replace

from ....broker.geometry import Point
from ....broker.jobs.ledger import CHANGE_REFUSED, Listed
from ....broker.jobs.rules import is_same_work
from ....broker.messages import Progress
from ...fleet.view import Fleet
from .hindrances import as_text
from .load import LoadTracker
from .reports import Reports


class OwnReport:
    """`last` is the report that the robot stands by, from the claim on.

    The job is `cancelled` once its sender has taken it back. `token` names the job's load.
    """

    def __init__(self, listed: Listed, fleet: Fleet, reports: Reports, load: LoadTracker) -> None:
        self.last: Progress | None = None
        self.cancelled = False
        self.token = reports.token()
        self._key, self._job = listed.key, listed.job
        self._fleet, self._reports, self._load = fleet, reports, load

    def new(self, state: Literal["waiting", "claimed"], position: Point) -> Progress:
        return Progress(
            job=self._key[0],
            fingerprint=self._key[1],
            state=state,
            robots=(self._fleet.robot,),
            incarnation=self._fleet.membership.record.incarnation,
            position=position,
            sending=self._fleet.ledger.next_sending(self._key),
            sent=self._job.sent,
        )

    def say(
        self, state: str, now: float, reason: str | None = None, position: Point | None = None
    ) -> None:
        assert self.last is not None
        report = replace(self.last, state=state, position=position or self.last.position)
        if state != "waiting":
            change, time, goes_on = self._change(), self._fleet.host.wall_clock(), state == "active"
            load = self._load
            report = replace(
                report,
                begun=True,
                reason=reason or (CHANGE_REFUSED if change else report.reason),
                refuses=change or report.refuses,
                cleared=self.cancelled and not goes_on,
                load=load.expected(self._key[0], self._job, self.token) if goes_on else load.picked,
                started=report.started or time,
                ended=None if goes_on else time,
            )
        self.last = self._reports.say(report, now)

    def fail(self, cause: str, position: Point, now: float) -> None:
        where = f"{self._fleet.robot} was at {as_text(position)}"
        self.say("failed", now, f"{cause[:200]}; {where}", position)

    def follow_the_sender(self, leads: bool, now: float) -> None:
        """After the start: refuse a change, and tell the store whether the body senses its load."""
        report, listed = self.last, self._fleet.ledger.jobs.get(self._key[0])
        assert report is not None
        if listed is not None and listed.key == self._key and listed.job.sending > report.sending:
            self.cancelled = True  # It has been cleared and sent anew.
        load = self._load.picked
        learned = load is not None and load.sensed and not (report.load and report.load.sensed)
        if leads and (learned or self._change() not in (None, report.refuses)):
            self.say("active", now)

    def _change(self) -> int | None:
        """The fingerprint of the job in the store, if its sender has made it other work."""
        listed = self._fleet.ledger.jobs.get(self._key[0])
        if listed is None or self.cancelled or is_same_work(listed.job, self._job):
            return None
        return listed.key[1]
