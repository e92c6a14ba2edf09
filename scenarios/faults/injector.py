"""Starting and healing faults."""

import random
from collections.abc import Callable, Iterable
from typing import Protocol

from msgspec.structs import replace

from ...broker.messages import Task
from ...broker.topics import EVERYBODY, Topics
from ...world.checks.progress import Progress
from ...world.checks.recovery import Recovery
from ...world.tasks.active import Distortion
from ...world.world import World
from . import kinds as faults
from .bodies import BodyInjector
from .links import LinkFaults
from .operator import Life, Operator
from .pool import FaultHost, RobotPool, VirtualHost

_HIT_ALL = (faults.LinkFault, faults.PositionNoise)
# A fleet must get on under these, or the progress checks see for themselves what they hold up.
_HARMLESS = (
    faults.Join,
    faults.Drift,
    faults.Duplicate,
    faults.PositionNoise,
    faults.SlowAction,
    faults.Obstruction,
    faults.Loading,
    faults.Pausing,
    faults.JobFault,
)
# A fleet adapts to these even if they never heal.
_SURVIVABLE = (
    faults.Crash,
    faults.Freeze,
    faults.Join,
    faults.Jam,
    faults.ClockStep,
    faults.RulesChange,
    faults.Obstruction,
    faults.JobFault,
)


class Target(Protocol):
    """The run that faults act on."""

    world: World
    topics: Topics
    pool: RobotPool
    progress: Progress

    def schedule(self, at: float, action: Callable[[], None]) -> None: ...

    def announce(self, kind: str, text: str) -> None: ...

    def join(self, robots: int, robot_type: str | None) -> list[str]: ...

    def take_away(self, robots: list[str]) -> None: ...


class Injector:
    """Puts faults on a run's timeline, and tells the recovery checks when each begins and ends."""

    def __init__(
        self, simulation: Target, host: FaultHost, link_faults: LinkFaults, recovery: Recovery
    ) -> None:
        self._simulation = simulation
        self._host = host
        self._link_faults = link_faults
        self._world, self._pool = simulation.world, simulation.pool
        self._recovery = recovery
        self._random = random.Random(f"{self._world.config.seed}/signals")
        self._outages = 0
        self._rules = self._world.config.rules
        self._rule_changes: list[faults.RulesChange] = []
        self._bodies = BodyInjector(self._world, simulation.schedule)
        self._operator = Operator(self._world, simulation.topics, simulation.progress.hindrances)

    def schedule(self, declared: Iterable[faults.Fault]) -> None:
        for fault in declared:
            self._simulation.schedule(fault.at, lambda fault=fault: self._begin(fault))

    def _begin(self, fault: faults.Fault) -> None:
        life = self._life(fault)
        robots = next(life)
        number = self._recovery.begin(fault.kind, robots)
        everybody = len(robots) > 1 and robots == sorted(self._pool.running)
        text = " ".join([fault.kind, *(["on all robots"] if everybody else robots)])
        self._simulation.announce("fault", text)
        self._recovery.disturb()
        hindrances, hindered = self._simulation.progress.hindrances, self._hindered(fault, robots)
        hindrances.begin(hindered)

        def heal() -> None:
            next(life, None)
            hindrances.end(hindered)
            self._recovery.end(number, healed=True)
            self._simulation.announce("heal", text)

        if fault.duration is not None:
            self._simulation.schedule(fault.at + fault.duration, heal)
        elif isinstance(fault, _SURVIVABLE):
            self._recovery.end(number, healed=False)
            hindrances.end(hindered)

    def _hindered(self, fault: faults.Fault, robots: list[str]) -> list[str]:
        """The robots whose lack of progress the fault explains, for as long as it acts."""
        if isinstance(fault, faults.Delay) and fault.link == "store":
            round_trip = 2 * (fault.seconds + fault.jitter)
            return robots if round_trip > self._rules.heartbeat / 2 else []
        if isinstance(fault, _HARMLESS):
            return []
        return robots if isinstance(fault, faults.Aimed) else [EVERYBODY]

    def _life(self, fault: faults.Fault) -> Life:
        if isinstance(fault, faults.Join):
            return self._join(fault)
        if isinstance(fault, faults.JobFault):
            return self._operator.act(fault)
        if isinstance(fault, faults.Obstruction):
            return self._bodies.obstruct(fault)
        if isinstance(fault, faults.PowerCut):
            return self._cut_power(fault)
        if isinstance(fault, faults.Outage):
            return self._outage(fault)
        if isinstance(fault, faults.SignalFault):
            return self._distort(fault)
        if isinstance(fault, faults.WorldRestart):
            return self._restart_world(fault)
        if isinstance(fault, faults.RulesChange):
            return self._change_rules(fault)
        count = fault.count or (len(self._pool.running) if isinstance(fault, _HIT_ALL) else 1)
        robots = self._pool.pick(fault.robots, count)
        if isinstance(fault, faults.Crash):
            return self._crash(robots, fault.silent)
        if isinstance(fault, faults.Freeze):
            return self._freeze([robot for robot in robots if robot in self._pool.running])
        if isinstance(fault, faults.Drift):
            return self._drift(robots, fault.rate)
        if isinstance(fault, faults.ClockStep):
            return self._step_clock(robots, fault.seconds)
        if isinstance(fault, faults.BodyFault):
            return self._bodies.life(fault, robots)
        if isinstance(fault, faults.Pausing):
            everybody = sorted(self._pool.running)
            return self._operator.pause(everybody if fault.fleet else robots, fault.fleet)
        if isinstance(fault, faults.ShortFetch):
            return self._shorten_fetches(robots, fault.keep)
        if isinstance(fault, faults.PluginError):
            return self._break_plugins(robots, fault.part)
        return self._disturb_link(fault, robots)

    def _join(self, fault: faults.Join) -> Life:
        robots = self._simulation.join(fault.count, fault.type)
        yield robots
        self._simulation.take_away(robots)

    def _crash(self, robots: list[str], silent: bool) -> Life:
        self._bodies.end_jumps(robots)
        for robot in robots:
            self._pool.kill(robot, silent)
        yield robots
        for robot in robots:
            self._pool.revive(robot)

    def _freeze(self, robots: list[str]) -> Life:
        self._bodies.end_jumps(robots)
        for robot in robots:
            del self._pool.running[robot]
            self._pool.frozen.add(robot)
            self._host.freeze(robot, True)
        yield robots
        for robot in robots:
            if robot in self._pool.frozen:
                self._pool.frozen.remove(robot)
                self._pool.running[robot] = None
                self._host.freeze(robot, False)

    def _drift(self, robots: list[str], rate: float) -> Life:
        for robot in robots:
            self._host.set_clock_rate(robot, 1 + rate)
        yield robots
        for robot in filter(self._pool.exists, robots):
            self._host.set_clock_rate(robot, 1.0)

    def _step_clock(self, robots: list[str], seconds: float) -> Life:
        host = self._host
        assert isinstance(host, VirtualHost)
        self._bodies.end_jumps(robots)
        for robot in robots:
            host.step_clock(robot, seconds)
            if seconds < 0:
                self._pool.kill(robot, silent=True)
                self._pool.revive(robot)
        yield robots
        for robot in robots:
            host.step_clock(robot, 0.0)

    def _break_plugins(self, robots: list[str], part: str) -> Life:
        host = self._host
        assert isinstance(host, VirtualHost)
        for robot in robots:
            host.break_plugin(robot, part, True)
        yield robots
        for robot in robots:
            host.break_plugin(robot, part, False)

    def _restart_world(self, fault: faults.WorldRestart) -> Life:
        self._world.absences += 1
        yield []
        self._world.absences -= 1
        self._world.restart(fault.speed_factor, fault.gamma_factor)

    def _change_rules(self, fault: faults.RulesChange) -> Life:
        self._rule_changes.append(fault)
        self._apply_rules()
        yield []
        self._rule_changes.remove(fault)
        self._apply_rules()

    def _apply_rules(self) -> None:
        config, rules = self._world.config, self._rules
        for change in self._rule_changes:
            rules = replace(
                rules,
                round=rules.round if change.round is None else change.round / config.speed,
                lease=change.lease or rules.lease,
                policy=change.policy or rules.policy,
            )
        self._world.reconfigure(replace(config, rules=rules))

    def _outage(self, fault: faults.Outage) -> Life:
        self._outages += 1
        self._host.stop_broker(fault.keep_retained)
        yield sorted(self._pool.running)
        self._outages -= 1
        if not self._outages:
            self._host.start_broker()

    def _cut_power(self, fault: faults.PowerCut) -> Life:
        robots = sorted(filter(self._pool.exists, self._pool.types))
        absence = faults.WorldRestart()
        parts = self._outage(fault), self._restart_world(absence), self._crash(robots, False)
        for part in parts:
            next(part)
        yield robots
        for part in parts:
            next(part, None)

    def _shorten_fetches(self, robots: list[str], keep: int) -> Life:
        host = self._host
        assert isinstance(host, VirtualHost)
        for robot in robots:
            host.limit_fetches(robot, keep, True)
        yield robots
        for robot in robots:
            host.limit_fetches(robot, keep, False)

    def _disturb_link(self, fault: faults.LinkFault, robots: list[str]) -> Life:
        entry = (fault, set(robots) if fault.robots or fault.count else None)
        self._link_faults.add(*entry)
        yield robots
        self._link_faults.remove(*entry)

    def _distort(self, fault: faults.SignalFault) -> Life:
        first: dict[str, Task] = {}

        def noisy(amplitude: float) -> Distortion:
            def distort(_: str, task: Task) -> Task:
                signal = task.signal + self._random.uniform(-amplitude, amplitude)
                return replace(task, signal=min(max(signal, 0.0), 1.0))

            return distort

        distortion: Distortion = first.setdefault
        if isinstance(fault, faults.NoisySignal):
            distortion = noisy(fault.amplitude)
        elif isinstance(fault, faults.SilentSignal):
            distortion = _silence
        entry = (fault.task, distortion)
        self._world.tasks.distortions.append(entry)
        yield []
        self._world.tasks.distortions.remove(entry)


def _silence(_name: str, _task: Task) -> None:
    return None
