"""A helper process's side of its link to the parent, light enough to import first.

The child announces its address on standard output, then waits for standard input to close. That
happens when the parent closes the pipe, and also when it is killed.
"""

import contextlib
import os
import sys
import threading
from collections.abc import Callable

LOOPBACK = "127.0.0.1"
READY = "tailcast-ready "
STOP_SECONDS = 10


def claim_output() -> Callable[[str], None]:
    """Send all output to the log, and return the function that announces readiness."""
    channel = os.dup(1)
    os.dup2(2, 1)

    def announce(address: str) -> None:
        with contextlib.suppress(OSError):  # the parent has gone, which the wait will notice
            os.write(channel, f"{READY}{address}\n".encode())

    return announce


def await_go_ahead() -> None:
    """Wait for the parent's go-ahead, and exit if it closes the pipe instead."""
    if not os.read(0, 1):
        sys.exit()


def wait_for_parent(lifeline: int = 0) -> None:
    """Block until the parent closes the pipe, then allow a few seconds to shut down."""
    while os.read(lifeline, 1024):
        pass
    deadline = threading.Timer(STOP_SECONDS, os._exit, [1])
    deadline.daemon = True
    deadline.start()
