"""Who is at work in a store: one file in `running/` for each run, sweep or prune under way.

Each writes its file first and looks at the others' afterwards. So of a run and a prune that start
together, at least one sees the other, with no lock that S3 would lack.
"""

import os
import socket
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

import psutil

from tailcast.models.errors import TailcastError
from tailcast.storage.files import DRAFT, DamageError, children, read_json, remove, write_json
from tailcast.storage.store import Store, digest

Kind = Literal["runs", "sweeps", "prune", "update"]

_CLOCK_SLACK = 120
"""Seconds by which a process's start may seem to move when the clock is corrected."""
_PRUNE_SECONDS = 600


@dataclass(frozen=True)
class Presence:
    store: Store
    kind: Kind
    id: str
    machine: str
    pid: int
    since: float

    @classmethod
    def announce(cls, store: Store, kind: Kind, identifier: str) -> Self:
        facts = {"kind": kind, **this_process()}
        write_json(_file(store, identifier), facts)
        return cls(store, id=identifier, **facts)

    @property
    def alive(self) -> bool | None:
        """Whether its process is still running.

        None if the process belongs to another machine or container, or may not be inspected.
        """
        if self.machine != _machine():
            return None
        try:
            process = psutil.Process(self.pid)
            reused = process.create_time() > self.since + _CLOCK_SLACK
            return not reused and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False
        except psutil.AccessDenied:
            return None


def this_process() -> dict[str, Any]:
    """Return the fields of a `Presence` by which others can tell whether this process lives."""
    return {"machine": _machine(), "pid": os.getpid(), "since": time.time()}


def withdraw(store: Store, identifier: str) -> None:
    remove(_file(store, identifier))


def present(store: Store) -> list[Presence]:
    found = []
    for path in children(store.root / "running"):
        with suppress(DamageError):  # withdrawn since the listing
            if not path.name.startswith(DRAFT):
                found.append(Presence(store, id=path.stem, **read_json(path)))
    return found


def enter(store: Store, kind: Kind, identifier: str) -> None:
    """Announce a run or sweep, and wait for any prune that could not know of it."""
    Presence.announce(store, kind, identifier)
    deadline = time.monotonic() + _PRUNE_SECONDS
    while pruning := [p for p in present(store) if p.kind == "prune" and p.alive is not False]:
        if time.monotonic() > deadline:
            withdraw(store, identifier)
            raise TailcastError(
                f"the store is being pruned; if it is not, delete {_file(store, pruning[0].id)}"
            )
        time.sleep(0.5)


def _file(store: Store, identifier: str) -> Path:
    return store.root / "running" / f"{identifier}.json"


def _machine() -> str:
    """Return a name that is equal wherever process ids mean the same.

    Containers may share a host's name, so the process namespace and machine id count too.
    """
    marks = [socket.gethostname()]
    with suppress(OSError):
        marks.append(str(Path("/proc/self/ns/pid").readlink()))
    with suppress(OSError):
        marks.append(Path("/etc/machine-id").read_text())
    return digest(marks)
