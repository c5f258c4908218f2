"""Optimised portfolios by window fingerprint, as JSON files that are only ever added to."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from tailcast.models.errors import StoreError
from tailcast.models.events import Event
from tailcast.models.portfolio.strategy import Allocation
from tailcast.storage.files import read_json, write_json
from tailcast.storage.store import Store, digest


@dataclass(frozen=True)
class Allocations:
    """One strategy or frontier on one cube. `description` is all that determines its results."""

    store: Store
    description: dict[str, Any]

    @property
    def key(self) -> str:
        return digest(self.description)

    @property
    def _folder(self) -> Path:
        return self.store.root / "portfolios" / self.key

    def read(self) -> dict[str, Allocation]:
        found = {}
        for path in sorted(self._folder.glob("windows-*.json")):
            try:
                batch = read_json(path)
            except StoreError as error:
                raise StoreError(f"{error}; delete it and run again to rebuild it") from error
            for window, record in batch.items():
                events = tuple(Event(**event) for event in record.pop("events"))
                found[window] = Allocation(**record, events=events)
        return found

    def add(self, batch: dict[str, Allocation]) -> None:
        write_json(self._folder / "spec.json", self.description)
        records = {window: asdict(allocation) for window, allocation in batch.items()}
        write_json(self._folder / f"windows-{digest(list(batch))}.json", records, indent=None)
