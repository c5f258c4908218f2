"""The store of cubes, portfolios and runs: a folder, or S3. docs/store.md gives its layout."""

import errno
import hashlib
import json
import os
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from tailcast.models.errors import InputError, TailcastError
from tailcast.storage.files import is_remote, locate, read_json, write_json

FORMAT_VERSION = 1
NUMERICS_VERSION = 8
"""The version of the arithmetic, part of every key. Raise it whenever stored numbers change."""


@dataclass(frozen=True)
class Store:
    """A handle on a store, whose `root` is a folder or, with the same methods, a prefix on S3."""

    root: Path

    @classmethod
    def at(cls, location: str | os.PathLike[str] | None = None) -> Self:
        """Open the store at `location`, `TAILCAST_STORE` or `./tailcast-store`.

        Nothing is written.
        """
        store = cls(locate(str(location or os.environ.get("TAILCAST_STORE") or "tailcast-store")))
        if store.remote:
            store._check_bucket()
        if store.root.is_file():
            raise InputError(f"the store {store.root} is a file; give a folder")
        marker = read_json(store._marker) if store.exists else {"format": FORMAT_VERSION}
        if not (isinstance(marker, dict) and isinstance(marker.get("format"), int)):
            raise InputError(f"{store._marker} was not written by tailcast; choose another folder")
        if marker["format"] > FORMAT_VERSION:
            raise InputError(
                f"the store {store.root} has format {marker['format']}, and this tailcast reads "
                f"up to format {FORMAT_VERSION}; upgrade tailcast"
            )
        return store

    @property
    def remote(self) -> bool:
        return is_remote(self.root)

    @property
    def exists(self) -> bool:
        return self._marker.exists()

    @property
    def format(self) -> int:
        return int(read_json(self._marker)["format"])

    def create(self) -> None:
        """Make the store if it is missing. Call this before writing anything into it.

        A new folder is closed to other users. One that exists keeps its permissions.
        """
        try:
            if not self.remote:
                self.root.mkdir(mode=0o700, parents=True, exist_ok=True)
            write_json(self._marker, {"format": FORMAT_VERSION})
        except OSError as error:
            kind = TailcastError if error.errno == errno.ENOSPC else InputError
            cause = error.strerror or error
            raise kind(f"cannot write to the store {self.root}: {cause}") from error

    def free_bytes(self) -> int | None:
        """Return the free space on the store's disk, or None on S3."""
        if self.remote:
            return None
        return shutil.disk_usage(
            next(p for p in (self.root, *self.root.parents) if p.exists())
        ).free

    def check_room(self, needed: int) -> None:
        if needed and (free := self.free_bytes()) is not None and needed > free:
            raise TailcastError(
                f"the scenario cubes need {show_bytes(needed)}, and the store's disk has "
                f"{show_bytes(free)} free; use fewer scenarios, `keep: latest` or another store, "
                "or make room with `tailcast store prune`"
            )

    def _check_bucket(self) -> None:
        remote: Any = self.root
        bucket, _, prefix = remote.path.partition("/")
        try:
            remote.fs.call_s3("list_objects_v2", Bucket=bucket, Prefix=prefix, MaxKeys=1)
        except Exception as error:  # botocore's errors have no narrower base in common with s3fs's
            raise InputError(f"cannot reach the store {self.root}: {error}") from error

    @property
    def _marker(self) -> Path:
        return self.root / "store.json"


def show_bytes(count: float) -> str:
    for unit, size in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if count >= size:
            return f"{count / size:,.1f} {unit}"
    return f"{count:.0f} B"


def digest(description: Any) -> str:
    """Hash `description`, which must be JSON data, into a name of 20 hexadecimal digits."""
    return hashlib.sha256(json.dumps(description, sort_keys=True).encode()).hexdigest()[:20]
