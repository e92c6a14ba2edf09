"""Virtual time: robots run unsynchronised on a faulty in-memory network, and a seed repeats."""

import heapq
import random
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from itertools import count

from ...agents.bodies.links import WorldLink
from ...agents.fleet.host import Host
from ...agents.robot import Robot
from ...broker.messages import Message, State
from ...broker.node import Node, Post
from ...broker.transport.memory import MemoryBroker, Session
from ..faults.kinds import LATE_WILL_SECONDS, PluginError
from ..faults.links import LinkFaults
from ..faults.plugins import breakable
from .own_bodies import OutsidePublisher, VirtualBody
from .simulation import Simulation

# A real connection's longest back-off.
_RECONNECT_SECONDS = 1.0
_WALL_CLOCK_AT_START = 1e7


class _Client:
    """A node with its own clock and its link. Only a robot's link has faults."""

    def __init__(self, node: Node, robot: str | None, now: float, reading: float) -> None:
        self.node = node
        self.robot = robot
        self.session: Session[Message | None] | None = None
        self.rate = 1.0
        self.offset = reading - now
        self.alive = True
        self.fetched = 0
        self.frozen_mail: list[tuple[str, Message | None, bool]] | None = None


class VirtualNetwork:
    def __init__(self, simulation: Simulation, observers: Sequence[Node] = ()) -> None:
        seed = simulation.world.config.seed
        self.robots: dict[str, _Client] = {}
        self._simulation = simulation
        self._now = 0.0
        self._agenda: list[tuple[float, int, Callable[[], None]]] = []
        self._order = count()
        self._random = random.Random(f"{seed}/network")
        self._link_faults = LinkFaults(simulation.topics, seed)
        self._broker: MemoryBroker[Message | None] | None = MemoryBroker()
        self._kept: dict[str, Message | None] = {}
        self._broken: defaultdict[str, list[str]] = defaultdict(list)
        self._fetch_limits: defaultdict[str, list[int]] = defaultdict(list)
        self._disks: defaultdict[str, dict[str, bytes]] = defaultdict(dict)
        self._wall_lag: dict[str, float] = {}
        self._limits = simulation.world.config
        self._publisher: OutsidePublisher | None = None
        if (own := simulation.scenario.own_bodies) is not None:
            self._publisher = OutsidePublisher(simulation.world, simulation.topics, own, observers)
        # Robots steer by each other's states only on bodies of their own, or on a floor.
        self._link_faults.hits_states = own is not None or simulation.scenario.plan is not None
        nodes = (self._publisher or simulation.world, *observers)
        self._services = [_Client(node, None, 0.0, 0.0) for node in nodes]
        for client in self._services:
            self._connect(client)
        simulation.start_robots(self)
        simulation.inject_faults(self, self._link_faults)

    def run(self) -> None:
        simulation, agenda, ticks = self._simulation, self._agenda, 0
        while not simulation.done:
            tick_at = ticks * simulation.scenario.dt
            while agenda and agenda[0][0] < tick_at:
                self._now, _, action = heapq.heappop(agenda)
                action()
            self._now, ticks = tick_at, ticks + 1
            posts = simulation.tick(tick_at)
            if self._publisher is not None:
                posts = self._publisher.relay(posts, tick_at)
            self._send(self._services[0], posts)

    def start(self, robot: str, robot_type: str) -> None:
        simulation = self._simulation
        scenario, registry, topics = simulation.scenario, simulation.registry, simulation.topics
        if any(isinstance(fault, PluginError) for fault in scenario.faults):
            registry = breakable(registry, self._broken[robot])
        wall_clock = _WALL_CLOCK_AT_START + self._now - self._wall_lag.get(robot, 0.0)
        incarnation = int(wall_clock * 1e6) + next(self._order)
        body, own = None, scenario.own_bodies
        if own is not None:
            body = VirtualBody(simulation.world, robot_type, own.sensor, self._limits)
        link = body.link if body else WorldLink(robot, topics, robot_type)
        host = Host()
        if own is not None and own.state_dir:
            host = Host(storage=self._disks[robot], require_floor=scenario.plan is not None)
        core = Robot(robot, topics, incarnation, registry, link, host=host)
        client = _Client(core, robot, self._now, self._random.uniform(0, 1000))
        self.robots[robot] = client
        self._connect(client)
        dt = simulation.scenario.dt

        def step() -> None:
            if client.alive:
                if client.frozen_mail is None:
                    now = self._now * client.rate + client.offset
                    self._send(client, body.step(core, self._now, now) if body else core.step(now))
                self._later(dt / client.rate, step)

        self._later(self._random.uniform(0, dt), step)

    def kill(self, robot: str, silent: bool) -> None:
        client = self.robots.pop(robot)
        client.alive = False
        if client.session is not None:
            late = silent or self._link_faults.severed(robot, upward=True)
            wait = LATE_WILL_SECONDS if late else self._link_faults.backlog(robot, self._now)
            self._later(wait, client.session.drop)

    def freeze(self, robot: str, frozen: bool) -> None:
        client = self.robots[robot]
        mail, client.frozen_mail = client.frozen_mail, [] if frozen else None
        for letter in mail or ():
            self._arrive(client, *letter)

    def set_clock_rate(self, robot: str, rate: float) -> None:
        client = self.robots[robot]
        client.offset += self._now * (client.rate - rate)
        client.rate = rate

    def step_clock(self, robot: str, seconds: float) -> None:
        self._wall_lag[robot] = -seconds
        if seconds > 0:
            self.robots[robot].offset += seconds

    def break_plugin(self, robot: str, part: str, broken: bool) -> None:
        (self._broken[robot].append if broken else self._broken[robot].remove)(part)

    def limit_fetches(self, robot: str, keep: int, limited: bool) -> None:
        if not limited:
            self._fetch_limits[robot].remove(keep)
            return
        self._fetch_limits[robot].append(keep)
        if (client := self.robots[robot]).session is not None:
            session, client.session = client.session, None
            session.drop()
            self._later(self._random.uniform(0, _RECONNECT_SECONDS), partial(self._connect, client))

    def stop_broker(self, keep_retained: bool) -> None:
        kept = self._kept if self._broker is None else self._broker.retained
        self._broker, self._kept = None, dict(kept) if keep_retained else {}
        for client in (*self._services, *self.robots.values()):
            if client.session is not None:
                client.session.close()
                client.session = None

    def start_broker(self) -> None:
        self._broker = MemoryBroker()
        self._broker.retained = self._kept
        # Observers draw no random time, or to record a run would change it.
        for observer in self._services[1:]:
            self._connect(observer)
        for client in (self._services[0], *self.robots.values()):
            self._later(self._random.uniform(0, _RECONNECT_SECONDS), partial(self._connect, client))

    def _later(self, delay: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._agenda, (self._now + delay, next(self._order), action))

    def _connect(self, client: _Client) -> None:
        if self._broker is None or client.session is not None or not client.alive:
            return
        if client.frozen_mail is not None or (
            client.robot
            and any(self._link_faults.severed(client.robot, up) for up in (True, False))
        ):
            self._later(_RECONNECT_SECONDS / 2, partial(self._connect, client))
            return
        will = client.node.connect(self._now * client.rate + client.offset)
        client.session = self._broker.connect(
            partial(self._deliver, client), None if will is None else (will, None, True)
        )
        client.fetched = 0
        client.session.follow(client.node.subscriptions)

    def _send(self, client: _Client, posts: list[Post]) -> None:
        session, broker, now = client.session, self._broker, self._now
        if client.robot is not None:
            self._read_mind(client.robot, posts)
        if session is None or broker is None:
            return
        if client.node.subscriptions is not session.filters:
            client.fetched = 0
            session.follow(client.node.subscriptions)
        calm = self._link_faults.is_calm(now)
        for post in posts:
            if calm or client.robot is None:
                broker.publish(*post)
                continue
            for delay in self._link_faults.fate(client.robot, post[0], True, now):
                if delay:
                    self._later(delay, partial(broker.publish, *post))
                else:
                    broker.publish(*post)

    def _read_mind(self, robot: str, posts: list[Post]) -> None:
        """The checks get each state as it is sent, whether or not it is ever delivered."""
        for _, message, _ in posts:
            if type(message) is State:
                self._simulation.world.hear_state(robot, message, self._now)
                if self._publisher and message.sighting:
                    self._publisher.sightings[robot] = message.sighting

    def _deliver(
        self, client: _Client, topic: str, message: Message | None, retained: bool
    ) -> None:
        if retained and (limits := self._fetch_limits.get(client.robot or "")):
            client.fetched += 1
            if client.fetched > min(limits):
                return
        if client.robot is None or self._link_faults.is_calm(self._now):
            self._arrive(client, topic, message, retained)
            return
        for delay in self._link_faults.fate(client.robot, topic, False, self._now):
            if delay:
                self._later(delay, partial(self._arrive, client, topic, message, retained))
            else:
                self._arrive(client, topic, message, retained)

    def _arrive(self, client: _Client, topic: str, message: Message | None, retained: bool) -> None:
        if client.frozen_mail is not None:
            client.frozen_mail.append((topic, message, retained))
        elif client.alive:
            client.node.receive(topic, message, retained, self._now * client.rate + client.offset)
