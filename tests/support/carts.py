"""Robots on bodies of their own, in virtual time, with a test as the only publisher."""

import json
import math
from itertools import count
from urllib.parse import quote

import numpy as np
from msgspec.structs import replace

from nashfleet.agents.bodies.link import Limits
from nashfleet.agents.bodies.links import OwnLink
from nashfleet.agents.registry import Registry
from nashfleet.agents.robot import Robot
from nashfleet.broker.errors import BadMessageError
from nashfleet.broker.floors.parts import as_posts, pack
from nashfleet.broker.floors.plan import Floor as Plan
from nashfleet.broker.messages import Motion, Performed, RobotType, Sense, State
from nashfleet.broker.topics import Topics, encode, is_about_jobs
from nashfleet.broker.transport.memory import MemoryBroker
from nashfleet.view.status import Survey

TOPICS = Topics()
DT = 0.1
BRIEF = ("state", "robots", "reason", "reported_by")


class Cart:
    """`hears` and `speaks` are filters on its link. Its body stays when its agent is killed."""

    def __init__(self, floor, name, position, sensor, plugins, incarnation, cannot, host, **motion):
        self.floor, self.name, self.position, self.sensor = floor, name, position, sensor
        self.jammed = self.busy = self.carrying = False
        self.obstacles = ()
        self.hears = self.speaks = lambda topic: True
        self.state, self.session = State(), None
        # How many retained messages about jobs its broker sends for one request, and has sent.
        self.fetch_limit, self._fetched = math.inf, 0
        self.order = self.performed = None
        # Given an order, the error that it ends with; None for success, or ... to take longer.
        self.gripper = lambda order: None
        limits = self.limits(cannot, motion)
        registry = Registry.with_extras(plugins)
        self.robot = Robot(name, TOPICS, incarnation, registry, OwnLink(limits), host)
        self.connect()

    def limits(self, cannot, motion):
        return Limits(Motion(latency=DT, **motion), RobotType(cannot=cannot), real=True)

    @property
    def task(self):
        return self.robot.command.task

    @property
    def reason(self):
        return self.state.reason or ""

    def gap(self, other):
        return math.dist(self.position, getattr(other, "position", other))

    def connect(self):
        will = self.robot.connect(self.floor.now)
        self.session = self.floor.broker.connect(self.receive, (will, b"", True))
        self._fetched = 0
        self.session.follow(self.robot.subscriptions)

    def kill(self):
        self.session.drop()
        self.session = None

    def restart(self, **options):
        """A new agent on the same body."""
        if self.session is not None:
            self.kill()
        self.floor.carts.remove(self)
        return self.floor.add(self.name, *self.position, self.sensor, **options)

    def receive(self, topic, payload, retained):
        self._fetched += retained and is_about_jobs(topic)
        if self.hears(topic) and not (retained and self._fetched > self.fetch_limit):
            try:
                self.robot.receive(topic, TOPICS.decode(topic, payload), retained, self.floor.now)
            except BadMessageError as error:
                self.robot.refuse(topic, str(error))

    def step(self):
        floor = self.floor
        sense = Sense(epoch=0, tick=floor.tick, time=floor.now, type="own", position=self.position)
        others = [cart.position for cart in floor.carts if cart is not self and self.sensor]
        sense = replace(
            sense, neighbours=others, task=self.task, busy=self.busy, performed=self.performed
        )
        sense = replace(sense, carrying=self.carrying, obstacles=self.obstacles)
        self.offer(sense)
        posts = self.robot.step(floor.now)
        self._fetched = 0
        self.session.follow(self.robot.subscriptions)
        for topic, message, retain in posts:
            self.state = message if isinstance(message, State) else self.state
            if self.speaks(topic):
                floor.broker.publish(topic, encode(message), retain)

    def offer(self, sense):
        self.robot.body.offer(sense, self.sensor, 0.0, self.floor.now)

    def coast(self):
        """In place of `step` and `move`, once its agent is dead."""

    def move(self):
        (x, y), (vx, vy) = self.position, self.robot.command.velocity
        order = self.robot.command.perform
        if order is not None and order != self.order:
            self.order = order
            self.floor.actions.append((order.job, order.action, self.name, self.position))
        if self.order is not None and (error := self.gripper(self.order)) is not ...:
            self.performed = Performed(self.order.token, error)
        if not self.jammed:
            self.position = (x + vx * DT, y + vy * DT)


class Floor:
    """`closest` is the least distance that there has been between two bodies."""

    cart = Cart

    def __init__(self):
        self.broker, self.carts, self.tick, self.closest = MemoryBroker(), [], 0, math.inf
        self.actions = []
        self._incarnations = count(1000)

    @property
    def now(self):
        return self.tick * DT

    def add(
        self, name, x, y, sensor=False, plugins=(), incarnation=None, cannot=(), host=None, **motion
    ):
        incarnation = incarnation or next(self._incarnations)
        cart = self.cart(self, name, (x, y), sensor, plugins, incarnation, cannot, host, **motion)
        self.carts.append(cart)
        return cart

    def put(self, topic, value):
        payload = b"" if value is None else json.dumps(value).encode()
        self.broker.publish(TOPICS.prefix + topic, payload, True)

    def send_plan(self):
        """A hall from (-2, -4) to (10, 8)."""
        plan = Plan(np.zeros((12, 12), bool), 1.0, (-2, -4), 0)
        for topic, part, _ in as_posts(pack(plan), TOPICS):
            self.broker.publish(topic, encode(part), True)

    def task(self, name, x, y, params=None, **fields):
        place = {"x": x, "y": y, **(params or {})}
        self.put(f"tasks/{name}", {"signal": 0, "gamma": 1, "params": place, **fields})

    def job(self, name, start, end, **fields):
        stops = [{"x": x, "y": y, "action": a} for (x, y), a in ((start, "pick"), (end, "drop"))]
        self.put(f"jobs/{quote(name, safe='')}", {"stops": stops, **fields})

    def done(self, job):
        """The actions that were begun for it, and by whom."""
        return [(action, robot) for name, action, robot, _ in self.actions if name == job]

    def jobs(self):
        """What `status` would say of them now."""
        seen = Survey(TOPICS)
        for topic, payload in self.broker.retained.items():
            try:
                seen.receive(topic, TOPICS.decode(topic, payload), False, self.now)
            except BadMessageError as error:
                seen.refuse(topic, str(error))
        jobs = seen.status()["jobs"].items()
        return {name: {k: v for k, v in job.items() if k in BRIEF} for name, job in jobs}

    def state(self, job):
        return self.jobs().get(job, {}).get("state")

    def restart_broker(self):
        """It comes back empty."""
        self.broker = MemoryBroker()
        for cart in self.carts:
            if cart.session is not None:
                cart.connect()

    def run(self, seconds, until=lambda: False):
        """Returns whether `until` came true, at which it stops."""
        for _ in range(round(seconds / DT)):
            self.tick += 1
            alive = [cart for cart in self.carts if cart.session is not None]
            for cart in alive:
                cart.step()
            for cart in self.carts:
                cart.move() if cart in alive else cart.coast()
            gaps = (a.gap(b) for n, a in enumerate(self.carts) for b in self.carts[:n])
            self.closest = min([self.closest, *gaps])
            if until():
                return True
        return False
