"""Changes to a scenario that are typed on the command line."""

import tomllib
from typing import Any, cast

from ...broker.errors import InputError


def apply_override(table: dict[str, Any], text: str, flag: str = "--set") -> None:
    """`KEY=VALUE`, where the key is dotted as in TOML and a number in it indexes a list."""
    key, equals, value = text.partition("=")
    text = f"{flag} {text!r}"
    *parents, last = _split_key(key if equals else "", text)
    place: Any = table
    for step in parents:
        index = _index(place, step, text)
        place = place.setdefault(index, {}) if isinstance(index, str) else place[index]
    place[_index(place, last, text)] = _parse_value(value)


def parse_fault(text: str) -> dict[str, Any]:
    """`KIND:KEY=VALUE,KEY=VALUE`, with `+` between the ids of `robots`."""
    kind, _, settings = text.partition(":")
    fault: dict[str, Any] = {"kind": kind.strip()}
    for setting in filter(None, settings.split(",")):
        key, equals, value = (part.strip() for part in setting.partition("="))
        if not equals:
            raise InputError(f"--fault {text!r}: write it like delay:seconds=0.5,at=60,duration=30")
        fault[key] = value.split("+") if key in ("robots", "jobs") else _parse_value(value)
    return fault


def _split_key(key: str, text: str) -> list[str]:
    try:
        nested: Any = tomllib.loads(f"{key} = 0")
    except tomllib.TOMLDecodeError:
        raise InputError(f"{text}: write it as KEY=VALUE, like robots.count=20") from None
    steps: list[str] = []
    while nested != 0:
        step, nested = next(iter(nested.items()))
        steps.append(step)
    return steps


def _index(place: object, step: str, text: str) -> str | int:
    if isinstance(place, dict):
        return step
    if isinstance(place, list) and step.isdecimal() and int(step) < len(cast(list[Any], place)):
        return int(step)
    raise InputError(f"{text}: the scenario has no entry {step!r} there")


def _parse_value(text: str) -> Any:
    """A TOML value, or else the text itself, so that words and paths need no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text.strip()
