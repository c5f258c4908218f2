"""VaR and ES forecasts by window, as zarr groups that are only ever added to."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from tailcast.models.arrays import Floats
from tailcast.models.errors import StoreError
from tailcast.storage.files import open_dataset, write_dataset, write_json
from tailcast.storage.store import Store, digest

_DIMS = ("name", "day", "portfolio", "field")


@dataclass(frozen=True)
class Forecasts:
    """One model's forecasts on one window length. `description` is all that determines them."""

    store: Store
    description: dict[str, Any]

    @property
    def key(self) -> str:
        return digest(self.description)

    def names(self) -> set[str]:
        return {name for batch in self._batches() for name in batch["name"].to_numpy().tolist()}

    def read(self, names: Sequence[str]) -> Floats:
        """Shape (windows, days, portfolios, fields)."""
        found: dict[str, Floats] = {}
        wanted = set(names)
        for batch in self._batches():
            own = batch["name"].to_numpy().tolist()
            if not wanted.isdisjoint(own):
                values = batch["forecasts"].to_numpy()
                if _checksum(values) != batch.attrs["sha256"]:
                    raise StoreError(f"{batch.encoding['source']} is damaged")
                found.update(zip(own, values, strict=True))
        try:
            return np.array([found[name] for name in names])
        except KeyError as error:
            raise StoreError(f"the forecasts {self.key} lack the window {error}") from None

    def add(self, batch: dict[str, Floats]) -> None:
        folder = self.store.root / "forecasts" / self.key
        write_json(folder / "spec.json", self.description)
        values = np.array(list(batch.values()))
        attrs = {"sha256": _checksum(values)}
        dataset = xr.Dataset({"forecasts": (_DIMS, values)}, {"name": list(batch)}, attrs)
        write_dataset(folder / f"windows-{digest(list(batch))}.zarr", dataset)

    def _batches(self) -> list[xr.Dataset]:
        paths = (self.store.root / "forecasts" / self.key).glob("windows-*.zarr")
        return [open_dataset(path) for path in sorted(paths)]


def _checksum(values: Floats) -> str:
    """A lost chunk reads as NaN, which here also means that no forecast was due."""
    return hashlib.sha256(np.nan_to_num(values, nan=-0.0).astype("<f8").tobytes()).hexdigest()
