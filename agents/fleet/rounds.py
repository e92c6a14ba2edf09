"""Rounds that robots agree on without a shared clock."""

import math

_ROUND_OFF = 1e-6


class Rounds:
    """The fleet's time is the highest that any robot has reported, run on by the own clock.

    Only every `stride`-th round is played. `half` passes `number` in the middle of each round.
    """

    def __init__(self) -> None:
        self.number, self.half, self.stride = -1, -1, 1
        self._offset = self._offset_then = 0.0
        # On the fleet's clock: a span within the present half round, in which nothing changes.
        self._length = self._start = self._end = 0.0

    def time(self, now: float) -> float:
        return now + self._offset

    def hear(self, fleet_time: float, now: float) -> None:
        if fleet_time - now > self._offset:
            self._offset = fleet_time - now

    def advance(self, now: float, length: float, round_trip: float) -> bool:
        """Move on to the present round. True if a draw is due, which is at most once a round.

        A draw must wait until the last one's results have reached everybody. So when the store's
        `round_trip` is long, only every 2nd, 4th, 8th... round is played: robots that measure
        different delays still draw in the same rounds.
        """
        time = now + self._offset
        if self._start < time < self._end and length == self._length:
            return False
        rounds = time / length
        number, self.half = int(rounds + _ROUND_OFF), int(rounds + 0.5 + _ROUND_OFF)
        self._length, self._start = length, time
        self._end = ((number + self.half + 1) / 2 - 2 * _ROUND_OFF) * length
        if number == self.number:
            return False
        before, self.number = self.number, number
        stride = 2 ** math.ceil(math.log2(max(1.0, 2 * round_trip / length - _ROUND_OFF)))
        # A start, or a jump of the clock, lands inside a round that the others have played.
        jumped = before < 0 or self._offset - self._offset_then > length / 2
        self.stride, self._offset_then = stride, self._offset
        return not jumped and number // stride != before // stride
