"""Turning tables that a user typed into checked structs, with errors that name the key."""

import difflib
import re
from collections.abc import Iterable
from functools import cache
from typing import Any, TypeVar, cast

import msgspec
from msgspec import inspect

from ..broker.errors import InputError

Shape = TypeVar("Shape")
_WORDS = {
    "`float`": "a number",
    "`float | null`": "a number",
    "`int`": "a whole number",
    "`int | null`": "a whole number",
    "`str`": "text",
    "`bool`": "true or false",
    "`array`": "a list",
    "`object`": "a table",
    "Object missing required field": "needs the key",
    "Invalid enum value": "does not allow",
}


def not_found(what: str, name: object, valid: Iterable[str]) -> str:
    """An error text that offers the nearest of the `valid` names."""
    nearest = difflib.get_close_matches(str(name), list(valid), n=1, cutoff=0)
    hint = f"the nearest valid one is {nearest[0]!r}" if nearest else "there is none"
    return f"unknown {what} {name!r}; {hint}"


def convert(table: object, shape: type[Shape], where: str = "") -> Shape:
    """Check `table`, which stands at the key `where`, and return it as a `shape`."""
    _check_keys(table, _describe(shape), where)
    try:
        return msgspec.convert(table, shape)
    except msgspec.ValidationError as error:
        cause, _, place = str(error).partition(" - at `")
        raise InputError(_explain(cause, place.strip("`$"), table, shape, where)) from None


@cache
def _describe(shape: type) -> inspect.Type:
    return inspect.type_info(shape)


def _join(where: str, key: object) -> str:
    return f"{where}.{key}" if where else str(key)


def _explain(cause: str, place: str, table: object, shape: type, where: str) -> str:
    for jargon, words in _WORDS.items():
        cause = cause.replace(jargon, words)
    value = cast(Any, table)
    for step in re.findall(r"\[\.\.\.\]|\w+", place):
        if step == "[...]":
            step = _guilty_key(table, shape, value)
        try:
            value = value[int(step) if isinstance(value, list) else step]
        except (KeyError, IndexError, TypeError, ValueError):
            break
        where = _join(where, step)
    shown = "" if isinstance(value, dict | list) else f" = {value!r}"[:60]
    return f"{where or 'the file'}{shown}: {cause[0].lower()}{cause[1:]}".replace("`", "'")


def _guilty_key(table: object, shape: type, mapping: dict[str, Any]) -> str:
    """msgspec does not say which entry of a mapping is wrong, so try them one at a time."""
    entries = dict(mapping)
    try:
        for key, value in entries.items():
            mapping.clear()
            mapping[key] = value
            try:
                msgspec.convert(table, shape)
            except msgspec.ValidationError as error:
                if "[...]" in str(error):
                    return key
        return ""
    finally:
        mapping.clear()
        mapping.update(entries)


def _check_keys(value: object, shape: inspect.Type, where: str) -> None:
    options = shape.types if isinstance(shape, inspect.UnionType) else (shape,)
    if isinstance(value, list):
        for option in options:
            if isinstance(option, inspect.ListType):
                for index, item in enumerate(cast(list[object], value)):
                    _check_keys(item, option.item_type, _join(where, index))
    elif isinstance(value, dict):
        table = cast(dict[str, object], value)
        for option in options:
            if isinstance(option, inspect.DictType):
                for key, item in table.items():
                    _check_keys(item, option.value_type, _join(where, key))
        if structs := [option for option in options if isinstance(option, inspect.StructType)]:
            _check_fields(table, _choose(table, structs, where), where)


def _choose(
    table: dict[str, object], structs: list[inspect.StructType], where: str
) -> inspect.StructType:
    """The member of a tagged union that `table` says it is."""
    if len(structs) == 1:
        return structs[0]
    key, tagged = str(structs[0].tag_field), {str(struct.tag): struct for struct in structs}
    if key not in table:
        raise InputError(f"{where}: needs the key {key!r}, one of {', '.join(tagged)}")
    if str(table[key]) not in tagged:
        raise InputError(f"{_join(where, key)}: {not_found('value', table[key], tagged)}")
    return tagged[str(table[key])]


def _check_fields(table: dict[str, object], struct: inspect.StructType, where: str) -> None:
    fields = {field.encode_name: field.type for field in struct.fields}
    for key, value in table.items():
        if key in fields:
            _check_keys(value, fields[key], _join(where, key))
        elif key != struct.tag_field:
            raise InputError(not_found("key", _join(where, key), (_join(where, f) for f in fields)))
