"""Lock files in Prefect's home that show which of its servers and workers are running.

The system releases a lock however its process ends. Unlike a process id, that still tells after a
reboot, or from a new container with the same home.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import locket

from tailcast.flows.runtime.server.home import prefect_settings

WORKER_PREFIX = "tailcast-worker-"
"""Begins the name of each worker that `serve` starts, which is also the name of its lock."""

_LOOK_SECONDS = 0.02
"""Outlasts another process that is only looking at the same lock."""


@contextmanager
def holding(name: str) -> Iterator[None]:
    """Hold the lock `name`, after waiting for any process that has it."""
    _folder().mkdir(mode=0o700, exist_ok=True)
    with locket.lock_file(_folder() / name):
        yield


def is_held(name: str) -> bool:
    """Return whether a running process holds the lock `name`."""
    try:
        with locket.lock_file(_folder() / name, timeout=_LOOK_SECONDS):
            return False
    except locket.LockError:
        return True
    except OSError:  # `serve` has never used this home, or it is not ours
        return False


def known_workers() -> dict[str, bool]:
    """Return the workers started from this home, each with whether it still runs."""
    return {path.name: is_held(path.name) for path in _folder().glob(f"{WORKER_PREFIX}*")}


def forget(name: str) -> None:
    """Delete the lock file of a worker that has ended."""
    (_folder() / name).unlink(missing_ok=True)


def _folder() -> Path:
    return prefect_settings().home / "tailcast-locks"
