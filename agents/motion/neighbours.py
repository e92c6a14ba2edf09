"""Who is near, and what margin each needs, from a sensor and from messages.

Beside a sensor, a message may widen a margin and never narrows one.
"""

from collections.abc import Sequence
from math import dist
from typing import NamedTuple

from ...broker.geometry import Point
from ...broker.messages import Motion, Sense
from .filter.situation import Margin

_ROUND_OFF = 1 + 1e-4


class Peer(NamedTuple):
    """A body that is known from messages. It was at `position` about `age` seconds ago.

    A silent one is at rest within `slack` of there. A limit is None if it declared none.
    """

    position: Point
    age: float
    silent: bool
    slack: float
    separation: float | None
    max_speed: float | None
    max_acceleration: float | None
    robot: str = ""


def coasting_seconds(motion: Motion) -> float:
    """How long a robot may drive on after its last state that got through, until it misses one."""
    return 2 * motion.dt + 3 * motion.latency


class Neighbours:
    """`usual` is the margin to a neighbour of which only the position is known."""

    def __init__(
        self, motion: Motion, separation: float, sensor: bool, usual: Margin, reach: float
    ) -> None:
        self._separation, self._sensor, self._usual, self._reach = separation, sensor, usual, reach
        self._blur = 2 * motion.noise
        # A position waits for its sensing to be used, and then for the network.
        self._delay = 2 * motion.latency
        self._coasting = coasting_seconds(motion)
        # An agent of the first release needs everybody to stay out of its own guard.
        horizon = motion.horizon if sensor else self._coasting
        drift = 2 * (motion.top_speed * horizon + motion.noise) if motion.drift else 0.0
        guard = max(motion.separation, motion.widest, drift) * _ROUND_OFF
        self._unyielding = usual._replace(keep=guard, age=0.0, yields=False)

    def around(
        self, sense: Sense, peers: Sequence[Peer]
    ) -> tuple[Sequence[Point], Sequence[Margin] | None]:
        """Positions, and a margin for each unless all are usual."""
        places = sense.neighbours
        if not (peers or sense.unyielding):
            return places, None
        usual = self._usual._replace(age=0.0)
        margins = [self._unyielding if n in sense.unyielding else usual for n in range(len(places))]
        unseen: list[Point] = []
        for peer in peers:
            margin = self._declared(peer)
            if self._sensor and (margin == usual or self._match(peer, margin, sense, margins)):
                continue
            unseen.append(peer.position)
            margins.append(self._from_afar(peer, margin))
        return [*places, *unseen], margins

    def extra(self, peer: Peer) -> float:
        """How much more room a peer needs than a usual neighbour."""
        return self._from_afar(peer, self._declared(peer)).keep - self._usual.keep

    def _declared(self, peer: Peer) -> Margin:
        if peer.separation is None:
            return self._unyielding
        usual, mean = self._usual, (self._separation + peer.separation) / 2
        keep = usual.keep if mean <= usual.keep else mean * _ROUND_OFF
        return Margin(keep, min(usual.overlap, mean), max(usual.speed, peer.max_speed or 0.0))

    def _match(self, peer: Peer, margin: Margin, sense: Sense, margins: list[Margin]) -> bool:
        """Widen the margin of each sensed neighbour that may be this peer.

        False if the peer needs a margin of its own, since the sensor may not reach it.
        """
        distances = [dist(place, peer.position) - self._blur for place in sense.neighbours]
        stray = margin.speed * (peer.age + self._delay)
        if peer.silent:
            rest = self._resting_range(peer, margin)
            # If nobody stands there it may have driven on, by a sensor of its own.
            stray = rest if min(distances, default=0.0) <= rest else max(stray, rest)
        for index, distance in enumerate(distances):
            if distance <= stray:
                old = margins[index]
                margins[index] = Margin(
                    max(old.keep, margin.keep),
                    min(old.overlap, margin.overlap),
                    max(old.speed, margin.speed),
                    yields=old.yields and margin.yields,
                )
        if peer.silent:
            stray = self._resting_range(peer, margin)
        return dist(sense.position, peer.position) + stray + self._blur < self._reach

    def _from_afar(self, peer: Peer, margin: Margin) -> Margin:
        if peer.silent:
            return margin._replace(
                keep=margin.keep + self._resting_range(peer, margin), yields=True
            )
        return margin._replace(age=peer.age + self._delay)

    def _resting_range(self, peer: Peer, margin: Margin) -> float:
        """How far from its last known position a silent peer may have come to rest."""
        braking, top = peer.max_acceleration, peer.max_speed or margin.speed
        if braking is None:
            return peer.slack + top * self._coasting
        # The slack gives away how fast it was, and it can have gained only so much since.
        speed = min((2 * braking * peer.slack) ** 0.5 + braking * self._coasting, top)
        return max(peer.slack, speed * self._coasting + speed * speed / (2 * braking))
