"""The commands that show a fleet: live, in replay, and as a report."""

import os
from contextlib import AbstractAsyncContextManager, closing, nullcontext
from pathlib import Path
from typing import Annotated

import typer

from ...broker.transport.endpoint import LOOPBACK
from ..terminal import options
from ..terminal.service import forever, serve


def view(
    broker: options.Broker,
    logs: options.Logs,
    host: options.PageHost = LOOPBACK,
    port: options.PagePort = 0,
    buttons: Annotated[
        bool,
        typer.Option(
            "--buttons",
            help="Add buttons to operate the fleet. Beyond loopback and with no token, "
            "they only pause and resume, for whoever can reach the page.",
        ),
    ] = False,
    token_file: Annotated[
        Path | None,
        typer.Option(
            envvar="NASHFLEET_PAGE_TOKEN_FILE",
            help="Add all buttons, and guard them with the token in this file. "
            "NASHFLEET_PAGE_TOKEN can hold the token instead.",
        ),
    ] = None,
    history: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Keep the fleet's history here, for `report`."),
    ] = None,
    history_mb: Annotated[
        int, typer.Option(min=10, help="Past this size, the history loses its oldest records.")
    ] = 100,
) -> None:
    """Serve a live page of any fleet."""
    from ...broker.doctor.checkups import checking_broker
    from ...view.access import Token
    from ...view.history.file import HistoryFile
    from ...view.live import serve_view

    logs.start()
    endpoint, topics = broker.endpoint, broker.topics
    # There is no flag for the token itself, since any user of a machine can read command lines.
    secret = os.environ.get("NASHFLEET_PAGE_TOKEN")
    token = Token.read(token_file) if token_file else Token(secret) if secret else None
    file = history and HistoryFile(history, topics.fleet, history_mb * 10**6)
    with closing(file) if file else nullcontext():
        page = serve_view(
            endpoint, topics, host=host, port=port, may_pause=buttons, token=token, history=file
        )
        serve(_show(page), checking_broker(endpoint, topics))


def replay(
    recording: Annotated[Path, typer.Argument(help="An .mcap file, or a folder from run --out.")],
    host: options.PageHost = LOOPBACK,
    port: options.PagePort = 0,
    gif: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Export a GIF instead of serving.")
    ] = None,
    speed: Annotated[
        float | None, typer.Option(help="Simulated seconds in each second of the GIF.")
    ] = None,
) -> None:
    """Play a recording in the live page, with pause, seek and speed."""
    from ...scenarios.runs.output import RECORDING

    options.start_logs()
    path = recording / RECORDING if recording.is_dir() else recording
    if gif is None:
        from ...view.replay import serve_replay

        serve(_show(serve_replay(path, host=host, port=port)))
    else:
        from ...scenarios.reports.gif import export_gif

        export_gif(path, gif, speed=options.checked_speed(speed))
        print(f"Wrote {gif}")


def report(
    file: Annotated[
        Path,
        typer.Argument(help="From view --history; or a recording, or a folder from run --out."),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Write the report here.")],
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the report in --out.")
    ] = False,
) -> None:
    """Report on a shift: jobs an hour, their times, the robots' time, and where they wait."""
    from ...scenarios.reports.shift import write_shift_report
    from ...scenarios.runs.output import RECORDING

    options.start_logs()
    source = file / RECORDING if (file / RECORDING).is_file() else file
    print(f"Report: {write_shift_report(source, out, overwrite)}")


async def _show(page: AbstractAsyncContextManager[str]) -> None:
    async with page as url:
        print(f"Watch at {url}", flush=True)
        await forever()
