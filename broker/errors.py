"""Every error that nashfleet raises on purpose."""

import sys
from collections.abc import Generator
from contextlib import contextmanager

# The packages that the edge install leaves out, by the names under which they are imported.
_BEYOND_THE_EDGE = {
    **{
        name: name
        for name in ["aiohttp", "amqtt", "joblib", "matplotlib", "mcap", "osqp", "rich", "scipy"]
    },
    "PIL": "pillow",
    "tomli_w": "tomli-w",
    "yaml": "pyyaml",
    "zstandard": "zstandard",
}


class NashfleetError(Exception):
    """The base class. Its text is one line, fit to show to a user."""


class InputError(NashfleetError, ValueError):
    """A user's mistake: a bad argument, flag or file."""


class BadMessageError(NashfleetError):
    """A peer's mistake: a payload that breaks the protocol."""


class LinkError(NashfleetError):
    """The broker cannot be reached or the connection broke; trying again may help."""


class HungUpError(LinkError):
    """The broker closed the connection, which in MQTT 3.1.1 is also how it refuses a message."""


class RefusedError(LinkError):
    """Credentials, a certificate or a subscription were refused; trying again will not help."""


class MissingPackageError(NashfleetError, ImportError):
    """A feature needs more than the edge install has."""


@contextmanager
def naming_missing_packages(feature: str = "this") -> Generator[None]:
    """Turns the failed import of one of nashfleet's dependencies into what to install."""
    try:
        yield
    except ModuleNotFoundError as error:
        package = _BEYOND_THE_EDGE.get(error.name or "")
        if package is None:
            raise
        raise MissingPackageError(
            f"{feature} needs {package}, which the edge install leaves out: run `pip --python "
            f"{sys.executable} install {package}`, or name nashfleet's source to get everything"
        ) from None
