"""Who leaves a task that has too many robots, as when a partition heals."""

from ...broker.store import Store


def is_surplus(store: Store, robot: str, task: str, wanted: int) -> bool:
    """Whether `wanted` robots took `task` before this one. All rank them alike, so enough stay."""
    own = store.robots.get(robot)
    if own is None or own.record.task != task:
        return False
    rank, ahead = (own.record.since, robot), 0
    for name, lease in store.robots.items():
        ahead += lease.record.task == task and (lease.record.since, name) < rank
    return ahead >= max(wanted, 1)
