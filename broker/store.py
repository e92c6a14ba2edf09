"""One reader's view of the retained store: the configuration, the tasks and who is alive."""

from collections.abc import Callable
from dataclasses import dataclass, field
from urllib.parse import unquote

from .limits import MAX_ROBOTS, MAX_TASK_NAME, MAX_TASKS
from .logs import LogThrottle
from .messages import Census, Config, Message, Pause, Record, Task
from .topics import CONFIG, EVERYBODY, PAUSE, RECORD, TASK, Topics


@dataclass(slots=True)
class Lease:
    """The last record on one topic, and when it arrived. It is `listed` among the live robots."""

    robot: str
    record: Record
    heard: float
    confirmed: bool
    cleared: bool = False
    listed: bool = False


@dataclass(slots=True)
class Tally:
    """What records add up to. `able` counts those that take jobs, and `idle` the free of these."""

    loads: dict[str, int] = field(default_factory=dict[str, int])
    able: int = 0
    idle: int = 0

    def add(self, record: Record, count: int = 1) -> None:
        if record.takes_jobs:
            self.able += count
            self.idle += count if record.task is None else 0
        if record.task is not None:
            if load := self.loads.get(record.task, 0) + count:
                self.loads[record.task] = load
            else:
                del self.loads[record.task]

    def swap(self, old: Record | None, new: Record) -> None:
        if old is not None:
            self.add(old, -1)
        self.add(new)

    def copy(self) -> "Tally":
        return Tally(self.loads.copy(), self.able, self.idle)


class Store:
    """Feed it with `receive`, and call `expire` from `next_expiry` on.

    `robots` holds only those that a live record confirmed within the last lease, and `tally` is
    their sum. `task_changes` and `robot_changes` count changes of membership or meaning, for
    caching, and `roll_changes` only the robots' comings and goings.
    `dropped` has the cause for each task that was refused, `overflows` counts those for which
    there was no room, and `on_lost` hears of each lease
    that ends.
    """

    def __init__(self, topics: Topics, throttle: LogThrottle | None = None) -> None:
        self.config = Config()
        self.tasks: dict[str, Task] = {}
        self.robots: dict[str, Lease] = {}
        self.dropped: dict[str, str] = {}
        self.pauses: dict[str, bool] = {}
        self.overflows = 0
        self.on_lost: Callable[[Lease], None] = lambda _: None
        self.task_changes = 0
        self.robot_changes = self.roll_changes = 0
        self.tally = Tally()
        self._topics = topics
        self._name_starts = len(topics.of(TASK, ""))
        self._offers: dict[str, Task] = {}
        self._leases: dict[str, Lease] = {}
        self._task_deadlines: dict[str, float] = {}
        self.next_expiry = float("inf")
        self._throttle = throttle or LogThrottle()

    def receive(self, topic: str, message: Message | None, retained: bool, now: float) -> None:
        """Take a message of any channel; those that are no part of the store are ignored."""
        if type(message) is Record:
            self.take_record(topic, message, retained, now)
            return
        if type(message) is Task:
            name = topic[self._name_starts :]
            self._take_task(unquote(name) if "%" in name else name, message, now)
            return
        channel, name = self._topics.split(topic)
        if channel is TASK:
            self._drop_task(unquote(name))
        elif channel is PAUSE:
            if name in self.pauses or len(self.pauses) < 4 * MAX_ROBOTS or name == EVERYBODY:
                self.pauses[name] = isinstance(message, Pause) and message.paused
        elif channel is RECORD and topic in self._leases:
            self._leases[topic].cleared = True
            self._unlist(self._leases[topic])
        elif channel is CONFIG and isinstance(message, Config) and message != self.config:
            self.config = message
            self.next_expiry = now

    def refuse(self, topic: str, cause: str) -> None:
        """A bad record replaces its task in the broker, so it must here too."""
        if topic.startswith(self._topics.of(TASK, "")):
            self._refuse_task(unquote(self._topics.split(topic)[1]), cause)

    def has_task(self, name: str) -> bool:
        """Whether a publisher's task has this name."""
        return name in self.tasks and name not in self._offers

    @property
    def room(self) -> int:
        """For how many more tasks."""
        return MAX_TASKS - len(self.tasks) + len(self._offers)

    def offer(self, offers: dict[str, Task]) -> None:
        """Put the reader's own tasks, which stand for jobs, in place of its last ones."""
        offers = {name: task for name, task in offers.items() if not self.has_task(name)}
        if offers != self._offers:
            for name in self._offers.keys() - offers.keys():
                del self.tasks[name]
            self.tasks.update(offers)
            self._offers = offers
            self.task_changes += 1

    def expire(self, now: float) -> list[str]:
        """End the leases and tasks that ran out. Returns record topics left behind by the dead."""
        if now < self.next_expiry:
            return []
        term, abandoned = self.config.rules.lease, list[str]()
        for name in [name for name, end in self._task_deadlines.items() if end <= now]:
            self._drop_task(name)
        deadlines = list(self._task_deadlines.values())
        for topic, lease in list(self._leases.items()):
            # An ended lease is kept for a second term, so that a duplicate cannot revive it.
            if now >= lease.heard + 2 * term:
                del self._leases[topic]
                if not lease.cleared:
                    abandoned.append(topic)
            if now >= lease.heard + term:
                self._unlist(lease)
            if topic in self._leases:
                deadlines.append(lease.heard + (term if now < lease.heard + term else 2 * term))
        self.next_expiry = min(deadlines, default=float("inf"))
        return abandoned

    def census(self) -> Census:
        return Census(len(self.robots), self.tally.loads.copy())

    def awaits_confirmation(self) -> bool:
        """Whether a retained record names a robot that has not been heard yet."""
        return any(
            not (lease.confirmed or lease.cleared or lease.robot in self.robots)
            for lease in self._leases.values()
        )

    def doubt_tasks(self, now: float) -> None:
        """After a reconnection: a task that does not come back within a lease was cleared."""
        deadline = now + self.config.rules.lease
        self._task_deadlines = dict.fromkeys(filter(self.has_task, self.tasks), deadline)
        self.next_expiry = min(self.next_expiry, deadline)

    def expect_tasks(self, deadline: float) -> None:
        """The tasks were asked for again: one that does not come by `deadline` was cleared."""
        for name in filter(self.has_task, self.tasks):
            self._task_deadlines.setdefault(name, deadline)
        self.next_expiry = min(self.next_expiry, deadline)

    def hold_tasks(self, now: float) -> None:
        """While nothing gets through, silence says nothing about a task."""
        soonest = now + self.config.rules.lease
        for name, deadline in self._task_deadlines.items():
            self._task_deadlines[name] = max(deadline, soonest)

    def forget_robots(self, but: str) -> None:
        """For a reader that stops following all records `but` its own."""
        self._leases = {topic: old for topic, old in self._leases.items() if old.robot == but}
        self.robots = {robot: old for robot, old in self.robots.items() if robot == but}
        self.tally = Tally()
        for lease in self.robots.values():
            self.tally.add(lease.record)
        self._note_roll_change()

    def take_record(self, topic: str, record: Record, retained: bool, now: float) -> None:
        lease = self._leases.get(topic)
        if lease is None or not lease.listed:
            self._take_unlisted(topic, lease, record, retained, now)
            return
        old = lease.record
        if retained or record.seq <= old.seq:
            return
        lease.record, lease.heard = record, now
        if record.task != old.task or record.takes_jobs != old.takes_jobs:
            self.robot_changes += record.task != old.task
            self.tally.swap(old, record)
        if record.paused:
            self._hear_of_a_pause()

    def _take_unlisted(
        self, topic: str, lease: Lease | None, record: Record, retained: bool, now: float
    ) -> None:
        if lease is None:
            if len(self._leases) >= 4 * MAX_ROBOTS:
                self._throttle.warn(now, "dropped a record: too many robots", limit=MAX_ROBOTS)
                return
            lease = Lease(self._topics.split(topic)[1], record, now, confirmed=False)
            self._leases[topic] = lease
            self.next_expiry = min(self.next_expiry, now + self.config.rules.lease)
        elif record.seq <= lease.record.seq and (lease.confirmed or lease.cleared):
            return
        if retained:
            return
        if record.paused:
            self._hear_of_a_pause()
        lease.record, lease.heard, lease.confirmed, lease.cleared = record, now, True, False
        self._list(lease, self.robots.get(lease.robot), now)

    def _hear_of_a_pause(self) -> None:
        self.pauses.setdefault(EVERYBODY, True)  # What the operator said comes first.

    def _list(self, lease: Lease, rival: Lease | None, now: float) -> None:
        if rival is None and len(self.robots) >= MAX_ROBOTS:
            self._throttle.warn(now, "dropped a record: too many robots", limit=MAX_ROBOTS)
        elif rival is None or _age(lease.record) > _age(rival.record):
            if rival is not None:
                rival.listed = False
            self.robots[lease.robot], lease.listed = lease, True
            self.tally.swap(rival and rival.record, lease.record)
            self._note_roll_change()
            self.next_expiry = min(self.next_expiry, now + self.config.rules.lease)

    def _unlist(self, lease: Lease) -> None:
        if lease.listed:
            lease.listed = False
            del self.robots[lease.robot]
            self.tally.add(lease.record, -1)
            self._note_roll_change()
            self.on_lost(lease)

    def _note_roll_change(self) -> None:
        self.robot_changes += 1
        self.roll_changes += 1

    def _take_task(self, name: str, task: Task, now: float) -> None:
        old = self.tasks.get(name)
        if old is None and self.room <= 0:
            self._throttle.warn(now, "dropped a task: too many tasks", limit=MAX_TASKS)
            self._refuse_task(name, f"over the limit of {MAX_TASKS} tasks; it waits for room")
            self.overflows += 1
            return
        if not 0 < len(name) <= MAX_TASK_NAME:
            self._throttle.warn(now, "dropped a task: its name is empty or too long")
            self._refuse_task(name, f"a name must have 1 to {MAX_TASK_NAME} characters")
            return
        if self.dropped:
            self.dropped.pop(name[:MAX_TASK_NAME], None)
        if old is None or old.kind != task.kind or old.params != task.params:
            self.task_changes += 1
        self.tasks[name] = task
        self._offers.pop(name, None)
        if task.ttl is None:
            self._task_deadlines.pop(name, None)
        else:
            self._task_deadlines[name] = now + task.ttl
            self.next_expiry = min(self.next_expiry, now + task.ttl)

    def _refuse_task(self, name: str, cause: str) -> None:
        self._drop_task(name)
        if len(self.dropped) < MAX_TASKS:
            self.dropped[name[:MAX_TASK_NAME]] = cause

    def _drop_task(self, name: str) -> None:
        self.dropped.pop(name[:MAX_TASK_NAME], None)
        self._task_deadlines.pop(name, None)
        if self.has_task(name):
            del self.tasks[name]
            self.task_changes += 1


def _age(record: Record) -> tuple[int, int]:
    """Orders two records of one id, oldest first."""
    return record.incarnation, record.seq
