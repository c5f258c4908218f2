"""The command line's process: its start, its warnings and errors, and its exit status."""

import gc
import io
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

import tailcast
from tailcast.flows.runtime.processes.garbage import collecting_seldom, pause_collection
from tailcast.flows.runtime.server.spare import spare_server

_FLOWS = ("demo", "reproduce", "run", "sweep", "update")


def _show_warning(message: Warning | str, *where: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def _is_outage(error: Exception) -> bool:
    """Tell whether an error is a lost connection, for which S3's client has its own types."""
    from tailcast.storage.files import is_transient

    return is_transient(error)


@contextmanager
def _whole_process(arguments: Sequence[str]) -> Iterator[None]:
    """Answer at once and leave quickly, where the command has the process to itself."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # whose encoding may lack a user's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    command = arguments[0] if arguments and "--help" not in arguments else None
    if command in (*_FLOWS, "analyze"):
        print("  0% Checking the study and its prices", file=sys.stderr, flush=True)
    if command in ("demo", "risk", "run", "update"):
        pause_collection()  # until the libraries are loaded
    with spare_server() if command in _FLOWS and "--dry-run" not in arguments else nullcontext():
        try:
            yield
        finally:
            # Only helpers are left to wait for, and they end by themselves if we are stopped.
            signal.signal(signal.SIGINT, signal.SIG_DFL)
            gc.freeze()  # or leaving would scan the libraries, several times


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line. Exit with 0 on success, 2 on bad input, 1 on failure, 130 on Ctrl-C."""
    try:
        with warnings.catch_warnings(), collecting_seldom():
            warnings.showwarning = _show_warning  # type: ignore[assignment]
            given = sys.argv[1:] if arguments is None else arguments
            with _whole_process(given) if arguments is None else nullcontext():
                # Only now, so that a flow's server loads in the meantime.
                from tailcast.cli.commands import run_command

                run_command(given)
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
    except Exception as error:
        if not isinstance(error, tailcast.TailcastError | OSError) and not _is_outage(error):
            raise
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, tailcast.InputError) else 1)
