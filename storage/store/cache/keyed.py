"""A folder of results, named by the hash of all that determines them."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from tailcast.storage.files import write_json
from tailcast.storage.store import Store, digest
from tailcast.storage.store.cache import libraries


@dataclass(frozen=True)
class Keyed:
    store: Store
    description: dict[str, Any]

    kind: ClassVar[str]

    @property
    def key(self) -> str:
        return digest(self.description)

    @property
    def _folder(self) -> Path:
        return self.store.root / self.kind / self.key

    def versions(self, windows: Iterable[str]) -> list[libraries.Versions]:
        return libraries.recorded(self._folder, windows)

    def _describe(self, windows: Iterable[str]) -> None:
        folder = self._folder
        if not (folder / "spec.json").exists():
            write_json(folder / "spec.json", self.description)
        libraries.record(folder, windows)
