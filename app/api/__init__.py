"""The Python interface: a module for each job, with its function and the object it returns."""

from typing import Any

import tailcast


def __getattr__(name: str) -> Any:
    """Release 0.2.0 had its functions here."""
    if name not in tailcast.__all__:
        raise AttributeError(f"module 'tailcast.api' has no attribute {name!r}")
    return getattr(tailcast, name)
