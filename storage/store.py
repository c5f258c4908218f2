"""The store: one folder of cubes, portfolios and runs. docs/store.md gives its layout."""

import hashlib
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from tailcast.models.errors import InputError
from tailcast.models.returns import Window
from tailcast.storage.files import read_json, user_path, write_json

FORMAT_VERSION = 1
NUMERICS_VERSION = 1
"""Part of every key. Raise it with any change that alters stored numbers."""


@dataclass(frozen=True)
class Store:
    root: Path

    @classmethod
    def at(cls, location: str | os.PathLike[str] | None = None) -> Self:
        """The store at `location`, `TAILCAST_STORE` or `./tailcast-store`. Nothing is written."""
        given = os.fspath(location or os.environ.get("TAILCAST_STORE") or "tailcast-store")
        if "://" in given:
            raise InputError(f"the store must be a local or mounted folder, not the URL {given}")
        store = cls(user_path(given))
        if store.root.exists() and not store.root.is_dir():
            raise InputError(f"the store {store.root} is a file; give a folder")
        marker = read_json(store._marker) if store._marker.exists() else {"format": FORMAT_VERSION}
        if not (isinstance(marker, dict) and isinstance(marker.get("format"), int)):
            raise InputError(f"{store._marker} was not written by tailcast; choose another folder")
        if marker["format"] > FORMAT_VERSION:
            raise InputError(
                f"the store {store.root} has format {marker['format']}, and this tailcast reads "
                f"up to format {FORMAT_VERSION}; upgrade tailcast"
            )
        return store

    def create(self) -> None:
        try:
            write_json(self._marker, {"format": FORMAT_VERSION})
        except OSError as error:
            raise InputError(f"cannot write to the store {self.root}: {error.strerror}") from error

    @property
    def _marker(self) -> Path:
        return self.root / "store.json"


def digest(description: Any) -> str:
    """A name that differs whenever `description`, which must be JSON data, does."""
    return hashlib.sha256(json.dumps(description, sort_keys=True).encode()).hexdigest()[:20]


def fingerprint(window: Window) -> str:
    """Identifies a window by its last day and the exact bits of its rows."""
    rows = np.ascontiguousarray(window.returns, dtype="<f8")
    return f"{window.end}-{hashlib.sha256(rows.data).hexdigest()[:20]}"
