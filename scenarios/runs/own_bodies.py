"""Users' own bodies in virtual time. The world is only their physics, and tells them nothing."""

from collections.abc import Sequence

from msgspec.structs import replace

from ...agents.bodies.link import Limits
from ...agents.bodies.links import OwnLink
from ...agents.progress.reason import Reason
from ...agents.robot import Robot
from ...broker.causes import Cause
from ...broker.messages import Config, Gone, Job, Message, Rules, Sighting, Task
from ...broker.node import Node, Post
from ...broker.topics import CONFIG, GONE, JOB, PAUSE, PROGRESS, RECORD, Topics
from ...world.physics.placement import room_ahead
from ...world.world import World
from ..schema import OwnBodies

_BLIND = Reason(Cause.NO_SENSING, "an injected fault")


class OutsidePublisher:
    """Stands between the world and the broker, as a user's own publisher and operator.

    It says each thing once, and all of them again when it reconnects. Tasks have no `ttl` and no
    `waiting`. When a body is taken off the floor, it does what `nashfleet forget` does.
    """

    def __init__(
        self, world: World, topics: Topics, table: OwnBodies, observers: Sequence[Node]
    ) -> None:
        self.subscriptions = frozenset(map(topics.of, (RECORD, JOB, PROGRESS, PAUSE)))
        self.sightings: dict[str, Sighting] = {}
        self._world = world
        self._topics = topics
        self._table = table
        self._observers = observers
        self._said: dict[str, Message | None] = {}
        self._unsaid: dict[str, None] = {}
        self._epoch = world.config.epoch
        world.senses_by_message = False

    def connect(self, now: float) -> None:
        self._unsaid = dict.fromkeys(self._said)

    def receive(self, topic: str, message: Message | None, retained: bool, now: float) -> None:
        self._world.receive(topic, message, retained, now)

    def relay(self, posts: list[Post], now: float) -> list[Post]:
        passed: list[Post] = []
        for topic, message, retain in posts:
            if not retain:
                passed.append((topic, message, retain))
            elif isinstance(message, Config):
                self._configure(message, now)
            elif isinstance(message, Task):
                self._say(topic, replace(message, ttl=None, waiting=0.0))
            elif isinstance(message, Job):
                self._said[topic], self._unsaid[topic] = message, None
            elif message is not None or topic in self._said:
                self._say(topic, message)
        for robot in self.sightings.keys() - self._world.physics.bodies.keys():
            last = self.sightings.pop(robot)
            gone = Gone(incarnation=last.incarnation, stamp=last.stamp)
            self._say(self._topics.of(GONE, robot), gone)
        if self._world.absences:
            return passed
        unsaid, self._unsaid = sorted(self._unsaid), {}
        return [*((topic, self._said[topic], True) for topic in unsaid), *passed]

    def _configure(self, config: Config, now: float) -> None:
        topic = self._topics.of(CONFIG)
        if config.epoch != self._epoch:
            self._epoch = config.epoch
            self.connect(now)
        if self._table.config:
            self._say(
                topic,
                Config(
                    rules=config.rules, idle=config.idle, epoch=config.epoch, floor=config.floor
                ),
            )
        elif config.rules != Rules():
            self._say(topic, Config(rules=config.rules))
        elif topic in self._said:
            self._say(topic, Config())
        for observer in self._observers:
            observer.receive(topic, config, False, now)

    def _say(self, topic: str, message: Message | None) -> None:
        if topic not in self._said or self._said[topic] != message:
            self._said[topic], self._unsaid[topic] = message, None


class VirtualBody:
    """What a user's `Body` does, on the world's physics. No message passes between the two."""

    def __init__(self, world: World, robot_type: str, sensor: bool, limits: Config) -> None:
        kind, motion = limits.types[robot_type], limits.motion
        gap = room_ahead(kind, kind.max_speed, motion)
        motion = replace(motion, separation=kind.separation or motion.separation, stopping_gap=gap)
        self.link = OwnLink(Limits(motion, replace(kind, separation=None), real=True))
        self._world = world
        self._sensor = sensor
        self._began_at: float | None = None

    def step(self, robot: Robot, true_time: float, now: float) -> list[Post]:
        world, body = self._world, self._world.physics.bodies.get(robot.id)
        if self._began_at is None:
            self._began_at = now
        if robot.id in world.body_faults.blind:
            self.link.trouble = _BLIND
        elif body is not None:
            sense = world.sense(body)
            neighbours = sense.neighbours if self._sensor else []
            time, age = now - self._began_at, min(true_time - world.time, world.config.motion.dt)
            sense = replace(sense, epoch=0, tick=world.tick, time=time, neighbours=neighbours)
            self.link.offer(sense, self._sensor, max(age, 0.0), now)
        posts = robot.step(now)
        if body is not None:
            world.obey(body, robot.command, true_time)
        return posts
