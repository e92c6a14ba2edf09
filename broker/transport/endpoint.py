"""Where a broker is, and how to prove who we are to it."""

import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn
from urllib.parse import SplitResult, unquote, urlsplit

from ..errors import InputError

LOOPBACK = "127.0.0.1"
_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
_MAX_CREDENTIAL_BYTES = 4096


@dataclass(frozen=True)
class Endpoint:
    """A broker's address and credentials. Neither `url` nor the repr shows the password."""

    host: str
    port: int
    scheme: str = "mqtt"
    path: str = ""
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    segment_bytes: int | None = field(default=None, kw_only=True)
    """The largest TCP segment, if it is to be smaller than the network allows."""

    @classmethod
    def parse(
        cls,
        url: str,
        *,
        username: str | None = None,
        password: str | None = None,
        password_file: str | Path | None = None,
        ca_file: str | Path | None = None,
        cert_file: str | Path | None = None,
        key_file: str | Path | None = None,
    ) -> "Endpoint":
        """Read a broker's URL. Credentials given beside it override those inside it."""
        parts, host, port = _split(url)
        if password_file is not None:
            if password is not None:
                raise InputError("give a password or a password file, not both")
            password = _read_password(Path(password_file))
        username = username or unquote(parts.username or "") or None
        password = password or unquote(parts.password or "") or None
        if password is not None and username is None:
            raise InputError("a password needs a user name")
        _check_credential(username or "", "user name")
        _check_credential(password or "", "password")
        path = parts.path + (f"?{parts.query}" if parts.query else "")
        if key_file is not None and cert_file is None:
            raise InputError("a key file needs the client certificate that it belongs to")
        files = [None if file is None else Path(file) for file in (ca_file, cert_file, key_file)]
        endpoint = cls(host, port, parts.scheme, path, username, password, *files)
        if not endpoint.websocket and path not in ("", "/"):
            raise _bad_url("only ws:// and wss:// take a path")
        if any(files) and endpoint.tls_context() is None:
            what = "a client certificate" if ca_file is None else "a CA file"
            raise InputError(
                f"{what} needs mqtts:// or wss://, as {parts.scheme}:// is not encrypted"
            )
        return endpoint

    @property
    def websocket(self) -> bool:
        return self.scheme in ("ws", "wss")

    @property
    def url(self) -> str:
        """The address without credentials, or a query that may hold a token: fit for a log."""
        return self.url_with_query.partition("?")[0]

    @property
    def url_with_query(self) -> str:
        """The address as another process needs it. Keep it out of logs and command lines."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}{self.path if self.websocket else ''}"

    def __repr__(self) -> str:
        return f"Endpoint({self.url!r}, username={self.username!r})"

    def tls_context(self) -> ssl.SSLContext | None:
        """Checks the certificate and host name against `ca_file`, or else the system's CAs."""
        if self.scheme not in ("mqtts", "wss"):
            return None
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except ssl.SSLError:
            raise InputError(f"the CA file {self.ca_file} holds no PEM certificate") from None
        except OSError as error:
            raise InputError(f"cannot read the CA file {self.ca_file}: {error.strerror}") from None
        if self.cert_file is not None:
            _load_identity(context, self.cert_file, self.key_file or self.cert_file)
        return context


def _load_identity(context: ssl.SSLContext, cert_file: Path, key_file: Path) -> None:
    def refuse_to_prompt() -> NoReturn:
        raise InputError(f"the key in {key_file} has a passphrase; `openssl pkey` removes it")

    for what, path in (("certificate", cert_file), ("key", key_file)):
        try:
            path.open("rb").close()
        except OSError as error:
            raise InputError(f"cannot read the {what} file {path}: {error.strerror}") from None
    try:
        context.load_cert_chain(cert_file, key_file, refuse_to_prompt)
    except ssl.SSLError as error:
        if error.reason in ("KEY_VALUES_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
            raise InputError(f"the key in {key_file} does not belong to {cert_file}") from None
        detail = f" ({error.reason})" if error.reason else ""
        raise InputError(
            f"{cert_file} must hold a PEM certificate, and {key_file} its PEM key{detail}"
        ) from None


def _bad_url(cause: str) -> InputError:
    # No part of the URL is quoted: in a malformed one, any part may be the password.
    return InputError(f"bad broker URL: {cause}")


def _split(url: str) -> tuple[SplitResult, str, int]:
    try:
        parts = urlsplit(url.strip())
        host = (parts.hostname or "").encode("idna").decode()
    except ValueError:
        raise _bad_url("its host is malformed") from None
    if parts.scheme not in _DEFAULT_PORTS:
        raise _bad_url("it must start with mqtt://, mqtts://, ws:// or wss://")
    if "@" in parts.path + parts.query or "#" in url:
        raise _bad_url("in a user name or password, write '/' as %2F, '?' as %3F and '#' as %23")
    if not host or " " in host or not host.isprintable():
        raise _bad_url("it needs a host, as in mqtt://localhost:1883")
    try:
        port = _DEFAULT_PORTS[parts.scheme] if parts.port is None else parts.port
    except ValueError:
        port = 0
    if port == 0:
        raise _bad_url("its port must be a number from 1 to 65535")
    return parts, host, port


def _check_credential(text: str, what: str) -> None:
    try:
        size = len(text.encode())
    except UnicodeError:
        raise InputError(f"the {what} is not valid Unicode") from None
    if size > _MAX_CREDENTIAL_BYTES:
        raise InputError(f"the {what} is over the limit of {_MAX_CREDENTIAL_BYTES} bytes")


def _read_password(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_CREDENTIAL_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the password file {path}: {error.strerror}") from None
    if len(data) > _MAX_CREDENTIAL_BYTES:
        raise InputError(f"the password file {path} is over {_MAX_CREDENTIAL_BYTES} bytes")
    # Windows PowerShell redirects into UTF-16.
    encoding = "utf-16" if data.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
    try:
        password = data.decode(encoding).strip("\r\n")
    except UnicodeError:
        raise InputError(f"the password file {path} is not UTF-8 text") from None
    if not password or "\n" in password:
        raise InputError(f"the password file {path} must hold one line: the password")
    return password
