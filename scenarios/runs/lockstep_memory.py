"""Lockstep over the in-memory broker: the world advances when every robot has answered."""

from collections.abc import Sequence

from ...agents.robot import Robot
from ...agents.runtime.simulated import simulated_robot
from ...broker.messages import Command, Message
from ...broker.node import Node, Post
from ...broker.transport.memory import MemoryBroker, Session
from .simulation import Simulation


class MemoryLockstep:
    """Sensings and commands have one reader each, so they are handed over and skip the broker."""

    def __init__(self, simulation: Simulation, observers: Sequence[Node] = ()) -> None:
        self.robots: dict[str, tuple[Robot, Session[Message | None]]] = {}
        self._simulation = simulation
        self._broker = MemoryBroker[Message | None]()
        self._now = 0.0
        simulation.world.senses_by_message = False
        if simulation.needs_states:
            simulation.world.subscribe_to_states()
        for node in (simulation.world, *observers):
            self._connect(node)
        simulation.start_robots(self)

    def start(self, robot: str, robot_type: str) -> None:
        core = simulated_robot(
            robot, self._simulation.topics, 1, self._simulation.registry, wanted_type=robot_type
        )
        self.robots[robot] = (core, self._connect(core))

    def kill(self, robot: str, silent: bool) -> None:
        self.robots.pop(robot)[1].drop()

    def run(self) -> None:
        simulation, publish, world = self._simulation, self._broker.publish, self._simulation.world
        dt, bodies, obey = simulation.scenario.dt, world.physics.bodies, world.physics.obey
        while True:
            now = self._now
            for topic, message, retain in simulation.tick(now):
                publish(topic, message, retain)
            if simulation.done:
                return
            # All robots step before any is heard, as if they ran at the same instant.
            posts: list[Post] = []
            tick, later = world.tick, (world.tick + 1) * dt
            for name, (robot, session) in self.robots.items():
                if (body := bodies.get(name)) is not None:
                    robot.body.take(world.sense(body), now)
                sent = robot.step(now)
                if body is not None and sent and type(command := sent[-1][1]) is Command:
                    obey(body, command, tick, later)
                    del sent[-1]
                posts += sent
                if (filters := robot.fleet.subscriptions.filters) is not session.filters:
                    session.follow(filters)
            self._now = later
            for topic, message, retain in posts:
                publish(topic, message, retain)

    def _connect(self, node: Node) -> Session[Message | None]:
        will, receive = node.connect(self._now), node.receive
        session = self._broker.connect(
            lambda topic, message, retained: receive(topic, message, retained, self._now),
            None if will is None else (will, None, True),
        )
        session.follow(node.subscriptions)
        return session
