"""A fleet over time, as the page shows it. It does no I/O, and serves live and in replay."""

import math
from collections import Counter
from itertools import islice

from ...broker.floors.plan import Floor
from ...broker.jobs.ledger import JOBS
from ...broker.limits import MAX_ROBOTS, MAX_TASKS
from ...broker.messages import Mark, Message, Notice, Reasons, Reservation, Scene, State, Task
from ...broker.topics import FLOOR, RECORD
from .activity import activity_of, cause_of
from .job_table import JobTable
from .needs import needs_of
from .onlooker import Onlooker
from .palette import task_colours
from .picture import FloorOutline, Picture, Robot
from .timeline import Event, Journal, Sample, Timeline

MAX_GAUGES = 6
_MOST_NEEDS = 100
_WORLD_SILENCE_SECONDS = 3.0
# A broker that shuts down sends every robot's Will, so one counts only if the broker outlives it.
_WILL_SECONDS = 0.35
_SETTLE_SECONDS = 1.0


class FleetModel:
    """Feed it with `receive` and `tick`. `time` is the world's, or else what `tick` was told.

    Robots in lockstep renew their leases by the world's clock, however fast it runs. So leases are
    timed by the scenes while those come, and by the ticks otherwise.
    """

    def __init__(self, fleet: Onlooker, timeline: Timeline) -> None:
        self.fleet = fleet
        self.store, self.ledger = fleet.store, fleet.ledger
        self.jobs = JobTable(fleet)
        self.timeline = timeline
        self.journal = Journal()
        self.colours: dict[str, str] = {}
        self.time = 0.0
        self._last_floor: tuple[str, Floor] | None = None
        self._scene: Scene | None = None
        self._heard: dict[str, float] = {}
        self._cause_since: dict[str, float] = {}
        self._wills: dict[str, float] = {}
        self._present: set[str] = set()
        self._now = self._grace = self._next_sweep = 0.0
        self._since_scene = math.inf

    def reconnect(self) -> float:
        """After an outage, robots get one more lease to find their own way back.

        Returns a time on the fleet's clock that is later than all that was heard before.
        """
        self._now = math.nextafter(self._now, math.inf)
        self.store.doubt_tasks(self._now)
        self._grace = self.store.config.rules.lease if self._present else 0.0
        self._wills.clear()
        return self._now

    def receive(self, topic: str, message: Message | None, retained: bool) -> None:
        fleet = self.fleet
        channel, robot = fleet.topics.split(topic)
        if isinstance(message, Scene):
            self._take_scene(message)
        elif isinstance(message, Notice):
            self.journal.add(Event(message.time, message.kind, message.text))
        elif channel is RECORD and message is None and len(self._wills) < MAX_ROBOTS:
            self._wills.setdefault(topic, self._now + _WILL_SECONDS)
        elif isinstance(message, State):
            self._take_state(topic, robot, message, retained)
        else:
            fleet.receive(topic, message, retained, self._now)
            if channel is FLOOR and fleet.floors.id and fleet.floors.floor:
                self._last_floor = fleet.floors.id, fleet.floors.floor

    def tick(self, time: float, listened: float) -> None:
        """`listened` is for how many seconds since the last tick messages could be heard."""
        if self._scene is None:
            self.time = time
        self._since_scene += listened
        self._look(listened if self._since_scene > _WORLD_SILENCE_SECONDS else 0.0)

    def floor(self, name: str) -> Floor | None:
        """The latest floor, if it has this id. A replay needs it even after it has been cleared."""
        return self._last_floor[1] if self._last_floor and self._last_floor[0] == name else None

    def reasons(self, robot: str) -> Reasons | None:
        state = self.fleet.states.get(robot)
        return state and state.reasons

    def cannot(self, robot: str) -> list[tuple[str, str]]:
        state = self.fleet.states.get(robot)
        return list(state.cannot.items()) if state else []

    def picture(self) -> Picture:
        config, scene, floors = self.store.config, self._scene, self.fleet.floors
        settled_by = self._now - _SETTLE_SECONDS
        unsettled = {name for name, since in self._cause_since.items() if since > settled_by}
        abandoned = [body.id for body in scene.bodies if not body.alive] if scene else []
        outline = floors.id and floors.floor and FloorOutline(floors.id, floors.floor.corners)
        return Picture(
            name=config.name or self.fleet.topics.fleet,
            domain=config.motion.domain,
            idle=config.idle,
            radius=config.motion.separation / 2,
            robots=self._robots(),
            marks=scene.marks if scene and scene.marks else self._marks(),
            now=self._sample(),
            paused=[name for name, held in self.store.pauses.items() if held],
            needs=[*needs_of(self.fleet, unsettled, abandoned), *self.jobs.needs()][:_MOST_NEEDS],
            job_counts=self.jobs.counts(),
            floor=outline or None,
            has_tasks=any(name != JOBS for name in self.colours),
            simulated=scene is not None,
        )

    def _marks(self) -> list[Mark]:
        places = (_place(name, task) for name, task in self.store.tasks.items())
        stations = (Mark("station", at, task=JOBS) for at in self.jobs.stops())
        return [*filter(None, places), *stations]

    def _look(self, seconds: float) -> None:
        """Let `seconds` of the leases pass, notice who came and went, and sample the charts."""
        spared = min(seconds, self._grace)
        self._grace -= spared
        self._now += seconds - spared
        for topic in [topic for topic, due in self._wills.items() if due <= self._now]:
            del self._wills[topic]
            self.fleet.receive(topic, None, False, self._now)
        self.store.expire(self._now)
        self._follow_robots(self._now)
        self._follow_tasks()
        if (self._scene or self.store.tasks or self._present) and self.timeline.is_due(self.time):
            self.timeline.add(self._sample())

    def _take_state(self, topic: str, robot: str, state: State, retained: bool) -> None:
        old = self.fleet.states.get(robot)
        self.fleet.receive(topic, state, retained, self._now)
        if self.fleet.states.get(robot) is state:
            self._heard[robot] = self._now
            if old is None or cause_of(old) != cause_of(state):
                self._cause_since[robot] = self._now

    def _take_scene(self, scene: Scene) -> None:
        config, passed = self.store.config, 0.0
        if self._scene is None:
            # What was seen so far was timed on another clock.
            self.timeline.clear()
            self.journal.restamp(scene.time)
        elif scene.time < self.time:
            self.timeline.clear()
            self.journal = Journal()
            self.journal.add(Event(scene.time, "event", "the world restarted"))
        else:
            # A leap means that messages were missed, and the records among them.
            passed = min((scene.time - self.time) / config.speed, config.rules.heartbeat)
        self._scene, self.time, self._since_scene = scene, scene.time, 0.0
        self._look(passed)

    def _follow_robots(self, now: float) -> None:
        present = self.store.robots.keys()
        unheard = self._present - present
        if present != self._present:
            self.journal.add_robots(self.time, "death", "died or left", list(unheard))
            self.journal.add_robots(self.time, "join", "joined", list(present - self._present))
            self._present = set(present)
        if now >= self._next_sweep:
            lease = self.store.config.rules.lease
            self._next_sweep = now + lease
            unheard |= {name for name, heard in self._heard.items() if now >= heard + lease}
        for name in (unheard - present) & self._heard.keys():
            del self.fleet.states[name], self._heard[name], self._cause_since[name]

    def _follow_tasks(self) -> None:
        names = self._signals().keys()
        if not names <= self.colours.keys():
            # A task that ended keeps its colour for the charts, while there is room.
            ended = self.colours if len(self.colours) < 2 * MAX_TASKS else ()
            self.colours = task_colours([*ended, *names])

    def _signals(self) -> dict[str, float]:
        signals = {name: task.signal for name, task in self.store.tasks.items()}
        if self._scene is not None:
            signals.update(islice(self._scene.signals.items(), MAX_TASKS))
        if self.ledger.jobs or self.ledger.entries:
            signals.setdefault(JOBS, float(not self.ledger.waiting))
        return signals

    def _sample(self) -> Sample:
        census = self.store.census()
        signals = {name: round(signal, 3) for name, signal in self._signals().items()}
        gauges = dict(islice(self._scene.gauges.items(), MAX_GAUGES)) if self._scene else {}
        assigned = Counter[str]()
        for name, robots in census.assigned.items():
            assigned[self._shown_task(name) or name] += robots
        return Sample(self.time, census.robots, dict(assigned), signals, gauges)

    def _shown_task(self, name: str | None) -> str | None:
        is_job = name is not None and self.ledger.key_for(name) and not self.store.has_task(name)
        return JOBS if is_job else name

    def _robots(self) -> list[Robot]:
        """The scene is the truth; a robot that it does not hold is where it says it is."""
        robots = {name: Robot(name, task=at.record.task) for name, at in self.store.robots.items()}
        for name, state in self.fleet.states.items():
            robot = robots.setdefault(name, Robot(name, task=state.task))
            robot.position, robot.heading = state.position, state.heading
            robot.filtering, robot.stale = state.filtering, not state.fresh
            robot.activity, robot.reason = activity_of(state), state.reason
            robot.carrying = state.load is not None
            robot.waits_for, robot.reservation = state.waits_for, _drawn(state.reservation)
        for name, position in self.fleet.silent().items():
            held = _drawn(self.fleet.reservations.get(name))
            robots[name] = Robot(name, position, dead=True, reservation=held)
        for name, place in self.fleet.places.known.items():
            if name in robots and place.sighting.separation:
                robots[name].radius = place.sighting.separation / 2
        for body in self._scene.bodies if self._scene else ():
            robot = robots.setdefault(body.id, Robot(body.id))
            robot.position = (round(body.position[0], 3), round(body.position[1], 3))
            robot.task, robot.carrying, robot.dead = body.task, body.carrying, not body.alive
            robot.job, robot.radius, robot.heading = body.job, body.radius, body.heading
        for robot in robots.values():
            if robot.dead:
                robot.activity = "silent"
            if (shown := self._shown_task(robot.task)) != robot.task:
                robot.job, robot.task = robot.task, shown
        return list(robots.values())


def _drawn(full: Reservation | None) -> Reservation | None:
    """Only as far as it is planned, and without what robots tell each other to agree on it."""
    if full is None:
        return None
    path = full.path[: max(full.planned, full.asked, full.held, 1)]
    return Reservation(path=path, radius=full.radius, asked=full.asked, held=full.held)


def _place(name: str, task: Task) -> Mark | None:
    """A task's site, which fills as its signal falls."""
    match task.params:
        case {"x": int() | float() as x, "y": int() | float() as y} if max(abs(x), abs(y)) <= 1e9:
            return Mark("site", (x, y), level=1 - task.signal, task=name)
        case _:
            return None
