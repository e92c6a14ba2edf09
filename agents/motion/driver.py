"""From a sensing, a goal and what messages say of peers, to a safe velocity."""

import math
from collections import deque
from collections.abc import Sequence

from ...broker.floors.plan import Floor
from ...broker.geometry import Point
from ...broker.logs import LogContext
from ...broker.messages import Motion, RobotType, Sense
from ...broker.stopping import needed_gap
from .detour import Blocker, free_run
from .filter.safety import SafetyFilter
from .filter.situation import Situation
from .navigation import Navigator
from .neighbours import Neighbours, Peer, coasting_seconds

__all__ = ["Driver", "Peer"]


class Driver:
    """All that the robot's core knows of motion. Without a `sensor`, it steers by peers alone.

    Attributes:
        clearance: The distance at which it passes a robot like itself.
        earshot: How far away it must hear peers, so that it knows each before it matters.
        arrival: Within this of a goal, it is as near as it may be able to get.
        floor: None for this one, which drives in an open plane.
        streams: Whether a peer may be steering by its published positions.
        region: It changes whenever the answers of `why_not` may have.
    """

    def __init__(
        self, motion: Motion, body: RobotType, sensor: bool, tie_break: float, context: LogContext
    ) -> None:
        self.motion = motion
        self.floor: Floor | None = None
        self.streams = not sensor
        self.region = 0
        separation = body.separation or motion.separation
        widest = max(motion.separation, motion.widest)
        braking = body.max_acceleration or math.inf
        follows_speed = bool(motion.stopping_gap or body.max_acceleration or not sensor)
        # A peer's position has also waited for its next state, and for the network.
        self._peer_age = 0.0 if sensor else motion.dt + 2 * motion.latency
        self.safety = safety = SafetyFilter(
            body.max_speed,
            separation,
            motion.dt,
            domain=motion.domain,
            latency=motion.latency,
            noise=motion.noise,
            peer_speed=motion.top_speed,
            tie_break=tie_break,
            max_acceleration=braking if follows_speed else None,
            peer_separation=widest if motion.widest or widest > separation else None,
            peer_age=self._peer_age,
        )
        safety.log_context = context
        self.clearance = safety.passing_gap
        self.arrival = 1.5 * safety.edge_margin + 2 * motion.noise + separation / 4
        speed, horizon = body.max_speed, motion.horizon + self._peer_age
        gap = needed_gap(speed, speed, braking, motion.top_speed, horizon, yields=False)
        self.earshot = max(2 * motion.sensor_range, 1.5 * (safety.clearance + gap))
        self._navigator = Navigator(safety)
        self._coasting = coasting_seconds(motion)
        self._places: Sequence[Point] = ()
        self._speeds = deque[tuple[float, float]](maxlen=math.ceil(self._coasting / motion.dt) + 2)
        self._neighbours = safety.approach and Neighbours(
            motion, separation, sensor, safety.approach.usual, safety.reach
        )

    @property
    def acting(self) -> bool:
        """Whether the filter changed the last velocity."""
        return self.safety.acting

    def velocity(self, sense: Sense, goal: Point | None, peers: Sequence[Peer]) -> Point:
        """With no goal it comes to rest."""
        position, time = sense.position, sense.time
        if self._neighbours is None and not sense.obstacles:
            self._places = sense.neighbours
            return self._navigator.velocity(position, goal, sense.neighbours, time)
        situation = self.observe(sense, peers)
        situation = situation._replace(top_speed=self.promised_speed(time))
        command = self._navigator.velocity(position, goal, self._places, time, situation)
        return self.record(time, situation, command)

    def observe(self, sense: Sense, peers: Sequence[Peer]) -> Situation:
        """What the filter must know of this step."""
        self._places, margins = sense.neighbours, None
        if self._neighbours is not None:
            self._places, margins = self._neighbours.around(sense, peers)
        velocities, speed = self.safety.momentum.bound(sense.time, sense.position, sense.velocity)
        recent = self._recent_speed(sense.time, speed) if self._peer_age and margins else 0.0
        return Situation(velocities, speed, sense.obstacles, margins, recent, self._peer_age)

    def record(self, time: float, situation: Situation, command: Point) -> Point:
        self.safety.momentum.record(command)
        self._speeds.append((time, max(situation.speed, math.hypot(*command))))
        return command

    def promised_speed(self, time: float) -> float:
        """Peers that have missed its last states take it to speed up no faster than it brakes."""
        safety, coasting = self.safety, self._coasting
        if not (self.streams and safety.braking < math.inf):
            return safety.max_speed
        speeds = [speed for then, speed in self._speeds if then >= time - coasting]
        covered = bool(self._speeds) and self._speeds[0][0] <= time - coasting + self.motion.dt
        halted = len(speeds) < coasting / self.motion.dt - 1.5 or not covered
        return min((0.0 if halted else min(speeds)) + safety.braking * coasting, safety.max_speed)

    def distance(self, start: Point, end: Point) -> float:
        """The length of the way; inf if there is none."""
        return math.dist(start, end)

    def remaining(self, position: Point, goal: Point) -> float:
        """A quick `distance`, for the goal that the robot is driving to."""
        return math.dist(position, goal)

    def why_not(self, place: Point, tolerance: float) -> str | None:
        """Why walls keep the robot from coming within `tolerance` of `place`, if they do."""
        return None

    def gather(self, centre: Point, count: int, gap: float) -> list[Point] | None:
        """Free places round `centre`, `gap` apart; None if every place is free."""
        return None

    def speed_bound(self, time: float) -> float:
        """How fast the body may be from `time` on, by the commands so far. It is not the last
        command's speed, since a body with inertia takes a while to obey.
        """
        if not self._speeds:
            return 0.0
        then, speed = self._speeds[-1]
        braked_for = time - then - self.motion.horizon
        return max(speed - self.safety.braking * braked_for, 0.0) if braked_for > 0 else speed

    def free_run(self, position: Point, goal: Point) -> float:
        """How far the straight way is clear of the neighbours of the last step."""
        if not self._places:
            return math.dist(position, goal)
        return free_run(
            position, goal, [(robot.place, robot.passing_gap) for robot in self._robots()]
        )

    def occupants(self, place: Point) -> list[Point]:
        """The neighbours of the last step that keep the robot from `place`."""
        return [at for at, clearance, _ in self._robots() if math.dist(at, place) < clearance]

    def _robots(self) -> list[Blocker]:
        return self._navigator.blockers(self._places)[: len(self._places)]

    def _recent_speed(self, time: float, speed: float) -> float:
        """A bound on the body's speed over the last `_peer_age` seconds."""
        speeds, since = self._speeds, time - self._peer_age
        first = max((n for n, (then, _) in enumerate(speeds) if then <= since), default=None)
        if first is None or speeds[-1][0] > time:
            return self.safety.max_speed
        return max(speed, *(speed for _, speed in [*speeds][first:]))
