"""The one place that turns a user's file into text."""

import codecs
import re
from collections.abc import Callable
from pathlib import Path

import structlog

from ...broker.errors import InputError
from ...broker.limits import MAX_FILE_BYTES

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["'](?!utf)([\w-]+)""", re.I)
_LINE_END = re.compile(r"\r*\n|\r")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1f]")
# Read as Windows-1252, other scripts give runs of accents, symbols inside words, or holes.
_NOT_WESTERN = re.compile(r"[À-ÿ]{4}|[A-Za-zÀ-ÿ][£¥³¹¿¾¼ƒ][A-Za-zÀ-ÿ]|[Â-Ã][€-™¡-¿]|\ufffd")
# Text that is copied from a page or a chat may bring its Markdown fence along.
_FENCED = re.compile(r"```\w*(\n.*\n)```\s*", re.DOTALL)


def read_text(
    path: str | Path,
    encoding: str | None = None,
    *,
    option: str | None = None,
    limit: int = MAX_FILE_BYTES,
    trim: Callable[[str], str] | None = None,
) -> str:
    """The text of a file, with "\\n" for every line end.

    A byte-order mark outranks `encoding`. `option` is the key by which the user can name an
    encoding for this file, if there is one; messages then suggest it. `trim` cuts out what
    has no meaning, such as comments, before its bytes can sway the encoding or be refused.
    """
    data = _read_bytes(Path(path), limit)
    if data.startswith(_WORKBOOKS):
        raise InputError(f"{path}: this is a workbook or an archive; save it as CSV or plain text")
    fix = "save the file as UTF-8"
    if option:
        fix += f", or name its code page, as in {option}=cp1250"
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if trim:
        data = _trimmed(data, marked, trim)
    if known := marked or encoding or _wide_encoding(data):
        text = _decode(data, known, path, fix)
    elif b"\0" in data:
        text = data.decode("latin-1")
    else:
        try:
            text = data.decode()
        except UnicodeDecodeError:
            if declared := _DECLARED.match(data):
                text = _decode(data, declared[1].decode(), path, fix)
            else:
                text = _decode_western(data, path, fix)
    # Old Windows tools end a file with Ctrl-Z.
    text = _LINE_END.sub("\n", text.lstrip("\ufeff").rstrip("\x1a"))
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"{path}, line {line}: {control.group()!r} shows binary data; give a plain text file"
        )
    return fenced[1] if (fenced := _FENCED.fullmatch(text)) else text


def _read_bytes(path: Path, limit: int) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder; name a file in it")
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > limit:
        raise InputError(f"{path}: the file is over the limit of {limit} bytes")
    return data


def _trimmed(data: bytes, marked: str | None, trim: Callable[[str], str]) -> bytes:
    # Latin-1 keeps every byte, and shows the ASCII that UTF-8 and the code pages share.
    narrow = trim(data.decode("latin-1")).encode("latin-1")
    wide = marked or (_wide_encoding(data) if b"\0" in narrow else None)
    if wide is None or wide == "utf-8":
        return narrow
    try:
        return trim(data.decode(wide, "surrogatepass")).encode(wide, "surrogatepass")
    except UnicodeError:
        return data


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, told by where the zero bytes of digits and commas fall."""
    if b"\0" not in data or len(data) % 2:
        return None
    if len(data) % 4 == 0:
        for name, top in (("utf-32-le", 3), ("utf-32-be", 0)):
            if not any(data[top::4]) and max(data[abs(top - 1) :: 4]) <= 0x10:
                return name
    even, odd = data[::2].count(0), data[1::2].count(0)
    if max(even, odd) < len(data) / 10:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _decode(data: bytes, encoding: str, path: str | Path, fix: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"{path}, line {line}: byte {data[error.start]:#04x} is not {encoding}; {fix}"
        ) from None
    except (LookupError, ValueError):
        raise InputError(
            f"{path}: {encoding!r} is not a text encoding; try utf-8, cp1252, cp1251 or shift_jis"
        ) from None


def _decode_western(data: bytes, path: str | Path, fix: str) -> str:
    """No file states its code page. Take the commonest, and say so, unless it reads as nonsense."""
    text = data.decode("cp1252", "replace")
    lines = list(enumerate(_LINE_END.split(text), 1))
    for number, line in lines:
        if odd := _NOT_WESTERN.search(line):
            shown = _around(line, odd.start())
            raise InputError(
                f"{path}, line {number}: {shown!r} is neither UTF-8 nor Windows-1252; {fix}"
            )
    number, line = next(pair for pair in lines if not pair[1].isascii())
    shown = _around(line, next(at for at, letter in enumerate(line) if not letter.isascii()))
    structlog.get_logger().warning(
        f"{path} is not UTF-8, so it is read as Windows-1252. "
        f"If line {number} should not read {shown!r}, {fix}"
    )
    return text


def _around(line: str, place: int) -> str:
    return line[max(0, place - 30) :][:60]
