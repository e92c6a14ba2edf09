"""A job's life cycle in one robot: from the game's choice, through the claim, to the result."""

import math
from itertools import count

from msgspec.structs import replace

from ....broker.causes import Cause
from ....broker.geometry import Point
from ....broker.ledger import Ledger, Listed, is_final, is_open, key_of
from ....broker.messages import Progress, Record, Sense
from ...motion.driver import Driver
from ...progress.reason import Reason
from .claim import Claim
from .errand import ARRIVED, COMMITTED, Errand
from .keeper import Keeper
from .roster import Roster

_SILENT_LEASES = 2
_REPEAT_SECONDS = 1.0


class Runner:
    """Until the robot is `committed`, its `errand` follows whichever job the game gives it."""

    def __init__(self, ledger: Ledger, keeper: Keeper, roster: Roster) -> None:
        self.errand: Errand | None = None
        self.cancelled = False
        self._ledger = ledger
        self._keeper = keeper
        self._roster = roster
        self._serials = count(1)
        self._claim: Claim | None = None
        self._word: Progress | None = None
        self._whole_at = self._repeat_at = -math.inf

    @property
    def committed(self) -> bool:
        return self.errand is not None and self.errand.stage >= COMMITTED

    def follow(self, listed: Listed | None, members: tuple[str, ...]) -> None:
        """The job that the game has given the robot, and who is on their way to it."""
        errand = self.errand
        if listed is None:
            self.errand = None
        elif errand is None or (errand.key, errand.members) != (listed.key, members):
            token = f"{self._roster.incarnation}-{next(self._serials)}"
            self.errand = Errand(listed.key, listed.job, self._roster.robot, members, token)
            self.cancelled = False

    def hear(self, word: Progress, witness: str | None, now: float) -> None:
        """A word that the ledger has taken: from the store, or a `witness`'s answer."""
        errand, roster = self.errand, self._roster
        if witness is not None and self._claim is not None:
            self._claim.hear(witness, word)
        known = self._ledger.progress(key_of(word))
        if known is None:
            return
        own = (known.robots[:1], known.incarnation) == ((roster.robot,), roster.incarnation)
        if errand is not None and errand.key == key_of(known) and errand.stage >= COMMITTED:
            if own and known.presumed and errand.begun:
                self._say("active", now)  # It was taken for dead.
        elif own and not known.begun and known.state != "waiting":
            # A claim that it has withdrawn lives on somewhere.
            self._word = known
            self._say("waiting", now)
        elif errand is not None and errand.stage == ARRIVED:
            its_leaders = (key_of(known), known.robots) == (errand.key, errand.members)
            if its_leaders and known.state == "claimed":
                self._word, self._whole_at, errand.stage = known, now, COMMITTED

    def step(self, sense: Sense, driver: Driver, speed: float, now: float) -> Point | None:
        """Returns where to head."""
        errand = self.errand
        if errand is None:
            return None
        # Others' records matter only to a team, and to those that wait for one.
        records = self._roster.live() if self._ledger.has_teams else {}
        if errand.stage == ARRIVED and errand.members[0] == errand.robot:
            self._open_claim(errand, sense, records, now)
        if errand.stage >= COMMITTED and not errand.begun:
            self._await_start(errand, records, now)
        if self.errand is not errand:
            return None
        goal = errand.advance(sense, records, driver, speed)
        if errand.begun:
            self._conclude(errand, sense.position, records, now)
        elif errand.stage >= COMMITTED:
            errand.reason = Reason(Cause.ACTING, "it is making sure that the job is its own")
        return goal if self.errand is errand else None

    def abandon(self, cause: str, position: Point, now: float) -> None:
        """Before the first action the job waits again; after it, it has failed."""
        if (errand := self.errand) is None:
            return
        if errand.begun:
            where = f"{errand.robot} was at ({position[0]:.2f}, {position[1]:.2f})"
            self._say("failed", now, f"{cause[:200]}; {where}", position)
        elif self._claim is not None:
            self._say("waiting", now)
        self._leave()

    def condemn(self, cause: str, sense: Sense, now: float) -> None:
        """Fail a job that has not begun. That takes a claim, since another robot may be at it."""
        if (errand := self.errand) is not None:
            job, alone = replace(errand.job, team=1), (errand.robot,)
            doomed = Errand(
                errand.key, job, errand.robot, alone, errand.token, ARRIVED, error=cause
            )
            self._open_claim(doomed, sense, self._roster.live(), now)
            if doomed.stage == COMMITTED:
                self.errand = doomed

    def _leave(self) -> None:
        self.errand = self._claim = None

    def _say(
        self, state: str, now: float, reason: str | None = None, position: Point | None = None
    ) -> None:
        assert self._word is not None
        word = replace(self._word, state=state, begun=state != "waiting", presumed=False)
        word = replace(word, reason=reason, position=position or word.position, witnesses=())
        if word.robots[0] == self._roster.robot:
            word = replace(word, serial=next(self._serials))
        self._word = word
        self._keeper.say(word, now)

    def _open_claim(
        self, errand: Errand, sense: Sense, records: dict[str, Record], now: float
    ) -> None:
        listed = self._ledger.jobs.get(errand.name)
        if listed is None or not self._ledger.is_waiting(listed):
            return
        if self._roster.current and errand.all_reached(ARRIVED, records):
            self._word = Progress(
                job=errand.name,
                fingerprint=errand.key[1],
                state="claimed",
                robots=errand.members,
                incarnation=self._roster.incarnation,
                position=sense.position,
            )
            self._claim = Claim(self._word, self._ledger, self._keeper, self._roster, self._serials)
            self._claim.open(now)
            errand.stage, self._whole_at = COMMITTED, now

    def _await_start(self, errand: Errand, records: dict[str, Record], now: float) -> None:
        claim, known = self._claim, self._ledger.progress(errand.key)
        if claim is None:
            # A mate goes by what the store says of its leader's claim.
            if known is None or not is_open(known) or known.robots != errand.members:
                self._leave()
            elif known.state == "active":
                errand.begun, self._word = True, known
            elif self._lost_a_mate(errand, records, now):
                self._leave()
            return
        ready = errand.all_reached(COMMITTED, records)
        stalled = not ready and self._roster.lasted(self._whole_at, _SILENT_LEASES, now)
        if claim.lost or self.cancelled or stalled:
            self.abandon("", (0.0, 0.0), now)
        elif claim.holds(now) and ready:
            errand.begun, self._claim = True, None
            self._say("active", now)
        elif not ready and now >= self._repeat_at:
            self._repeat_at = now + _REPEAT_SECONDS
            self._keeper.repeat(replace(claim.word, witnesses=()))

    def _conclude(
        self, errand: Errand, position: Point, records: dict[str, Record], now: float
    ) -> None:
        known = self._ledger.progress(errand.key)
        if errand.order is not None:
            self._whole_at = now  # An action is never cut short.
        elif known is not None and is_final(known):
            self._leave()
        elif errand.is_complete(records):
            self._say("done", now, position=position)
            self._leave()
        elif errand.error is not None or self.cancelled:
            self.abandon(errand.error or "cancelled after it had begun", position, now)
        elif self._lost_a_mate(errand, records, now):
            self.abandon("a member of its team fell silent or left", position, now)
        elif known is not None and len(errand.members) > 1 and now >= self._repeat_at:
            self._repeat_at = now + _REPEAT_SECONDS
            if not errand.all_reached(COMMITTED + 1, records):
                self._keeper.repeat(known)  # A mate may have missed the start.

    def _lost_a_mate(self, errand: Errand, records: dict[str, Record], now: float) -> bool:
        if errand.all_reached(COMMITTED, records):
            self._whole_at = now
            return False
        return self._roster.lasted(self._whole_at, _SILENT_LEASES, now)
