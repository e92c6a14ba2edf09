"""`nashfleet doctor`."""

import asyncio
from typing import Annotated

import typer

from ...broker.errors import NashfleetError
from ..terminal import options


def doctor(
    broker: options.Broker,
    robot_id: Annotated[
        str | None,
        typer.Option("--id", envvar="NASHFLEET_ID", help="Try the broker as this robot."),
    ] = None,
) -> None:
    """Try what a fleet needs of a broker. The exit status is 0 if it is fit."""
    from ...broker.doctor.trials import examine

    options.start_logs()
    findings = asyncio.run(examine(broker.endpoint, broker.topics, robot_id))
    for finding in findings:
        print(f"{finding.verdict:<6}{finding.trial:<13}{finding.text}", flush=True)
    if flaws := [finding.text for finding in findings if finding.verdict == "FAIL"]:
        raise NashfleetError(f"the broker is unfit: {flaws[0]}")
    print("The broker is fit for a fleet.")
