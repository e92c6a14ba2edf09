"""What a viewer makes of a fleet's messages. It does no I/O, and serves live and in replay."""

import heapq
import math
from collections import Counter, defaultdict
from itertools import islice

from msgspec import Struct

from ...broker.floors.parts import FloorReader
from ...broker.floors.plan import Floor
from ...broker.geometry import Disc, Domain, Point
from ...broker.ledger import JOBS, Key, Ledger, is_open
from ...broker.limits import MAX_ROBOTS, MAX_TASKS
from ...broker.messages import FloorPart, Mark, Message, Notice, Reasons, Scene, State, Task
from ...broker.places import Places
from ...broker.store import Store
from ...broker.topics import FLOOR, Topics
from .jobs import JobReader
from .palette import task_colours
from .timeline import Event, Journal, Sample, Timeline

MAX_GAUGES = 6
_MOST_WARNINGS = 6
_MOST_JOBS = 20
_WORLD_SILENCE_SECONDS = 3.0


class Robot(Struct, omit_defaults=True):
    """A robot to draw. It is `stale` while it does not trust its store or its sensing."""

    id: str
    position: Point | None = None
    task: str | None = None
    dead: bool = False
    carrying: bool = False
    filtering: bool = False
    stale: bool = False
    job: str | None = None
    reason: str | None = None
    radius: float | None = None
    heading: float | None = None


class JobLine(Struct):
    name: str
    state: str
    robots: list[str]
    reason: str


class FloorOutline(Struct):
    """`corners` run anticlockwise from the lower left one of the image that `id` names."""

    id: str
    corners: list[Point]


class Picture(Struct):
    """The fleet at one moment."""

    name: str
    domain: Domain | None
    idle: Disc | None
    radius: float
    robots: list[Robot]
    marks: list[Mark]
    now: Sample
    paused: list[str]
    warnings: list[tuple[str, str]]
    jobs: list[JobLine]
    job_counts: dict[str, int]
    floor: FloorOutline | None


class FleetModel:
    """Feed it with `receive` and `tick`. `time` is the world's, or else what `tick` was told.

    Robots in lockstep renew their leases by the world's clock, however fast it runs. So leases are
    timed by the scenes while those come, and by the ticks otherwise.
    """

    def __init__(self, topics: Topics, history: Timeline) -> None:
        self.store = Store(topics)
        self.places = Places()
        self.ledger = Ledger(topics)
        self._results: tuple[int, list[Key], dict[str, int]] = (-1, [], {})
        self.history = history
        self.journal = Journal()
        self.colours: dict[str, str] = {}
        self.time = 0.0
        self._topics = topics
        self._floors = FloorReader()
        self._last_floor: tuple[str, Floor] | None = None
        self._scene: Scene | None = None
        self._states: dict[str, tuple[State, float]] = {}
        self._present: set[str] = set()
        self._now = self._grace = self._next_sweep = 0.0
        self._since_scene = math.inf

    def reconnect(self) -> None:
        """After an outage, robots get one more lease to find their own way back."""
        self.store.doubt_tasks(self._now)
        self.ledger.doubt(self._now + self.store.config.rules.lease)
        self._grace = self.store.config.rules.lease

    def receive(self, topic: str, message: Message | None, retained: bool) -> None:
        channel, robot = self._topics.split(topic)
        if channel is FLOOR:
            self._floors.receive(robot, message if isinstance(message, FloorPart) else None)
            if self._floors.id and self._floors.floor:
                self._last_floor = self._floors.id, self._floors.floor
            return
        self.places.overhear(topic, robot, message, self._now)
        if isinstance(message, State):
            if not retained and (robot in self._states or len(self._states) < MAX_ROBOTS):
                self._states[robot] = (message, self._now)
        elif isinstance(message, Scene):
            self._take_scene(message)
        elif isinstance(message, Notice):
            self.journal.add(Event(message.time, message.kind, message.text))
        else:
            self.store.receive(topic, message, retained, self._now)
            self.ledger.receive(topic, message, retained, self._now)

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
        return self._states[robot][0].reasons if robot in self._states else None

    def cannot(self, robot: str) -> list[tuple[str, str]]:
        return list(self._states[robot][0].cannot.items()) if robot in self._states else []

    def picture(self) -> Picture:
        config, scene = self.store.config, self._scene
        places = (_place(name, task) for name, task in self.store.tasks.items())
        floor_id, floor = self._floors.id, self._floors.floor
        jobs, job_counts, stations = self._jobs()
        return Picture(
            name=config.name or self._topics.fleet,
            domain=config.motion.domain,
            idle=config.idle,
            radius=config.motion.separation / 2,
            robots=self._robots(),
            marks=scene.marks if scene and scene.marks else [*filter(None, places), *stations],
            now=self._sample(),
            paused=[name for name, held in self.store.pauses.items() if held],
            warnings=self._warnings(),
            jobs=jobs,
            job_counts=job_counts,
            floor=FloorOutline(floor_id, floor.corners) if floor_id and floor else None,
        )

    def _jobs(self) -> tuple[list[JobLine], dict[str, int], list[Mark]]:
        """The active ones, the next in turn and the latest results; their counts; their stops."""
        ledger = self.ledger
        if not (ledger.jobs or ledger.entries or ledger.refused):
            return [], {}, []
        states = {name: state for name, (state, _) in self._states.items()}
        reader = JobReader(ledger, self.store, states, deserted=False)
        if self._results[0] != ledger.changes:
            words = (entry.progress for entry in ledger.entries.values())
            ended = [word for word in words if word.state != "waiting" and not is_open(word)]
            newest = heapq.nlargest(_MOST_JOBS, ended, lambda word: word.number)
            keys = [(word.job, word.fingerprint) for word in newest]
            self._results = (ledger.changes, keys, Counter(word.state for word in ended))
        held = [ledger.jobs[name] for name in reader.holders if name in ledger.jobs]
        setting_out = [listed.key for listed in held if ledger.is_waiting(listed)]
        active = [*ledger.open, *setting_out]
        coming = (listed.key for listed in ledger.queue() if listed.key[0] not in reader.holders)
        unended = [*active[:_MOST_JOBS], *islice(coming, _MOST_JOBS)]
        statuses = {key: reader.one(key) for key in (*unended, *ledger.refused, *self._results[1])}
        lines = [
            JobLine(name, status["state"], status["robots"], status.get("reason", ""))
            for (name, _), status in islice(statuses.items(), 3 * _MOST_JOBS)
        ]
        counts = {"active": len(active), "waiting": ledger.waiting - len(setting_out)}
        listed = (ledger.jobs[name] for name, _ in unended if name in ledger.jobs)
        stops = {(stop.x, stop.y) for one in listed for stop in one.job.stops}
        return (
            lines,
            counts | self._results[2],
            [Mark("station", at, task=JOBS) for at in sorted(stops)],
        )

    def _warnings(self) -> list[tuple[str, str]]:
        """What holds work up, as (what, why). Robots with the same trouble share a line."""
        store, alike = self.store, defaultdict[str, list[str]](list)
        for name, (state, _) in sorted(self._states.items()):
            if state.reason and not state.reason.startswith(("acting", "waiting: it lets")):
                alike[state.reason].append(name)
        for name in sorted(self.places.absent(store.robots.keys() | self._states.keys())):
            alike["silent: an obstacle until it returns, or `nashfleet forget ID`"].append(name)
        lines = [
            (", ".join(names) if len(names) <= 3 else f"{len(names)} robots", why)
            for why, names in alike.items()
        ]
        lines += [(name, f"dropped: {why}") for name, why in islice(store.dropped.items(), 3)]
        # A task that some robot can do is no trouble.
        refusals = [state.cannot for state, _ in self._states.values()]
        for name, why in refusals[0].items() if refusals else ():
            if all(name in cannot for cannot in refusals):
                lines.append((name, f"no robot can do it: {why}"))
        return lines[:_MOST_WARNINGS]

    def _look(self, seconds: float) -> None:
        """Let `seconds` of the leases pass, notice who came and went, and sample the charts."""
        spared = min(seconds, self._grace)
        self._grace -= spared
        self._now += seconds - spared
        self.store.expire(self._now)
        self.ledger.expire(self._now)
        self._follow_robots(self._now)
        self._follow_tasks()
        if (self._scene or self.store.tasks or self._present) and self.history.is_due(self.time):
            self.history.add(self._sample())

    def _take_scene(self, scene: Scene) -> None:
        config, passed = self.store.config, 0.0
        if self._scene is None:
            # What was seen so far was timed on another clock.
            self.history.clear()
            self.journal.restamp(scene.time)
        elif scene.time < self.time:
            self.history.clear()
            self.journal = Journal()
            self.journal.add(Event(scene.time, "event", "the world restarted"))
        else:
            # A leap means that messages were missed, and the records among them.
            passed = min((scene.time - self.time) / config.speed, config.rules.heartbeat)
        self._scene, self.time, self._since_scene = scene, scene.time, 0.0
        self._look(passed)

    def _follow_robots(self, now: float) -> None:
        present = self.store.robots.keys()
        if present != self._present:
            gone = self._present - present
            self.journal.add_robots(self.time, "death", "died or left", list(gone))
            self.journal.add_robots(self.time, "join", "joined", list(present - self._present))
            self._present = set(present)
            for robot in gone:
                self._states.pop(robot, None)
        if now >= self._next_sweep:
            lease = self.store.config.rules.lease
            self._next_sweep = now + lease
            self._states = {
                robot: (state, heard)
                for robot, (state, heard) in self._states.items()
                if robot in present or now < heard + lease
            }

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
        for name, (state, _) in self._states.items():
            robot = robots.setdefault(name, Robot(name, task=state.task))
            robot.position = state.position
            robot.filtering, robot.stale = state.filtering, not state.fresh
            robot.reason, robot.heading = state.reason, state.heading
        for name, position in self.places.absent(robots).items():
            robots[name] = Robot(name, position, dead=True)
        for name, place in self.places.known.items():
            if name in robots and place.sighting.separation:
                robots[name].radius = place.sighting.separation / 2
        for body in self._scene.bodies if self._scene else ():
            robot = robots.setdefault(body.id, Robot(body.id))
            robot.position = (round(body.position[0], 3), round(body.position[1], 3))
            robot.task, robot.carrying, robot.dead = body.task, body.carrying, not body.alive
            robot.job, robot.radius, robot.heading = body.job, body.radius, body.heading
        for robot in robots.values():
            if (shown := self._shown_task(robot.task)) != robot.task:
                robot.job, robot.task = robot.task, shown
        return list(robots.values())


def _place(name: str, task: Task) -> Mark | None:
    """A task's site, which fills as its signal falls."""
    match task.params:
        case {"x": int() | float() as x, "y": int() | float() as y} if max(abs(x), abs(y)) <= 1e9:
            return Mark("site", (x, y), level=1 - task.signal, task=name)
        case _:
            return None
