"""Turning tables that a user typed into checked structs, with errors that name the key."""

import difflib
import re
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any, TypeVar, cast

import msgspec
from msgspec import inspect

from ..broker.errors import InputError

Shape = TypeVar("Shape")
_TYPE_WORDS = {
    "float": "a number",
    "int": "a whole number",
    "str": "text",
    "bool": "true or false",
    "array": "a list",
    "object": "a table",
}
_WORDS = {"Object missing required field": "needs the key", "Invalid enum value": "does not allow"}
_MOST_LISTED = 15


def not_found(what: str, name: object, valid: Iterable[str]) -> str:
    """An error text that offers the nearest of the `valid` names, or lists them if none is near."""
    return f"unknown {what} {name!r}; {_offer(str(name), list(valid))}"


def _offer(name: str, valid: list[str], where: str = "") -> str:
    if not valid:
        return "there is none"
    folded, typed = {_fold(option): option for option in valid}, _fold(name)
    near = difflib.get_close_matches(typed, folded, n=1, cutoff=0.7) or [
        option for option in folded if len(typed) > 2 and typed in option
    ]
    if len(near) == 1:
        return f"the nearest valid one is {_join(where, folded[near[0]])!r}"
    more = f" and {len(valid) - _MOST_LISTED} more" if len(valid) > _MOST_LISTED else ""
    return f"the valid ones are {', '.join(map(repr, valid[:_MOST_LISTED]))}{more}"


def _fold(name: str) -> str:
    return re.sub(r"[\s_-]", "", name[:200].casefold())


class _UnknownKeyError(Exception):
    def __init__(self, key: str, valid: list[str], where: str) -> None:
        super().__init__(f"unknown key {_join(where, key)!r}; {_offer(key, valid, where)}")
        self.key = key


def convert(table: object, shape: type[Shape], where: str = "") -> Shape:
    """Check `table`, which stands at the key `where`, and return it as a `shape`."""
    try:
        _check_keys(table, _describe(shape), where)
        return msgspec.convert(table, shape)
    except _UnknownKeyError as error:
        raise InputError(f"{error}{_elsewhere(error.key, shape, where)}") from None
    except msgspec.ValidationError as error:
        cause, _, place = str(error).partition(" - at `")
        raise InputError(_explain(cause, place.strip("`$"), table, shape, where)) from None


@cache
def _describe(shape: type) -> inspect.Type:
    return inspect.type_info(shape)


def _join(where: str, key: object) -> str:
    return f"{where}.{key}" if where else str(key)


def _elsewhere(key: str, shape: type, where: str) -> str:
    """Where a key belongs that is spelt right, but stands in the wrong table."""
    homes = dict.fromkeys(
        f"in [{home}]" if home else "at the top, above every table"
        for home in _homes(key, _describe(shape), where, depth=2)
    )
    return f". The key {key!r} belongs {' or '.join(homes)}" if homes else ""


def _homes(key: str, shape: inspect.Type, where: str, depth: int) -> Iterator[str]:
    for option in _options(shape):
        if isinstance(option, inspect.StructType) and depth:
            for field in option.fields:
                if field.encode_name == key:
                    yield where
                yield from _homes(key, field.type, _join(where, field.encode_name), depth - 1)


def _options(shape: inspect.Type) -> tuple[inspect.Type, ...]:
    return shape.types if isinstance(shape, inspect.UnionType) else (shape,)


def _in_words(types: re.Match[str]) -> str:
    names = [name for name in types[2].split(" | ") if name != "null"]
    return f"{types[1]} {' or '.join(_TYPE_WORDS.get(name, name) for name in names) or 'nothing'}"


def _retyping(cause: str, value: object, where: str) -> str:
    """How to write a value that is meant well, but has the wrong type."""
    expected = re.match(r"Expected `(.*?)`, got", cause)
    wanted = set(expected[1].split(" | ") if expected else ())
    if isinstance(value, str):
        if wanted & {"int", "float"} and re.fullmatch(r"[+-]?(\d+(\.\d+)?(e[+-]?\d+)?|inf)", value):
            return "; remove the quotes"
        if "bool" in wanted and value.lower() in ("true", "false"):
            return f"; write {value.lower()}, with no quotes"
    elif isinstance(value, dict):
        if "array" in wanted:
            return f"; head each entry with [[{where}]]"
    elif isinstance(value, float) and "int" in wanted and value.is_integer():
        return f"; write {value:.0f}"
    elif wanted - {"null"} == {"str"} and not isinstance(value, list):
        return "; put it in quotes"
    return ""


def _explain(raw_cause: str, place: str, table: object, shape: type, where: str) -> str:
    cause = re.sub(r"(Expected|got) `(.*?)`", _in_words, raw_cause)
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
    cause += _retyping(raw_cause, cast(object, value), where)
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
    options = _options(shape)
    if isinstance(value, str):
        literals = (option for option in options if isinstance(option, inspect.LiteralType))
        words = [word for option in literals for word in option.values if isinstance(word, str)]
        if words and value not in words:
            raise InputError(f"{where}: {not_found('value', value, words)}")
    elif isinstance(value, list):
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
            raise _UnknownKeyError(key, list(fields), where)
