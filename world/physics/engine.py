"""The bodies in the world: who gets one, where it appears, and how it moves."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import chain

from ...broker.differential import DifferentialDrive
from ...broker.geometry import Point
from ...broker.limits import MAX_ROBOTS
from ...broker.messages import Command, Config
from .body import SimulatedBody
from .placement import is_clear, room_ahead, spots
from .proximity import Proximity

# Told when a body changes its task; and when it moves, with its speed and the time.
Assign = Callable[[SimulatedBody, str | None], None]
OnMove = Callable[[SimulatedBody, float, float], None]

_REST = (0.0, 0.0)


class Physics:
    """`roster` lists the types that the scenario expects, and `starts` the first bodies' places.

    `answered` and `asked` count the sensings answered before the next tick, and all that went
    to a robot that answered within the last lease. No body appears where `is_taken` holds for
    its place and radius.
    """

    def __init__(
        self, config: Config, assign: Assign, roster: Sequence[str], starts: Sequence[Point]
    ) -> None:
        self.bodies: dict[str, SimulatedBody] = {}
        self.proximity = Proximity(config.motion)
        self.answered = self.asked = 0
        self.is_taken: Callable[[Point, float], bool] = lambda _place, _radius: False
        self._config = config
        self._assign = assign
        self._roster = Counter(roster)
        self._starts = list(starts)
        self._full_until = -math.inf
        self._lease_ticks = config.rules.lease * config.speed / config.motion.dt
        self._late_ticks = int(config.motion.latency / config.motion.dt + 1e-9)

    def admit(
        self,
        robot: str,
        wanted: str | None,
        now: float,
        place: Point | None = None,
        *,
        released: bool = False,
    ) -> bool:
        """Give a robot a body, unless it has one. False if there is no room.

        An agent of the first release gets the only body that it can drive: as wide as the widest,
        and with no inertia.
        """
        if robot in self.bodies:
            return True
        if len(self.bodies) >= MAX_ROBOTS or now < self._full_until:
            return False
        motion = self._config.motion
        yields = not (released and motion.stopping_gap)
        if (place := place or self._free_place(yields)) is None:
            self._full_until = now + 1  # The search is slow, and many may be asking.
            return False
        name = wanted if wanted is not None and wanted in self._config.types else self._vacancy()
        kind = self._config.types[name]
        body = self.bodies[robot] = SimulatedBody(robot, name, kind.max_speed, place, place)
        body.heard, body.yields, body.separation = now, yields, motion.separation
        if yields:
            body.separation = kind.separation or motion.separation
            if kind.max_acceleration is not None:
                body.max_acceleration, body.velocity = kind.max_acceleration, _REST
            if kind.max_turn_rate and kind.lookahead:
                body.wheels = DifferentialDrive(kind.lookahead, body.separation, kind.max_turn_rate)
        else:
            gaps = (
                room_ahead(each, each.max_speed, motion, False)
                for each in self._config.types.values()
            )
            self.proximity.expect_unyielding(motion.spacing + max(gaps))
        self.proximity.forget_pairs()
        return True

    def remove(self, robot: str) -> None:
        if robot in self.bodies:
            self._assign(self.bodies.pop(robot), None)
            self.proximity.forget_pairs()

    def obey(self, body: SimulatedBody, command: Command, tick: int, now: float) -> None:
        """Keep the newest command that is still in time."""
        body.heard = now
        if command.tick is not None:
            body.last_answer = tick
        if command.tick is None or not tick - self._late_ticks <= command.tick <= tick:
            return
        if body.command is None or command.tick >= (body.command.tick or 0):
            body.command = command

    def move(self, tick: int, time: float, on_move: OnMove) -> None:
        """Apply the commands for the step that follows `tick`. A body with none brakes."""
        dt, oldest = self._config.motion.dt, tick - self._late_ticks
        for body in self.bodies.values():
            command = body.command
            self.asked += tick - body.last_answer < self._lease_ticks
            if command is not None:
                if command.tick == tick:
                    self.answered += 1
                elif (command.tick or 0) < oldest:
                    command = body.command = body.action = None
            velocity = _REST
            if command is not None:
                if command.task != body.task:
                    self._assign(body, command.task)
                body.action, velocity = command.action, command.velocity
            vx, vy = velocity
            if body.wheels is not None:
                if vx or vy or body.velocity not in (None, _REST):
                    on_move(body, body.roll(velocity, dt), time)
            elif body.velocity is not None:
                if vx or vy or body.velocity != _REST:
                    on_move(body, body.accelerate(velocity, dt), time)
            elif vx or vy:
                x, y = body.position
                body.position, body.course = (x + vx * dt, y + vy * dt), velocity
                speed = math.hypot(vx, vy)
                body.odometer += speed * dt
                on_move(body, speed, time)

    def _free_place(self, yields: bool) -> Point | None:
        motion, idle = self._config.motion, self._config.idle
        taken = [(body.position, self._room_for(body, yields)) for body in self.bodies.values()]
        # On a floor only the scenario knows which places are clear of walls.
        more = () if self._config.floor else spots(idle.centre if idle else (0.0, 0.0), motion)
        places = (at for at in chain(self._starts, more) if not self.is_taken(at, motion.spacing))
        return next((place for place in places if is_clear(place, taken, motion)), None)

    def _room_for(self, body: SimulatedBody, yields: bool) -> float:
        """The gap that a body needs to a newcomer, of which its commands do not know yet."""
        motion, speed = self._config.motion, body.max_speed
        if not (motion.stopping_gap and body.yields):
            return 0.0
        if body.velocity is not None and body.max_acceleration is not None:
            speed = min(speed, math.hypot(*body.velocity) + body.max_acceleration * motion.horizon)
        return room_ahead(self._config.types[body.type], speed, motion, yields)

    def _vacancy(self) -> str:
        missing = self._roster - Counter(body.type for body in self.bodies.values())
        return next(chain(missing, self._roster, self._config.types))
