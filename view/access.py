"""Who may use the page's controls."""

import hmac
import ipaddress
from dataclasses import dataclass, field
from pathlib import Path

from ..broker.errors import InputError

TOKEN_LENGTHS = range(16, 257)


@dataclass(frozen=True)
class Token:
    """A secret that each order must bring. It fits in an HTTP header."""

    secret: str = field(repr=False)

    def __post_init__(self) -> None:
        if len(self.secret) not in TOKEN_LENGTHS or not all("!" <= c <= "~" for c in self.secret):
            raise InputError(
                f"the page's token must be {TOKEN_LENGTHS[0]} to {TOKEN_LENGTHS[-1]} ASCII "
                "characters with no spaces; `openssl rand -hex 16` makes one"
            )

    @classmethod
    def read(cls, path: Path) -> "Token":
        try:
            with path.open("rb") as file:
                data = file.read(4 * TOKEN_LENGTHS[-1])
        except OSError as error:
            raise InputError(f"cannot read the token file {path}: {error.strerror}") from None
        # PowerShell writes UTF-16.
        encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        return cls(data.decode(encoding, errors="replace").strip())

    def admits(self, authorization: str) -> bool:
        given = authorization.encode(errors="replace")
        return hmac.compare_digest(given, f"Bearer {self.secret}".encode())


def is_loopback(host: str) -> bool:
    """Whether only this machine can reach a page that is served on `host`."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
