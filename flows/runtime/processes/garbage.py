"""Python's collector, which by default spends seconds rescanning the libraries as they load."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_ALLOCATIONS_BETWEEN_SCANS = 100_000


def collect_seldom() -> None:
    """Make garbage collection rare, in a process that tailcast started.

    Arrays are freed at once either way.
    """
    gc.set_threshold(_ALLOCATIONS_BETWEEN_SCANS)


@contextmanager
def collecting_seldom() -> Iterator[None]:
    """Make garbage collection rare while inside, then restore the user's thresholds."""
    before = gc.get_threshold()
    collect_seldom()
    try:
        yield
    finally:
        gc.set_threshold(*before)
