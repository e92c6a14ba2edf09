"""Virtual time: robots run unsynchronised on a faulty in-memory network, and a seed repeats."""

import heapq
import random
from collections.abc import Callable, Sequence
from functools import partial
from itertools import count

from ..agents.robot import Robot
from ..broker.memory import MemoryBroker, Session
from ..broker.messages import Message, State
from ..broker.node import Node, Post
from .faults import LATE_WILL_SECONDS
from .injector import Injector
from .stage import Stage
from .weather import Weather

# A real connection's longest back-off.
_RECONNECT_SECONDS = 1.0


class _Station:
    """A node with its own clock and its link. Only a robot's link has weather."""

    def __init__(self, node: Node, robot: str | None, now: float, reading: float) -> None:
        self.node = node
        self.robot = robot
        self.session: Session[Message | None] | None = None
        self.rate = 1.0
        self.offset = reading - now
        self.alive = True
        self.frozen_mail: list[tuple[str, Message | None, bool]] | None = None


class VirtualNetwork:
    def __init__(self, stage: Stage, observers: Sequence[Node] = ()) -> None:
        seed = stage.world.config.seed
        self.robots: dict[str, _Station] = {}
        self._stage = stage
        self._now = 0.0
        self._agenda: list[tuple[float, int, Callable[[], None]]] = []
        self._order = count()
        self._random = random.Random(f"{seed}/network")
        self._weather = Weather(stage.topics, seed)
        self._broker: MemoryBroker[Message | None] | None = MemoryBroker()
        self._kept: dict[str, Message | None] = {}
        self._services = [_Station(node, None, 0.0, 0.0) for node in (stage.world, *observers)]
        for station in self._services:
            self._connect(station)
        stage.cast(self)
        Injector(stage, self, self._weather)

    def run(self) -> None:
        stage, agenda, ticks = self._stage, self._agenda, 0
        while not stage.done:
            tick_at = ticks * stage.scenario.dt
            while agenda and agenda[0][0] < tick_at:
                self._now, _, action = heapq.heappop(agenda)
                action()
            self._now, ticks = tick_at, ticks + 1
            self._send(self._services[0], stage.tick(tick_at))

    def start(self, robot: str, robot_type: str) -> None:
        stage = self._stage
        core = Robot(robot, stage.topics, next(self._order), stage.skills, wanted_type=robot_type)
        station = _Station(core, robot, self._now, self._random.uniform(0, 1000))
        self.robots[robot] = station
        self._connect(station)
        dt = stage.scenario.dt

        def step() -> None:
            if station.alive:
                if station.frozen_mail is None:
                    self._send(station, core.step(self._now * station.rate + station.offset))
                self._later(dt / station.rate, step)

        self._later(self._random.uniform(0, dt), step)

    def kill(self, robot: str, silent: bool) -> None:
        station = self.robots.pop(robot)
        station.alive = False
        if station.session is not None:
            late = silent or self._weather.severed(robot, upward=True)
            wait = LATE_WILL_SECONDS if late else self._weather.backlog(robot, self._now)
            self._later(wait, station.session.drop)

    def freeze(self, robot: str, frozen: bool) -> None:
        station = self.robots[robot]
        mail, station.frozen_mail = station.frozen_mail, [] if frozen else None
        for letter in mail or ():
            self._arrive(station, *letter)

    def set_clock_rate(self, robot: str, rate: float) -> None:
        station = self.robots[robot]
        station.offset += self._now * (station.rate - rate)
        station.rate = rate

    def stop_broker(self, keep_retained: bool) -> None:
        kept = self._kept if self._broker is None else self._broker.retained
        self._broker, self._kept = None, dict(kept) if keep_retained else {}
        for station in (*self._services, *self.robots.values()):
            if station.session is not None:
                station.session.close()
                station.session = None

    def start_broker(self) -> None:
        self._broker = MemoryBroker()
        self._broker.retained = self._kept
        for station in (*self._services, *self.robots.values()):
            self._later(
                self._random.uniform(0, _RECONNECT_SECONDS), partial(self._connect, station)
            )

    def _later(self, delay: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._agenda, (self._now + delay, next(self._order), action))

    def _connect(self, station: _Station) -> None:
        if self._broker is None or station.session is not None or not station.alive:
            return
        if station.frozen_mail is not None or (
            station.robot and any(self._weather.severed(station.robot, up) for up in (True, False))
        ):
            self._later(_RECONNECT_SECONDS / 2, partial(self._connect, station))
            return
        will = station.node.connect(self._now * station.rate + station.offset)
        station.session = self._broker.connect(
            partial(self._deliver, station), None if will is None else (will, None, True)
        )
        station.session.follow(station.node.subscriptions)

    def _send(self, station: _Station, posts: list[Post]) -> None:
        session, broker, now = station.session, self._broker, self._now
        if session is None or broker is None:
            # The checks can still read a robot's mind when the broker is away.
            for topic, message, _ in posts:
                if isinstance(message, State):
                    self._stage.world.receive(topic, message, False, now)
            return
        if station.node.subscriptions is not session.filters:
            session.follow(station.node.subscriptions)
        calm = self._weather.is_calm(now)
        for post in posts:
            if calm or station.robot is None:
                broker.publish(*post)
                continue
            for delay in self._weather.fate(station.robot, post[0], True, now):
                if delay:
                    self._later(delay, partial(broker.publish, *post))
                else:
                    broker.publish(*post)

    def _deliver(
        self, station: _Station, topic: str, message: Message | None, retained: bool
    ) -> None:
        if station.robot is None or self._weather.is_calm(self._now):
            self._arrive(station, topic, message, retained)
            return
        for delay in self._weather.fate(station.robot, topic, False, self._now):
            if delay:
                self._later(delay, partial(self._arrive, station, topic, message, retained))
            else:
                self._arrive(station, topic, message, retained)

    def _arrive(
        self, station: _Station, topic: str, message: Message | None, retained: bool
    ) -> None:
        if station.frozen_mail is not None:
            station.frozen_mail.append((topic, message, retained))
        elif station.alive:
            station.node.receive(
                topic, message, retained, self._now * station.rate + station.offset
            )
