"""What the link faults now in force do to each message, in virtual and in real time alike."""

import random
from collections.abc import Collection

from ...broker.topics import COMMAND, SENSE, STATE, Topics
from .kinds import Delay, Duplicate, LinkFault, Loss, Partition, Reorder

_AT_ONCE = [0.0]


class LinkFaults:
    """The checks read robots' states, so no fault touches those unless `hits_states`."""

    def __init__(self, topics: Topics, seed: int, speed: float = 1.0) -> None:
        self.hits_states = False
        self._faults: list[tuple[LinkFault, Collection[str] | None]] = []
        self._by_lane: dict[tuple[str, bool, bool], list[LinkFault]] = {}
        self._random = random.Random(f"{seed}/weather")
        self._speed = speed
        self._body_topics = (topics.of(SENSE, ""), topics.of(COMMAND, ""))
        self._state_topics = topics.of(STATE, "", "").removesuffix("/")
        self._clear_at: dict[tuple[str, bool, bool], float] = {}
        self._all_clear_at = 0.0

    def add(self, fault: LinkFault, robots: Collection[str] | None) -> None:
        """It hits these `robots`; None stands for all."""
        self._faults.append((fault, robots))
        self._by_lane.clear()

    def remove(self, fault: LinkFault, robots: Collection[str] | None) -> None:
        self._faults.remove((fault, robots))
        self._by_lane.clear()

    def is_calm(self, now: float) -> bool:
        return not self._faults and now > self._all_clear_at

    def fate(self, robot: str, topic: str, upward: bool, now: float) -> list[float]:
        """The delay of each copy that arrives."""
        if (not self.hits_states and topic.startswith(self._state_topics)) or self.is_calm(now):
            return _AT_ONCE
        lane, chance = (robot, upward, topic.startswith(self._body_topics)), self._random.random
        if (faults := self._by_lane.get(lane)) is None:
            faults = self._by_lane[lane] = self._hitting(*lane)
        delay = held = 0.0
        again: list[float] = []
        for fault in faults:
            if isinstance(fault, Delay):
                delay += fault.seconds + fault.jitter * chance()
            elif isinstance(fault, Partition) or (
                isinstance(fault, Loss) and chance() < fault.rate
            ):
                return []
            elif isinstance(fault, Reorder) and chance() < fault.rate:
                held += fault.seconds * chance()
            elif isinstance(fault, Duplicate) and chance() < fault.rate:
                again.append(fault.seconds * chance())
        delay /= self._speed
        # Delay alone never reorders: a message waits for the one before it.
        if (queued := self._clear_at.get(lane, -1.0) - now) >= delay:
            delay = queued + 1e-9
        if delay:
            self._clear_at[lane] = now + delay
            if now + delay > self._all_clear_at:
                self._all_clear_at = now + delay
        if not (held or again):
            return [delay]
        return [delay + extra / self._speed for extra in (held, *again)]

    def backlog(self, robot: str, now: float) -> float:
        """Seconds until all that `robot` has sent to the store has arrived."""
        return max(0.0, self._clear_at.get((robot, True, False), now) - now)

    def severed(self, robot: str, upward: bool) -> bool:
        """Whether nothing at all gets through, not even the closing of a socket."""
        return any(isinstance(f, Partition) for f in self._hitting(robot, upward, on_body=True))

    def _hitting(self, robot: str, upward: bool, on_body: bool) -> list[LinkFault]:
        spared = "down" if upward else "up"
        return [
            fault
            for fault, robots in self._faults
            if (not on_body or fault.link == "both")
            and fault.direction != spared
            and (robots is None or robot in robots)
        ]
