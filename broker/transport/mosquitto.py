"""Mosquitto's configuration and access list, derived from the topic table."""

from pathlib import Path

from ..errors import InputError
from ..limits import MAX_MESSAGE_BYTES, MAX_STORED
from ..topics import CHANNELS, COMMAND, NOTICE, RECORD, SCENE, Channel, Topics
from .endpoint import LOOPBACK

# The users that are not robots, and the writers of the table whose channels each may write.
_ROLES = {"world": ("world", "signals"), "signals": ("signals",), "viewer": ()}
_HIDDEN_FROM_ROBOTS = (COMMAND, SCENE, NOTICE)
_HEADER_BYTES = 2048
# A client's queue holds its whole fetch, and the live messages that pile up behind that.
QUEUE_MESSAGES = round(3 * MAX_STORED, -4)
# Enough for a full store of jobs with the most stops and the longest names.
QUEUE_BYTES = 256 * 1024 * 1024
_SAVE_SECONDS = 10


def trial_prefix(topics: Topics, name: str) -> str:
    """Where `name` tries the broker out. No member of the fleet subscribes there."""
    return f"{topics.prefix}doctor/{name}/"


def access_list(fleet: str) -> str:
    """An `acl_file` for Mosquitto 2. Any user but world, signals and viewer is a robot."""
    topics = Topics(fleet)
    own = [channel for channel in CHANNELS if channel.writer == "robot"]
    lines = [f"# The fleet {fleet}. A robot's user name is its id, which %u stands for."]
    for channel in CHANNELS:
        if channel not in _HIDDEN_FROM_ROBOTS:
            names = ["%u"] if _is_addressed_to_a_robot(channel) else []
            lines.append(f"pattern read {topics.of(channel, *names)}")
    lines += [f"pattern write {topics.of(channel, '%u')}" for channel in own]
    lines.append(f"pattern readwrite {trial_prefix(topics, '%u')}#")
    for user, writers in _ROLES.items():
        lines += ["", f"user {user}", "# Patterns apply to every user, and this one is no robot."]
        lines += [f"topic deny {topics.of(channel, user)}" for channel in own]
        if not writers:
            lines.append(f"topic deny {trial_prefix(topics, user)}#")
        if user != "signals":
            lines.append(f"topic read {topics.prefix}#")
        written = [channel for channel in CHANNELS if channel.writer in writers]
        lines += [f"topic write {topics.of(channel)}" for channel in written]
        if user == "world":
            lines += ["# To clear the records of the dead.", f"topic write {topics.of(RECORD)}"]
    return "\n".join(lines) + "\n"


def configuration(
    port: int = 1883,
    *,
    host: str = LOOPBACK,
    websocket_port: int | None = None,
    cert_file: str | Path | None = None,
    key_file: str | Path | None = None,
    client_ca_file: str | Path | None = None,
    password_file: str | Path | None = None,
    access_file: str | Path | None = None,
    data_folder: str | Path | None = None,
    max_packet_bytes: int = MAX_MESSAGE_BYTES + _HEADER_BYTES,
) -> str:
    """A mosquitto.conf. Paths are as the broker sees them.

    With `client_ca_file`, a client needs a certificate, whose common name is its user name. With
    neither that nor `password_file`, the broker is open. The store outlives a restart only in a
    `data_folder`.
    """
    is_open = password_file is None and client_ca_file is None
    if (cert_file is None) != (key_file is None):
        raise InputError("TLS needs both a certificate file and a key file")
    if client_ca_file is not None and cert_file is None:
        raise InputError("client certificates need TLS")
    if access_file is not None and is_open:
        raise InputError("an access list needs a password file, or anyone can claim any name")
    if port == websocket_port:
        raise InputError("WebSockets need a port of their own")
    lines = [
        *_settings(
            allow_anonymous="true" if is_open else "false",
            password_file=password_file,
            acl_file=access_file,
        ),
        *_persistence(data_folder),
        "# Without this, small messages wait 40 ms for each other.",
        "set_tcp_nodelay true",
        *_settings(max_packet_size=max_packet_bytes),
        "# What does not fit a client's queue is dropped, so it must hold the whole store.",
        *_settings(max_queued_messages=QUEUE_MESSAGES, max_queued_bytes=QUEUE_BYTES),
    ]
    for protocol, number in (("mqtt", port), ("websockets", websocket_port)):
        if number is None:
            continue
        if not 0 < number <= 65535:
            raise InputError(f"port {number} is not from 1 to 65535")
        lines += [
            "",
            *_settings(
                listener=f"{number} {host}",
                protocol=protocol,
                # Otherwise a WebSocket listener ignores an IPv4 address and binds every interface.
                socket_domain="ipv4" if protocol == "websockets" and ":" not in host else None,
                certfile=cert_file,
                keyfile=key_file,
                cafile=client_ca_file,
                require_certificate=client_ca_file and "true",
                use_identity_as_username=client_ca_file and "true",
            ),
        ]
    return "\n".join(lines) + "\n"


def _persistence(folder: str | Path | None) -> list[str]:
    if folder is None:
        return []
    return [
        "# Jobs, results and the floor outlive a restart.",
        *_settings(
            persistence="true", persistence_location=f"{folder}/", autosave_interval=_SAVE_SECONDS
        ),
    ]


def _is_addressed_to_a_robot(channel: Channel) -> bool:
    return channel.writer != "robot" and "{robot}" in channel.pattern


def _settings(**values: object) -> list[str]:
    lines = [f"{name} {value}" for name, value in values.items() if value is not None]
    for line in lines:
        if not line.isprintable():
            raise InputError(f"the setting {line!r} holds a line break or a control character")
    return lines
