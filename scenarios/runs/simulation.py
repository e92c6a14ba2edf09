"""One run's world, robots and timeline. A clock drives it: lockstep, virtual time or real time."""

import heapq
import math
import time
from collections.abc import Callable
from functools import partial
from itertools import count

import structlog

from ...agents.registry import Registry
from ...broker.messages import Config
from ...broker.node import Post
from ...broker.topics import Topics
from ...world.checks.progress import Progress
from ...world.checks.recovery import Recovery
from ...world.tasks.kinds import known_kinds
from ...world.world import World
from .. import schema
from ..faults.injector import Injector
from ..faults.links import LinkFaults
from ..faults.operator import Unloader
from ..faults.pool import FaultHost, Host, RobotPool
from ..plugins import load_plugins
from ..world_setup import plan_tasks, starting_places
from .result import Result


class Simulation:
    """Call `start_robots` once, then `tick` until `done`."""

    def __init__(self, scenario: schema.Scenario, config: Config, topics: Topics) -> None:
        extras = load_plugins(scenario.plugins)
        self.scenario = scenario
        self.topics = topics
        self.registry = Registry.with_extras(extras)
        self.recovery: Recovery | None = None
        self.on_progress: Callable[[float], None] | None = None
        self.done = False
        # Whether more jobs may come from the page, so that the last one does not end the run.
        self.open_ended = False
        self.pool = RobotPool(config.seed)
        self._starts = starting_places(scenario, config.motion)
        robots = scenario.robots
        # Nobody clears a real floor of its dead.
        removal = robots.removal if scenario.own_bodies is None else math.inf
        self.world = World(config, topics, robots.roster, self._starts, removal, scenario.plan)
        self.progress = Progress(self.world, self._keep_out())
        if scenario.own_bodies is None:
            # Simulated bodies see each other, so they soon forget what a silent robot held.
            is_sound = self.progress.hindrances.is_sound
            self.world.reservations.may_be_forgotten = lambda robot: not is_sound(robot)
        self._plans = plan_tasks(scenario, known_kinds(extras))
        self._timeline: list[tuple[float, int, Callable[[], None]]] = []
        self._order = count()
        self._now = 0.0
        self._began_at: float | None = None
        self._unloader: Unloader | None = None
        self._schedule_tasks()
        if scenario.jobs is not None:
            self._schedule_jobs(scenario.jobs)

    @property
    def needs_states(self) -> bool:
        """Whether the checks or the operator read what robots say of themselves."""
        scenario = self.scenario
        return bool(scenario.plan or scenario.faults or self._unloader)

    def start_robots(self, host: Host, now: float = 0.0) -> None:
        """Start the scenario's robots. Without this call, robots come and go by themselves."""
        self.pool.host = host
        for robot_type, place in zip(self.scenario.robots.roster, self._starts, strict=False):
            self.world.physics.admit(self.pool.add(robot_type), robot_type, now, place)
        for event in self.scenario.events:
            if isinstance(event, schema.RobotsJoin | schema.RobotsLeave):
                self.schedule(event.at, lambda event=event: self._change_robots(event))

    def inject_faults(self, host: FaultHost, link_faults: LinkFaults) -> None:
        self.recovery = Recovery(self.world, self.pool.running)
        self.world.follow_states(self.recovery.hear)
        Injector(self, host, link_faults, self.recovery).schedule(self.scenario.faults)

    def schedule(self, at: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._timeline, (at - 1e-9, next(self._order), action))

    def advance(self, now: float) -> None:
        """Move the world on by one step, then let happen what is due."""
        world, self._now = self.world, now
        if self._began_at is None:
            self._began_at = time.perf_counter()
        else:
            world.advance()
        while self._timeline and self._timeline[0][0] <= world.time:
            heapq.heappop(self._timeline)[2]()
        if self.recovery is not None:
            self.recovery.observe()
        if self._unloader is not None:
            self._unloader.look()
        if self.on_progress is not None:
            self.on_progress(world.time)
        self.done = world.time >= self.scenario.duration - 1e-9 or self._is_finished()
        # With no robots of its own, a run knows only of those that speak.
        self.progress.check(self.pool.running if self.pool.types else world.store.robots, self.done)

    def tick(self, now: float) -> list[Post]:
        self.advance(now)
        return self.world.publish(now)

    def join(self, robots: int, robot_type: str | None) -> list[str]:
        robot_type = robot_type or (self.scenario.robots.roster or [schema.PLAIN_TYPE])[0]
        joined = [self.pool.add(robot_type) for _ in range(robots)]
        for robot in joined:
            self.world.physics.admit(robot, robot_type, self._now)
        return joined

    def take_away(self, robots: list[str]) -> None:
        for robot in robots:
            self.pool.kill(robot)
            self.world.physics.remove(robot)

    def announce(self, kind: str, text: str) -> None:
        self.world.announce(kind, text)
        structlog.get_logger().info(text, kind=kind, time=self.world.time)

    def result(self, transport: str) -> Result:
        world, shipments = self.world, self.world.shipments
        world.audit()
        closest, physics = world.physics.proximity.min_separation, world.physics
        return Result(
            scenario=self.scenario.name,
            seed=world.config.seed,
            policy=world.config.rules.policy,
            transport=transport,
            sim_seconds=world.time,
            wall_seconds=round(time.perf_counter() - (self._began_at or time.perf_counter()), 4),
            min_separation=closest if closest < math.inf else None,
            deadlines_met=physics.answered / physics.asked if physics.asked else None,
            faults=self.recovery.outcomes if self.recovery else [],
            violations=world.invariants.violations,
            digest=world.digest,
            metrics=world.tasks.metrics() | (shipments.metrics() if shipments.in_use else {}),
        )

    def _is_finished(self) -> bool:
        world = self.world
        if self.scenario.jobs is None:
            return world.tasks.finished()
        # A fault that is yet to come or to heal may still undo a result.
        settled = not self._timeline and (self.recovery is None or self._is_at_rest(self.recovery))
        ends = settled and self.scenario.duration < math.inf and not self.open_ended
        return ends and world.shipments.finished() and (world.tasks.finished() or not self._plans)

    def _is_at_rest(self, recovery: Recovery) -> bool:
        """After a fault, a robot may be on its way to a job that has ended."""
        bodies = filter(None, map(self.world.physics.bodies.get, self.pool.running))
        return recovery.is_steady and not any(map(self.world.shipments.of, bodies))

    def _schedule_jobs(self, jobs: schema.Jobs) -> None:
        shipments = self.world.shipments
        shipments.seconds, shipments.unreleased = jobs.seconds, len(jobs.rows)

        def release(row: schema.JobRow) -> None:
            shipments.unreleased -= 1
            shipments.send(row.name, row.as_job(), self.world.time)

        for row in jobs.rows:
            self.schedule(row.at, partial(release, row))
        shipments.loads.are_sensed = (
            self.scenario.own_bodies is None or self.scenario.own_bodies.carrying
        )
        if jobs.unloading is not None:
            self._unloader = Unloader(self.world, self.topics, jobs.unloading)

    def _keep_out(self) -> float:
        """How far from a body that cannot move a place may be out of reach."""
        config, own = self.world.config, self.scenario.own_bodies
        if own is None or own.sensor:
            return config.motion.spacing
        # All that is known of it may be its last record.
        return 2 * config.motion.spacing + config.motion.top_speed * config.rules.heartbeat

    def _schedule_tasks(self) -> None:
        first: dict[str, schema.TaskEvent] = {}
        for event in sorted(self.scenario.events, key=lambda event: event.at):
            if isinstance(event, schema.TaskEvent):
                first.setdefault(event.task, event)
                self.schedule(event.at, lambda event=event: self.change_task(event))
        for name, plan in self._plans.items():
            if not isinstance(first.get(name), schema.Appear):
                self.world.tasks.appear(name, *plan)

    def change_task(self, event: schema.TaskEvent) -> None:
        tasks, name = self.world.tasks, event.task
        if isinstance(event, schema.Appear):
            tasks.appear(name, *self._plans[name])
            self.announce("event", f"{name} appears")
        elif name not in tasks.entries:
            return
        elif isinstance(event, schema.SetGamma):
            tasks.entries[name].gamma = event.gamma
            self.announce("event", f"gamma of {name} is now {event.gamma:g}")
        elif isinstance(event, schema.AddWork):
            tasks.entries[name].dynamics.add(event.amount, self.world.time)
            self.announce("event", f"{event.amount:g} added to {name}")
        else:
            tasks.vanish(name)
            self.announce("event", f"{name} vanishes")
        tasks.changed = True

    def _change_robots(self, event: schema.RobotsJoin | schema.RobotsLeave) -> None:
        if isinstance(event, schema.RobotsJoin):
            self.robots_changed(f"joining: {' '.join(self.join(event.count, event.type))}")
        else:
            robots = self.pool.pick(event.robots, event.count)
            self.take_away(robots)
            self.robots_changed(f"taken away: {' '.join(robots)}")

    def robots_changed(self, text: str) -> None:
        self.announce("event", text)
        if self.recovery is not None:
            self.recovery.disturb()
