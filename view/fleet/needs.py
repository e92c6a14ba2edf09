"""What needs a person, the most urgent first, and what that person can do about it."""

from collections import defaultdict
from collections.abc import Container, Iterator
from itertools import islice

from msgspec import Struct

from ...broker.causes import Cause
from .activity import cause_of, confirms_pause, is_routine
from .onlooker import Onlooker
from .palette import natural_order

_MOST_TASKS = 3
_SEND_FLOOR = "Send the floor again with `nashfleet floor FILE`."
_SEE_LOG = "Read the robot's log."
_REMEDIES: dict[str, str] = {
    Cause.UNHEARD: "Start its agent with its id as the user name, or mend the access list.",
    Cause.CUT_OFF: "Check its network link. It goes on by itself when that is back.",
    Cause.NO_SENSING: "Check its sensors and localisation. It goes on by itself when they work.",
    Cause.STOPPED: "Check its drive, and read its log. It goes on by itself when the fault ends.",
    Cause.NO_FLOOR: _SEND_FLOOR,
    Cause.BLOCKED: "Clear its way, or cancel its job.",
    Cause.GAVE_UP: "Check that it can move and that its goal can be reached. It will try again.",
    Cause.INCOMPLETE: "Raise max_queued_messages in the broker, and run `nashfleet doctor`.",
    Cause.IDLING: "Check the fleet's policy, and the agent's plug-ins.",
}


class Need(Struct, frozen=True, omit_defaults=True):
    """`trouble` concerns the `robots`, if any. `control` is the one on the page that ends it."""

    trouble: str
    remedy: str
    robots: list[str] = []
    control: str | None = None


def needs_of(fleet: Onlooker, unsettled: Container[str], abandoned: list[str]) -> list[Need]:
    """The `unsettled` robots changed their cause only a moment ago, which may be nothing.

    The `abandoned` bodies are those of a simulated world whose agents it no longer hears.
    """
    return [
        *_unconfirmed_pause(fleet),
        *_without_floor(fleet, unsettled),
        *_silent(fleet, abandoned),
        *_held_up(fleet, unsettled),
        *_loaded(fleet),
        *_paused(fleet),
        *_impossible_tasks(fleet),
    ]


def _in_order(robots: list[str]) -> list[str]:
    return sorted(robots, key=natural_order)


def _unconfirmed_pause(fleet: Onlooker) -> Iterator[Need]:
    meant = (name for name in fleet.store.robots if fleet.paused or fleet.store.pauses.get(name))
    if robots := [name for name in meant if not confirms_pause(fleet.states.get(name))]:
        yield Need(
            "may still move, since the pause is not confirmed",
            "If this lasts, stop it by hand: it is cut off, or its agent is too old to pause.",
            _in_order(robots),
        )


def _without_floor(fleet: Onlooker, unsettled: Container[str]) -> Iterator[Need]:
    """A robot that knows of the lack stands still and says so. These do not know."""
    robots = [
        name
        for name in fleet.lacking_floor()
        if name in fleet.states
        and name not in unsettled
        and cause_of(fleet.states[name]) not in (Cause.JOINING, Cause.NO_FLOOR)
    ]
    if robots:
        trouble = "may drive into walls, for lack of the fleet's floor"
        yield Need(trouble, _SEND_FLOOR, _in_order(robots))


def _silent(fleet: Onlooker, abandoned: list[str]) -> Iterator[Need]:
    silent = fleet.silent()
    for name in _in_order([*silent]):
        x, y = silent[name]
        yield Need(
            f"is silent at ({x:.2f}, {y:.2f}), and others keep clear of it",
            "Start its agent again, or take it off the floor and then forget it.",
            [name],
            "forget",
        )
    if robots := [name for name in abandoned if name not in silent]:
        yield Need(
            "is silent, and its body is an obstacle", "Start its agent again.", _in_order(robots)
        )


def _held_up(fleet: Onlooker, unsettled: Container[str]) -> Iterator[Need]:
    alike = defaultdict[tuple[str, str], list[str]](list)
    for name, state in fleet.states.items():
        cause = cause_of(state)
        if cause and cause != Cause.LOADED and not is_routine(cause) and name not in unsettled:
            remedy = _REMEDIES.get(cause, _SEE_LOG)
            if state.waits_for is not None:
                remedy = f"See to {state.waits_for}. Others go on once their way is free."
            alike[state.reason or cause, remedy].append(name)
    for (reason, remedy), robots in sorted(alike.items()):
        yield Need(reason, remedy, _in_order(robots))


def _loaded(fleet: Onlooker) -> Iterator[Need]:
    loads = {name: state.load for name, state in fleet.states.items() if state.load}
    for name in _in_order([*loads]):
        job = loads[name].job
        trouble = f"was left with {f'the load of {job}' if job else 'a load'}, and picks no other"
        if loads[name].sensed:
            yield Need(trouble, "Take the load off. Its body will sense that.", [name])
        else:
            yield Need(trouble, "Take the load off, and then say so.", [name], "unload")


def _paused(fleet: Onlooker) -> Iterator[Need]:
    if fleet.paused and fleet.pause_reported_by:
        yield Need(
            "says that the fleet is paused, but the broker holds no pause",
            "If nobody wants the pause, resume the fleet.",
            [fleet.pause_reported_by],
        )
    for name in _in_order([name for name in fleet.store.robots if fleet.store.pauses.get(name)]):
        yield Need("has a pause of its own", "Resume it when it may go on.", [name], "resume")


def _impossible_tasks(fleet: Onlooker) -> Iterator[Need]:
    for name, cause in islice(fleet.store.dropped.items(), _MOST_TASKS):
        yield Need(f"Task {name} was dropped: {cause}", "Mend it, and publish it again.")
    refusals = [state.cannot for state in fleet.states.values()]
    for name, cause in islice(refusals[0].items(), _MOST_TASKS) if refusals else ():
        if fleet.store.has_task(name) and all(name in cannot for cannot in refusals):
            yield Need(f"No robot can do {name}: {cause}", "Mend it, or add a robot that can.")
