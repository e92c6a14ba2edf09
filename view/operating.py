"""An operator's word to a running fleet, from a command or from the page."""

from ..broker.errors import InputError
from ..broker.geometry import Point
from ..broker.limits import check_id
from ..broker.messages import Gone, Load, Pause, Unloaded
from ..broker.topics import EVERYBODY, GONE, PAUSE, UNLOAD
from .sending import cancel_jobs, check_room, make_job, send_jobs, stamp
from .status import Survey


async def set_pause(seen: Survey, robot: str | None, paused: bool) -> None:
    """For one robot, or with None for the fleet."""
    scope = EVERYBODY if robot is None else check_id(robot, "robot id")
    await seen.post([(seen.topics.of(PAUSE, scope), Pause(paused=paused), True)])


async def forget_robot(seen: Survey, robot: str) -> Point:
    """Say that a silent robot is off the floor. Returns where it stood."""
    silent = seen.silent()
    if robot in seen.store.robots or robot in seen.states:
        raise InputError(f"{robot} is alive, so it cannot have been taken off the floor")
    if robot not in silent:
        known = ", ".join(sorted(silent)) or "none"
        raise InputError(f"no silent robot is called {robot}; the silent ones are: {known}")
    last = seen.places.known[robot].sighting
    gone = Gone(incarnation=last.incarnation, stamp=last.stamp)
    await seen.post([(seen.topics.of(GONE, robot), gone, True)])
    return silent[robot]


async def unload_robot(seen: Survey, robot: str) -> Load:
    """Say that the load that a robot was left with has been taken off. Returns that load."""
    if (state := seen.states.get(check_id(robot, "robot id"))) is None:
        raise InputError(f"no live robot is called {robot}")
    if state.load is None:
        raise InputError(f"{robot} was left with no load; to end its job, cancel that first")
    await seen.post([(seen.topics.of(UNLOAD, robot), Unloaded(token=state.load.token), True)])
    return state.load


async def add_job(
    seen: Survey, name: str | None, places: tuple[Point, Point], priority: float, robot: str | None
) -> str:
    """Send a job that picks at the first place and drops at the second. Returns its name.

    A click easily misses, and a name is easily typed twice, so it refuses more than a program does.
    """
    stops = [
        {"x": x, "y": y, "action": a} for (x, y), a in zip(places, ("pick", "drop"), strict=True)
    ]
    job = make_job(name, stops, priority=priority, robot=robot)
    if job.name in seen.ledger.jobs:
        raise InputError(
            f"there is a job called {job.name}; cancel or clear it, or use another name"
        )
    domain, floor = seen.store.config.motion.domain, seen.floors.floor
    for x, y in places:
        if domain and domain.depth((x, y)) < 0:
            raise InputError(f"({x:g}, {y:g}) lies outside the domain")
        if floor and floor.is_wall((x, y)):
            raise InputError(f"({x:g}, {y:g}) lies in a wall, or off the floor")
    check_room(seen, [job])
    await send_jobs(seen, stamp(seen, [job]))
    return job.name


async def cancel_job(seen: Survey, name: str) -> None:
    if name not in seen.ledger.named():
        raise InputError(f"no job is called {name!r}")
    await cancel_jobs(seen, [name])
