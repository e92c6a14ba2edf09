"""The entry point: every way in which a command ends becomes one line and an exit status."""

import importlib
import importlib.util
import io
import os
import signal
import sys
import traceback
from types import ModuleType
from typing import NoReturn, cast

_FAILED, _BAD_INPUT, _CRASHED, _INTERRUPTED = 1, 2, 70, 130


def main() -> NoReturn:
    # SIGTERM cleans up as Ctrl-C does, even in a background job, where SIGINT starts out ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, _interrupt)
    # So does a closed terminal, except under nohup.
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, _interrupt)
    # The matrices are tiny, and idle BLAS threads would cost each agent memory and time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Names may hold any text, whatever the locale says.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        sys.exit(_dispatch())
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
    except Exception:
        if sys.argv[1:2] != ["agent"]:
            raise
        # A supervisor restarts an agent that crashed, and must tell it from one that was refused.
        traceback.print_exc()
        sys.exit(_CRASHED)


def _interrupt(*_: object) -> None:
    # A hang-up comes from both the shell and the kernel. The second must not end the clean-up.
    if sys.platform != "win32":
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    signal.raise_signal(signal.SIGINT)


def _dispatch() -> int:
    _import_structlog_without_rich()
    if importlib.util.find_spec("rich") is None:  # The edge install.
        os.environ["TYPER_USE_RICH"] = "0"
    # Imported here so that Ctrl-C during the imports shows no traceback.
    import typer

    from ..broker.errors import InputError, NashfleetError, naming_missing_packages
    from ..broker.logs import configure_logs
    from .app import app

    configure_logs()
    try:
        with naming_missing_packages():
            arguments = sys.argv[1:] or ["--help"]
            return app(arguments, prog_name="nashfleet", standalone_mode=False) or 0
    except typer.Abort:
        return _INTERRUPTED
    except typer.TyperException as error:
        return _complain(error.format_message(), _BAD_INPUT)
    except NashfleetError as error:
        return _complain(str(error), _BAD_INPUT if isinstance(error, InputError) else _FAILED)


def _import_structlog_without_rich() -> None:
    """It would load rich to draw tracebacks, which are never logged: a tenth of an agent's size."""
    if "rich" not in sys.modules:
        sys.modules["rich"] = cast(ModuleType, None)
        try:
            importlib.import_module("structlog")
        finally:
            del sys.modules["rich"]


def _complain(text: str, status: int) -> int:
    print("error:", " ".join(text.split()), file=sys.stderr)
    return status
