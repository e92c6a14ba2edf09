"""In-memory runs that a test can look into."""

from nashfleet.broker.messages import Record, Scene
from nashfleet.broker.topics import RECORD, SCENE, Topics
from nashfleet.scenarios.runs.lockstep_memory import MemoryLockstep
from nashfleet.scenarios.runs.runner import Plan, Run
from nashfleet.scenarios.runs.virtual import VirtualNetwork


class WatchedRun:
    """Also an observer: `scenes` holds the true state of each tick."""

    subscriptions = frozenset({Topics().of(SCENE), Topics().of(RECORD)})

    def __init__(self, scenario, seed=1):
        self.simulation = Run(scenario, seed, Plan(transport="memory")).simulation
        self.world = self.simulation.world
        self.world.shows_scene = True
        self.scenes, self.records = [], []
        self.clock = (VirtualNetwork if scenario.unsynchronised else MemoryLockstep)(
            self.simulation, [self]
        )

    def connect(self, now):
        return None

    def receive(self, topic, message, retained, now):
        if isinstance(message, Scene):
            self.scenes.append(message)
        elif isinstance(message, Record):
            self.records.append((self.world.time, topic.split("/")[-2], message))

    def each_tick(self, action):
        self.simulation.on_progress = action

    def run(self):
        self.clock.run()
        self.result = self.simulation.result("memory")
        return self

    def loads(self, task, start=0, end=float("inf")):
        """The number of bodies on `task` at each tick of a span of time."""
        return [
            sum(body.task == task for body in scene.bodies)
            for scene in self.scenes
            if start <= scene.time <= end
        ]


def broken_checks(result):
    return {violation.check for violation in result.violations}
