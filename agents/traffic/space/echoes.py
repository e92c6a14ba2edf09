"""The broker's echoes of a robot's own reservations, by which it tells silence from deafness."""

import math
from collections import deque

BEAT_SECONDS = 0.5
"""The longest time between two reservations of a robot."""
SILENT_BEATS = 8
"""A robot that has heard so many of its own beats has heard each neighbour that can be heard."""

# On a link that has lost nothing, the retained states have come before the first echo.
_FEWEST_BEATS = 3
# After a gap this long, others may have gone on without the robot's acknowledgements.
_LONG_GAP_SECONDS = 0.7 * SILENT_BEATS * BEAT_SECONDS


class Echoes:
    """A clock that runs only while the link works.

    Attributes:
        latest: The number of the latest reservation that has come back.
        beats: How many have come back, counting at most one in each beat.
        since: The `beats` at the end of the last long gap.
        losses: How many have not come back.
    """

    def __init__(self) -> None:
        self.latest = -1
        self.beats = self.since = self.losses = 0
        self._sent: deque[tuple[int, float]] = deque(maxlen=256)
        self._echoed_at = self._counted_at = -math.inf
        self._beats_to_listen = _FEWEST_BEATS

    @property
    def has_listened(self) -> bool:
        """Whether the robot knows all its neighbours, as of the `latest` echo."""
        return self.beats >= self.since + self._beats_to_listen

    def is_cut_off(self, now: float) -> bool:
        return self.beats > 0 and now > self._echoed_at + _LONG_GAP_SECONDS

    def send(self, number: int, now: float) -> None:
        self._sent.append((number, now))

    def hear(self, number: int, now: float) -> None:
        sent, lost = self._sent, 0
        if not sent or not sent[0][0] <= number <= sent[-1][0]:
            return
        while sent[0][0] < number:
            sent.popleft()
            lost += 1
        sent_at = sent.popleft()[1]
        if sent_at > self._echoed_at + _LONG_GAP_SECONDS:
            self.since, self._beats_to_listen = self.beats, _FEWEST_BEATS
        elif not self.has_listened:
            self._beats_to_listen = min(self._beats_to_listen + lost, SILENT_BEATS)
        # Both ends of the trip count, so that a backlog that arrives at once is one beat.
        if now >= self._counted_at + 0.8 * BEAT_SECONDS:
            self.beats, self._counted_at = self.beats + 1, now
        self.latest, self._echoed_at, self.losses = number, sent_at, self.losses + lost
