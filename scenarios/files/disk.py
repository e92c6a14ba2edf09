"""Failures to write results."""

from collections.abc import Generator
from contextlib import contextmanager
from pathlib import Path

from ...broker.errors import NashfleetError


@contextmanager
def writing(path: Path) -> Generator[None, None, None]:
    """Turn a full disk, or any other refusal to write, into one clear line."""
    try:
        yield
    except OSError as error:
        place = error.filename or path
        raise NashfleetError(f"cannot write {place}: {error.strerror or error}") from None
