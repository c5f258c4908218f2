"""Optimised portfolios by window fingerprint, as JSON files that are only ever added to."""

from pathlib import Path
from typing import Any

from tailcast.models.events import Event
from tailcast.models.strategies.allocation import Allocation
from tailcast.storage.files import (
    Damage,
    DamageError,
    children,
    read_checked,
    reading,
    write_checked,
)
from tailcast.storage.store import digest
from tailcast.storage.store.cache.keyed import Keyed


class Allocations(Keyed):
    """The cached portfolios of one strategy or frontier on one cube."""

    kind = "portfolios"

    def read(self, damage: list[Damage] | None = None) -> dict[str, Allocation]:
        return read_all(self._folder, [] if damage is None else damage)

    def add(self, batch: dict[str, Allocation]) -> None:
        self._describe(batch)
        records = {
            name: {**vars(a), "events": list(map(vars, a.events))} for name, a in batch.items()
        }
        write_checked(self._folder, f"windows-{digest(list(batch))}", records)


def read_all(folder: Path, damage: list[Damage]) -> dict[str, Allocation]:
    """Read the portfolios of every sound file. The other files are added to `damage`."""
    found: dict[str, Allocation] = {}
    for path in children(folder):
        try:
            if path.name.startswith("windows-") and path.suffix == ".json":
                with reading(path):
                    batch = dict(read_checked(path))
                    found |= {window: _allocation(**record) for window, record in batch.items()}
        except DamageError as error:
            damage.append(Damage(path, str(error)))
    return found


def _allocation(events: list[dict[str, Any]], **figures: Any) -> Allocation:
    return Allocation(**figures, events=tuple(Event(**event) for event in events))
