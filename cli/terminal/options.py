"""Flags that several commands share."""

import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal

import typer

from ...broker.errors import InputError
from ...broker.logs import Level, configure_logs
from ...broker.topics import DEFAULT_FLEET, Topics
from ...broker.transport.endpoint import Endpoint

_BROKER, _LOGS = "Broker", "Logs"

ScenarioName = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO",
        help="A TOML file, or a built-in scenario: "
        "colony, monitoring, swap, errands, delivery or warehouse.",
    ),
]
Seed = Annotated[int, typer.Option(envvar="NASHFLEET_SEED", min=0, max=2**53, show_default=True)]
Seeds = Annotated[str, typer.Option(metavar="1-100", help="Numbers and ranges, with commas.")]
Workers = Annotated[int | None, typer.Option(min=1, help="Runs at a time; all cores by default.")]
PolicyName = Annotated[
    str | None,
    typer.Option(
        "--policy",
        envvar="NASHFLEET_POLICY",
        help="adaptive, paper, threshold, greedy, hungarian or a plug-in's.",
    ),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key of the scenario."),
]
Faults = Annotated[
    list[str] | None,
    typer.Option("--fault", metavar="KIND:KEY=VALUE,...", help="Add a fault: loss:rate=0.3,at=60"),
]
Plugins = Annotated[
    list[str] | None,
    typer.Option("--plugin", envvar="NASHFLEET_PLUGIN", help="Load a .py file or an entry point."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print only JSON on standard output.")]
Speed = Annotated[
    float | None,
    typer.Option(envvar="NASHFLEET_SPEED", help="Simulated seconds in each real second."),
]
Supervised = Annotated[bool, typer.Option("--supervised", hidden=True)]
PageHost = Annotated[str, typer.Option(envvar="NASHFLEET_HOST", help="The page's address.")]
PagePort = Annotated[
    int, typer.Option(min=0, max=65535, help="The page's port; 0 takes a free one.")
]

_broker_url = typer.Option(
    "--broker",
    envvar="NASHFLEET_BROKER",
    metavar="URL",
    help="mqtt://, mqtts://, ws:// or wss://",
    rich_help_panel=_BROKER,
)
Fleet = Annotated[
    str,
    typer.Option(envvar="NASHFLEET_FLEET", help="Fleets share a broker.", rich_help_panel=_BROKER),
]


def _broker_flag(variable: str, text: str | None = None) -> object:
    return typer.Option(envvar=f"NASHFLEET_{variable}", help=text, rich_help_panel=_BROKER)


@dataclass(frozen=True, kw_only=True)
class OptionalBroker:
    """The flags that say where a fleet is, for a command that can do without them."""

    url: Annotated[str | None, _broker_url] = None
    fleet: Fleet = DEFAULT_FLEET
    username: Annotated[
        str | None,
        _broker_flag("USERNAME", "Its password comes from --password-file or NASHFLEET_PASSWORD."),
    ] = None
    password_file: Annotated[Path | None, _broker_flag("PASSWORD_FILE")] = None
    ca_file: Annotated[
        Path | None, _broker_flag("CA_FILE", "Trust this authority instead of the system's.")
    ] = None
    cert_file: Annotated[
        Path | None, _broker_flag("CERT_FILE", "A client certificate, in PEM.")
    ] = None
    key_file: Annotated[
        Path | None, _broker_flag("KEY_FILE", "Its key, unless the same file holds both.")
    ] = None

    @property
    def endpoint(self) -> Endpoint:
        return Endpoint.parse(
            self.url or "",
            username=self.username,
            # There is no flag for the password, since any user of a machine can read command lines.
            password=None if self.password_file else os.environ.get("NASHFLEET_PASSWORD"),
            password_file=self.password_file,
            ca_file=self.ca_file,
            cert_file=self.cert_file,
            key_file=self.key_file,
        )

    @property
    def topics(self) -> Topics:
        return Topics(self.fleet)


@dataclass(frozen=True, kw_only=True)
class Broker(OptionalBroker):
    """The same flags, with --broker required."""

    url: Annotated[str | None, _broker_url] = field()  # pyright: ignore[reportGeneralTypeIssues]


LogLevel = Annotated[Level, typer.Option(envvar="NASHFLEET_LOG_LEVEL", rich_help_panel=_LOGS)]
LogFormat = Annotated[
    Literal["plain", "json"], typer.Option(envvar="NASHFLEET_LOG_FORMAT", rich_help_panel=_LOGS)
]


@dataclass(frozen=True, kw_only=True)
class Logs:
    log_level: LogLevel = "info"
    log_format: LogFormat = "plain"

    def start(self) -> None:
        start_logs(self.log_level, self.log_format)


def start_logs(level: Level = "warning", log_format: str = "plain") -> None:
    configure_logs(level, as_json=log_format == "json")


def with_policy(overrides: list[str] | None, policy: str | None) -> list[str]:
    return [*(overrides or ()), *([] if policy is None else [f"game.policy={json.dumps(policy)}"])]


def checked_speed(speed: float | None) -> float | None:
    if speed is not None and not 0.01 <= speed <= 1000:
        raise InputError(f"--speed must be from 0.01 to 1000, not {speed:g}")
    return speed
