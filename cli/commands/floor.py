"""`nashfleet floor`."""

import asyncio
from pathlib import Path
from typing import Annotated

import typer

from ...broker.errors import InputError, NashfleetError
from ...broker.messages import FloorPart
from ...broker.topics import FLOOR
from ..terminal import options


def floor(
    broker: options.Broker,
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="A ROS map's .yaml, or a MovingAI .map.")
    ] = None,
    cell: Annotated[
        float | None,
        typer.Option(metavar="METRES", help="The side of a grid's cell; 1 by default."),
    ] = None,
    clear: Annotated[bool, typer.Option("--clear", help="Take the floor plan away.")] = False,
) -> None:
    """Publish a floor plan to a fleet with no simulated world."""
    from ...broker.floors.parts import NO_FLOOR, pack
    from ...scenarios.files.maps import read_map

    options.start_logs()
    if (file is None) != clear:
        raise InputError("name a map file, or give --clear, but not both")
    plan = NO_FLOOR if file is None else pack(read_map(file, cell, option="--cell"))
    asyncio.run(_publish(broker, plan))


async def _publish(broker: options.Broker, plan: FloorPart) -> None:
    from ...broker.floors.parts import MOST_PARTS, as_posts
    from ...view.status import survey

    async with survey(broker.endpoint, broker.topics) as seen:
        store = seen.store
        if store.config.types and store.robots:
            raise InputError(
                "this fleet has a simulated world; give it `floor.map` in its scenario"
            )
        seen.subscriptions |= {broker.topics.of(FLOOR)}
        await seen.connection.settle()
        posts = as_posts(plan, broker.topics)
        for post in posts:
            await seen.post([post])
        spare = range(len(posts), MOST_PARTS + 1)
        await seen.post([(broker.topics.of(FLOOR, str(n)), None, True) for n in spare])

        def lacking() -> list[str]:
            floors = {name: lease.record.floor or "" for name, lease in store.robots.items()}
            return sorted(name for name, has in floors.items() if has != plan.id)

        if not await seen.until(lambda: not lacking(), (1 + len(posts)) * store.config.rules.lease):
            raise NashfleetError(
                f"the floor is in the store, but {', '.join(lacking())} did not confirm it: "
                "cut off, or of a release that knows no floors"
            )
        width, height = (side * plan.resolution for side in plan.size)
        done = f"Published a floor of {width:g} x {height:g} m" if plan.id else "Cleared the floor"
        print(f"{done}; live robots: {len(store.robots)}.")
