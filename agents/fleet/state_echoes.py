"""Whether a real body's states get through, and in time, judged by their echoes."""

import math
from collections import deque


class StateEchoes:
    """An echo is in time within `patience`. Much of a `silence` with none is a gap in the link."""

    def __init__(self, patience: float, silence: float) -> None:
        self.losses = 0
        self._patience, self._gap = patience, silence / 2.5
        self._sent = deque[float](maxlen=256)
        self._echoed = self._timely = self._hearing_since = -math.inf

    def send(self, sent_at: float) -> None:
        if not self._sent or sent_at > self._sent[-1]:
            self._sent.append(sent_at)

    def hear(self, sent_at: float, now: float) -> None:
        if sent_at <= self._echoed:
            return
        sent, lost = self._sent, False
        while sent and sent[0] <= sent_at:
            lost = sent.popleft() < sent_at or lost
        self.losses += lost and self._echoed > -math.inf
        if now - sent_at <= self._gap:
            if sent_at - self._echoed > self._gap:
                self._hearing_since = now
            self._echoed = sent_at
        if now - sent_at <= self._patience:
            self._timely = sent_at

    def deafness(self, now: float) -> float:
        """For how long no state has come back in time; 0 if the last one has."""
        return max(now - self._timely - self._patience, 0.0)

    def has_listened(self, now: float, seconds: float) -> bool:
        """Whether the link has had no gap for so long."""
        return now <= self._echoed + self._gap and now >= self._hearing_since + seconds
