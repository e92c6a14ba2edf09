"""TOML as people type it: comments in any encoding, and slips that can be named."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from ...broker.errors import InputError

# Strings are matched too, because a "#" in one starts no comment.
_STRING_OR_COMMENT = re.compile(
    r'''"""(?:\\.|[^"]|"(?!""))*+"{0,5}|"(?:\\[^\r\n]|[^"\r\n])*+"?'''
    r"""|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\r\n]*+'?"""
    r"|(?P<comment>#[^\r\n]*)",
    re.DOTALL,
)
# What is typed for TOML, and how TOML has it.
_SLIPS = (
    (r"[“”„«»]", '"'),
    (r"[‘’]", "'"),
    (r"[\u00a0\u202f\u3000]", " "),
    (r"[−–](?=\d)", "-"),
    (r"\\+", "/"),
    (r"^(\s*[\w.]+)\s*:\s*", r"\1 = "),
    (r"(=\s*-?\d+),(?=(\d\d?|\d{4,})\s*$)", r"\1."),
    (r"(?<=[=\s\[,-])\.(?=\d)", "0."),
    (r"(=\s*)(True|TRUE|yes)\s*$", r"\1true"),
    (r"(=\s*)(False|FALSE|no)\s*$", r"\1false"),
    (r"(=\s*-?[\d.]+)\s*(s|m|m/s)\s*$", r"\1"),
    (r"""^([^="']*=\s*)([^\W\d][^"']*?)\s*$""", r'\1"\2"'),
)


def without_comments(text: str) -> str:
    """Each comment is cut to its "#", so that lines keep their numbers and their ends."""
    return _STRING_OR_COMMENT.sub(lambda found: "#" if found["comment"] else found[0], text)


def parse_toml(text: str) -> dict[str, Any]:
    """`text` has been through `without_comments`."""
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}{_advice(text, str(error))}") from None


def _advice(text: str, error: str) -> str:
    """Show the line at fault, and a mended one only if that parses."""
    place = re.search(r"\(at line (\d+), column \d+\)$", error)
    line = text.split("\n")[int(place[1]) - 1 if place else -1].removesuffix("#").strip(" \t")
    if not line or len(line) > 200:
        return ""
    mended = next((form for form in _forms(line) if _parses(form)), line)
    return f" in {line!r}" + (f"; valid TOML would be {mended}" if mended != line else "")


def _forms(line: str) -> Iterator[str]:
    yield line
    for typed, proper in _SLIPS:
        yield (line := re.sub(typed, proper, line))


def _parses(line: str) -> bool:
    for text in (line, f"entries = [{line}]") if line.startswith("{") else (line,):
        with suppress(ValueError):
            tomllib.loads(text)
            return True
    return False
