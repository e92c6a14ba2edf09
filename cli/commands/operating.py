"""An operator's word to a running fleet: `pause`, `resume`, `forget` and `unload`."""

import asyncio
from typing import Annotated

import typer

from ...broker.errors import NashfleetError
from ...broker.limits import check_id
from ...broker.topics import EVERYBODY
from ..terminal import options

AnyRobot = Annotated[
    str | None, typer.Argument(metavar="[ID]", help="One robot; by default the whole fleet.")
]


def pause(broker: options.Broker, robot: AnyRobot = None) -> None:
    """Hold one robot or the fleet still. It is not a rated emergency stop."""
    options.start_logs()
    asyncio.run(_set_pause(broker, robot, paused=True))


def resume(broker: options.Broker, robot: AnyRobot = None) -> None:
    """Let a paused robot or fleet go on."""
    options.start_logs()
    asyncio.run(_set_pause(broker, robot, paused=False))


def forget(broker: options.Broker, robot: Annotated[str, typer.Argument(metavar="ID")]) -> None:
    """Say that a silent robot has been taken off the floor, so that it is no obstacle."""
    options.start_logs()
    asyncio.run(_forget(broker, check_id(robot, "robot id")))


def unload(broker: options.Broker, robot: Annotated[str, typer.Argument(metavar="ID")]) -> None:
    """Say that the load has been taken off a robot, so that it picks again."""
    options.start_logs()
    asyncio.run(_unload(broker, check_id(robot, "robot id")))


async def _unload(broker: options.Broker, robot: str) -> None:
    from ...view.operating import unload_robot
    from ...view.status import survey

    async with survey(broker.endpoint, broker.topics) as seen:
        await unload_robot(seen, robot)
        if not await seen.until(lambda: not seen.states[robot].load, seen.store.config.rules.lease):
            raise NashfleetError(
                f"{robot} still says that it has a load: its body senses one, or the broker's "
                "access list is older than this command"
            )
    print(f"Unloaded {robot}.")


async def _set_pause(broker: options.Broker, robot: str | None, paused: bool) -> None:
    from ...view.fleet.activity import confirms_pause
    from ...view.operating import set_pause
    from ...view.status import survey

    if robot is not None:
        check_id(robot, "robot id")
    async with survey(broker.endpoint, broker.topics, wait=False) as seen:
        await set_pause(seen, robot, paused)
        await seen.hear_everybody()
        store = seen.store
        if not paused:
            print(f"Resumed {robot or 'the fleet'}.")
            for other in sorted(name for name, held in store.pauses.items() if held):
                if other == EVERYBODY:
                    print("The whole fleet is still paused; resume it with no id.")
                elif robot is None:
                    print(f"{other} has a pause of its own; resume it by its id.")
            return

        def moving() -> list[str]:
            meant = (name for name in sorted(store.robots) if robot in (None, name))
            return [name for name in meant if not confirms_pause(seen.states.get(name))]

        if not await seen.until(lambda: not moving(), store.config.rules.lease):
            raise NashfleetError(
                f"the pause is in the store, but {', '.join(moving())} did not confirm it and may "
                "still move: cut off, or of a release that has no pause"
            )
        if robot is not None and robot not in store.robots:
            raise NashfleetError(f"no live robot is called {robot}; one that joins will be paused")
        print(f"Paused {robot or f'the fleet; live robots: {len(store.robots)}'}.")
        if silent := sorted(n for n in seen.places.absent(store.robots) if robot is None):
            print(f"Not heard from, so not confirmed: {', '.join(silent)}.")


async def _forget(broker: options.Broker, robot: str) -> None:
    from ...view.operating import forget_robot
    from ...view.status import survey

    async with survey(broker.endpoint, broker.topics) as seen:
        x, y = await forget_robot(seen, robot)
    print(f"Forgot {robot}, at ({x:.2f}, {y:.2f}).")
