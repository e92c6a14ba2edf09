"""The commands that show a fleet in a browser."""

from contextlib import AbstractAsyncContextManager
from pathlib import Path
from typing import Annotated

import typer

from ..broker.topics import DEFAULT_FLEET, Topics
from ..broker.transport.endpoint import LOOPBACK
from . import options
from .service import forever, serve


def view(
    broker: options.BrokerUrl,
    host: options.PageHost = LOOPBACK,
    port: options.PagePort = 0,
    fleet: options.Fleet = DEFAULT_FLEET,
    username: options.Username = None,
    password_file: options.PasswordFile = None,
    ca_file: options.CaFile = None,
    log_level: options.LogLevel = "info",
    log_format: options.LogFormat = "plain",
) -> None:
    """Serve a live page of any fleet."""
    from ..view.live import serve_view

    options.start_logs(log_level, log_format)
    endpoint = options.endpoint_of(broker, username, password_file, ca_file)
    serve(_show(serve_view(endpoint, Topics(fleet), host=host, port=port)))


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
    from ..scenarios.runs.output import RECORDING

    options.start_logs("warning", "plain")
    path = recording / RECORDING if recording.is_dir() else recording
    if gif is None:
        from ..view.replay import serve_replay

        serve(_show(serve_replay(path, host=host, port=port)))
    else:
        from ..scenarios.reports.gif import export_gif

        export_gif(path, gif, speed=options.checked_speed(speed))
        print(f"Wrote {gif}")


async def _show(page: AbstractAsyncContextManager[str]) -> None:
    async with page as url:
        print(f"Watch at {url}", flush=True)
        await forever()
