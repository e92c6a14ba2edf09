"""The world as a node: commands go in, sensings and task records come out. It does no I/O."""

import hashlib
import math
import random
import struct
from collections.abc import Callable, Sequence
from urllib.parse import unquote

import structlog
from msgspec.structs import replace

from ..broker.errors import InputError
from ..broker.floors.parts import as_posts, unpack
from ..broker.geometry import Point
from ..broker.jobs.rules import fingerprint, key_of
from ..broker.logs import LogThrottle
from ..broker.messages import (
    Command,
    Config,
    FloorPart,
    Job,
    Message,
    Notice,
    Progress,
    Record,
    Sense,
    State,
)
from ..broker.node import Post
from ..broker.store import Store
from ..broker.topics import (
    COMMAND,
    CONFIG,
    JOB,
    NOTICE,
    PAUSE,
    PROGRESS,
    RECORD,
    SCENE,
    SENSE,
    STATE,
    Topics,
)
from .checks.deliveries import Deliveries
from .checks.invariants import Invariants
from .checks.reservations import Reservations
from .physics.body import SimulatedBody
from .physics.engine import Physics
from .physics.faults import BodyFaults
from .scene import scene_of
from .tasks.active import ActiveTasks
from .tasks.outbox import Outbox
from .tasks.shipments import Shipments

_SCENE_SECONDS = 0.05
_AUDIT_SECONDS = 1.0
_pack_point = struct.Struct("<2d").pack


class World:
    """Call `publish`, let the robots answer, call `advance`, and repeat.

    A body whose robot is silent for `removal` seconds is taken away; until then it is an obstacle.
    `noise` holds, by robot, the bound on the error of the positions that it senses. While it has
    `absences` it neither speaks nor listens, as when its process is down. It is `live` if it runs
    in real time. `states` has the last that each robot sent, where the run follows them.
    """

    def __init__(
        self,
        config: Config,
        topics: Topics,
        roster: Sequence[str],
        starts: Sequence[Point],
        removal: float,
        floor: FloorPart | None = None,
    ) -> None:
        self.config = config
        self.tick = 0
        self.time = 0.0
        self.tasks = ActiveTasks(config, topics)
        self.physics = Physics(config, self.tasks.assign, roster, starts)
        self.invariants = Invariants(
            config.motion.domain, floor and unpack(floor), config.motion.dt
        )
        self.reservations = Reservations(config.motion, self.invariants)
        self.physics.is_taken = self._is_taken
        self.outbox = Outbox()
        self.shipments = Shipments(topics, config.motion, self.outbox)
        self.deliveries = Deliveries(self.shipments, self.invariants)
        self.store = Store(topics)
        self.store.config = config
        self.noise: dict[str, float] = {}
        self.body_faults = BodyFaults()
        self.absences = 0
        self.senses_by_message = True
        self.shows_scene = False
        self.ousted = self.live = False
        self.states: dict[str, State] = {}
        self.subscriptions = frozenset(
            topics.of(channel) for channel in (CONFIG, RECORD, COMMAND, PAUSE, JOB, PROGRESS)
        )
        self._topics = topics
        self._removal = removal
        self._floor_posts = self._floor_due = as_posts(floor, topics) if floor else []
        self._first_tick = 0
        self._on_state: Callable[[str, State, float], None] | None = None
        self._sense_prefix = topics.of(SENSE, "")
        self._id_starts = len(topics.of(COMMAND, ""))
        self._notices: list[Post] = []
        self._random = random.Random(f"{config.seed}/noise")
        self._hash = hashlib.blake2b(digest_size=16)
        self._throttle = LogThrottle()
        self._heartbeat_due = self._echoed_at = self._hearing_since = -math.inf
        ticks_per_second = config.speed / config.motion.dt
        self._round_ticks = max(1, round(config.rules.round * ticks_per_second))
        self._scene_ticks = max(1, int(_SCENE_SECONDS * ticks_per_second))
        self._audit_ticks = max(1, round(_AUDIT_SECONDS / config.motion.dt))

    @property
    def digest(self) -> str:
        """A hash of every position and assignment so far."""
        return self._hash.hexdigest()

    def reconfigure(self, config: Config) -> None:
        """Publish other rules or limits. The physics stays as it is."""
        self.config = self.tasks.config = config
        self.store.receive(self._topics.of(CONFIG), config, False, -math.inf)
        self._round_ticks = max(1, round(config.rules.round * config.speed / config.motion.dt))
        self._heartbeat_due = -math.inf

    def restart(self, speed_factor: float, gamma_factor: float) -> None:
        """To robots it is a new world, whose clock starts again. The true state carries on."""
        types = {
            name: replace(robot_type, max_speed=robot_type.max_speed * speed_factor)
            for name, robot_type in self.config.types.items()
        }
        self.reconfigure(replace(self.config, epoch=self.config.epoch + 1, types=types))
        for entry in self.tasks.entries.values():
            entry.gamma = min(max(entry.gamma * gamma_factor, 1e-6), 1e9)
        self._first_tick, self._echoed_at = self.tick, -math.inf
        self.outbox.repeat()

    def follow_states(self, on_state: Callable[[str, State, float], None]) -> None:
        self._on_state = on_state

    def subscribe_to_states(self) -> None:
        """For a clock that cannot hand them to `hear_state` as they are sent."""
        self.subscriptions |= {self._topics.of(STATE)}

    def hear_state(self, robot: str, state: State, now: float) -> None:
        if (body := self.physics.bodies.get(robot)) is not None:
            self.states[robot] = state
            if not self.live:  # In real time, a state may be lost on its way here.
                self.reservations.hear(body, state.reservation)
        if self._on_state is not None:
            self._on_state(robot, state, now)

    def connect(self, now: float) -> None:
        self._heartbeat_due, self._floor_due = now, self._floor_posts
        self.outbox.repeat()

    def receive(self, topic: str, message: Message | None, retained: bool, now: float) -> None:
        if type(message) is Command:
            robot = topic[self._id_starts :]
            body = self.physics.bodies.get(robot)
            if self.absences:
                return
            if body is not None:
                if self._first_tick and message.tick is not None:
                    message = replace(message, tick=message.tick + self._first_tick)
                self.obey(body, message, now)
            elif not retained:
                self._admit(robot, message.type, now)
        elif type(message) is State:
            self.hear_state(self._topics.split(topic)[1], message, now)
        elif type(message) is not Config:
            self.store.receive(topic, message, retained, now)
            if type(message) is not Record:
                self._hear_of_jobs(topic, message, retained)
        elif not retained:
            self._hear_config(message, now)

    def obey(self, body: SimulatedBody, command: Command, now: float) -> None:
        if self.body_faults.jammed or self.body_faults.slow:
            command = self.body_faults.obeyed(body.id, command)
        self.physics.obey(body, command, self.tick, now)

    def announce(self, kind: str, text: str) -> None:
        notice = Notice(time=self.time, kind=kind, text=text[:1000])
        self._notices.append((self._topics.of(NOTICE), notice, False))

    def advance(self) -> None:
        """One time step of physics."""
        self.time = round((self.tick + 1) * self.config.motion.dt, 9)
        self.physics.move(self.tick, self.time, self.invariants.check_move)
        if self.config.motion.stopping_gap:
            bodies, dt = self.physics.bodies.values(), self.config.motion.dt
            self.invariants.check_acceleration(bodies, dt, self.time)
        for obstacle in self.body_faults.obstacles:
            self.invariants.check_obstacle(obstacle, self.physics.bodies.values(), self.time)
        self.reservations.check(self.physics.bodies, self.time)
        self.tick += 1
        self.tasks.step(self.time, self.physics.bodies.values())
        if self.shipments.truths:
            self.shipments.step(self.time, self.physics.bodies.values(), self.body_faults.slow)
        if self.tick % self._audit_ticks == 0:
            self.audit()

    def audit(self) -> None:
        entries, bodies = self.tasks.entries.values(), self.physics.bodies.values()
        self.invariants.check_books(entries, bodies, self.time)
        self.deliveries.check_reports(self.time)

    def publish(self, now: float) -> list[Post]:
        """This tick's messages. The sensings come last, so each finds the store up to date."""
        posts = self.publish_store(now)
        bodies = self.physics.bodies.values()
        if too_close := self.physics.proximity.measure(bodies):
            self.invariants.check_separation(too_close, self.time)
        while self.invariants.unannounced:
            self.announce("violation", self.invariants.unannounced.pop(0).text)
        if self._notices:
            posts += self._notices
            self._notices = []
        if self.shows_scene and self.tick % self._scene_ticks == 0:
            posts.append((self._topics.of(SCENE), scene_of(self), False))
        places = [_pack_point(*body.position) + (body.task or "").encode() for body in bodies]
        self._hash.update(b"".join(places))
        if self.senses_by_message and not self.absences:
            for body in bodies:
                if body.id not in self.body_faults.blind:
                    posts.append((self._sense_prefix + body.id, self.sense(body), False))
        return posts

    def sense(self, body: SimulatedBody) -> Sense:
        position, neighbours = body.position, body.neighbours
        if self.noise and (bound := self.noise.get(body.id)):
            position, *neighbours = (self._blur(p, bound) for p in (position, *neighbours))
        faults, loads, obstacles = self.body_faults, self.shipments.loads, ()
        if faults.obstacles:
            obstacles = faults.outlines_near(body.position, self.config.motion.sensor_range)
        if faults.offsets and (offset := faults.offsets.get(body.id)):
            position, *neighbours = (_shifted(p, offset) for p in (position, *neighbours))
            obstacles = tuple(_shifted(point, offset) for point in obstacles)
        tick = self.tick - self._first_tick
        return Sense(
            epoch=self.config.epoch,
            tick=tick,
            time=tick * self.config.motion.dt if self._first_tick else self.time,
            type=body.type,
            position=position,
            neighbours=neighbours,
            carrying=body.load is not None or (bool(loads.carried) and loads.senses(body)),
            task=body.task,
            reading=body.reading,
            busy=self.body_faults.is_busy(body.id) if self.body_faults.acting else False,
            velocity=body.velocity,
            obstacles=obstacles,
            unyielding=body.unyielding,
            performed=self.shipments.performed(body) if self.shipments.truths else None,
        )

    def publish_store(self, now: float) -> list[Post]:
        """Refill what the world owns in the store, and clear up after the dead."""
        posts: list[Post] = [(topic, None, True) for topic in self.store.expire(now)]
        if self.absences:
            return []
        if now >= self._heartbeat_due - 1e-9:
            self._heartbeat_due = now + self.config.rules.heartbeat
            posts += [*self._floor_due, (self._topics.of(CONFIG), self.config, True)]
            self._floor_due = []
            self.tasks.publish(posts, everything=True)
            self._remove_silent(now)
        elif self.tasks.changed or self.tick % self._round_ticks == 0:
            self.tasks.publish(posts, everything=False)
        self.outbox.flush(posts)
        return posts

    def farewell(self) -> list[Post]:
        """Clears the world's records from a broker that outlives it."""
        tasks = [entry.topic for entry in self.tasks.entries.values()]
        posts: list[Post] = [(topic, None, True) for topic in (*tasks, self._topics.of(CONFIG))]
        posts += [(topic, None, True) for topic, _, _ in self._floor_posts]
        posts += [(topic, None, True) for topic in self.outbox.said]
        return posts + self.shipments.farewell()

    def _admit(self, robot: str, wanted_type: str | None, now: float) -> None:
        lease = self.store.robots.get(robot)
        if lease is None and self.config.motion.stopping_gap:
            return  # Only its record tells whether it knows of inertia. It will ask again.
        released = lease is not None and lease.record.uptime is None
        if self.physics.admit(robot, wanted_type, now, released=released):
            structlog.get_logger().info("gave a body", robot=robot, time=self.time)
        else:
            self._throttle.warn(now, "no room for another body", robot=robot, time=self.time)

    def _is_taken(self, place: Point, radius: float) -> bool:
        blocked = any(one.gap(place) < radius for one in self.body_faults.obstacles)
        return blocked or self.reservations.covers(place, radius)

    def _hear_of_jobs(self, topic: str, message: Message | None, retained: bool) -> None:
        channel, name = self._topics.split(topic)
        self.shipments.ledger.receive(topic, message, retained, self.time)
        if isinstance(message, Progress):
            self.deliveries.hear(key_of(message))
            if retained and not self.tick:
                self.deliveries.inherit(key_of(message))
        elif isinstance(message, Job):
            self.shipments.note(unquote(name), message, self.time)
            self.deliveries.hear((unquote(name), fingerprint(message)))
        elif channel is JOB:
            self.shipments.cancel(unquote(name), self.time)

    def _hear_config(self, config: Config, now: float) -> None:
        if config.epoch > self.config.epoch:
            self.ousted = True
            raise InputError(
                f"another world has started on the fleet {self._topics.fleet!r}, so this one "
                "stops; give each its own --fleet"
            )
        if now > self._echoed_at + self.config.rules.lease:
            self._hearing_since = now
        self._echoed_at = now

    def _remove_silent(self, now: float) -> None:
        # Silence counts only while the world hears itself, or an outage would empty the world.
        hearing = now <= self._echoed_at + self.config.rules.lease
        for body in list(self.physics.bodies.values()):
            if hearing and now > max(body.heard, self._hearing_since) + self._removal:
                self.physics.remove(body.id)
                structlog.get_logger().info("removed a silent body", robot=body.id, time=self.time)

    def _blur(self, point: Point, bound: float) -> Point:
        radius, angle = bound * math.sqrt(self._random.random()), math.tau * self._random.random()
        return point[0] + radius * math.cos(angle), point[1] + radius * math.sin(angle)


def _shifted(point: Point, offset: Point) -> Point:
    return point[0] + offset[0], point[1] + offset[1]
