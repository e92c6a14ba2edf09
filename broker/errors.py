"""Every error that nashfleet raises on purpose."""


class NashfleetError(Exception):
    """The base class. Its text is one line, fit to show to a user."""


class InputError(NashfleetError, ValueError):
    """A user's mistake: a bad argument, flag or file."""


class BadMessageError(NashfleetError):
    """A peer's mistake: a payload that breaks the protocol."""


class LinkError(NashfleetError):
    """The broker cannot be reached or the connection broke; trying again may help."""


class RefusedError(LinkError):
    """Credentials, a certificate or a subscription were refused; trying again will not help."""
