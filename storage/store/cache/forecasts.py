"""VaR and ES forecasts by window, as zarr groups that are only ever added to."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from tailcast.models.errors import StoreError
from tailcast.models.numerics.arrays import Floats
from tailcast.storage.files import Damage, DamageError, children, has_dataset, is_remote, reading
from tailcast.storage.store import digest
from tailcast.storage.store.cache.keyed import Keyed
from tailcast.storage.store.datasets import open_dataset, write_dataset

_DIMS = ("name", "day", "portfolio", "field")


class Forecasts(Keyed):
    """One model's forecasts on one window length."""

    kind = "forecasts"

    def names(self, damage: list[Damage] | None = None) -> set[str]:
        return set(read_all(self._folder, [] if damage is None else damage))

    def read(self, names: Sequence[str]) -> Floats:
        """Shape (windows, days, portfolios, fields)."""
        found = read_all(self._folder, [])
        try:
            return np.array([found[name] for name in names])
        except KeyError as error:
            raise StoreError(f"the forecasts {self.key} lack the window {error}") from None

    def add(self, batch: dict[str, Floats]) -> None:
        self._describe(batch)
        values = np.array(list(batch.values()))
        attrs = {"sha256": _checksum(values)}
        dataset = xr.Dataset({"forecasts": (_DIMS, values)}, {"name": list(batch)}, attrs)
        write_dataset(self._folder / f"windows-{digest(list(batch))}.zarr", dataset)


def read_all(folder: Path, damage: list[Damage]) -> dict[str, Floats]:
    """The forecasts of every sound group, by window. The other groups are added to `damage`."""
    found: dict[str, Floats] = {}
    for path in children(folder):
        if path.suffix != ".zarr" or (is_remote(path) and not has_dataset(path)):
            continue
        try:
            with reading(path):
                batch = open_dataset(path)
                names, values = batch["name"].to_numpy().tolist(), batch["forecasts"].to_numpy()
                if (path.stem, _checksum(values)) != (f"windows-{digest(names)}", batch.sha256):
                    raise ValueError("its checksum differs")
        except DamageError as error:
            damage.append(Damage(path, str(error)))
        else:
            found.update(zip(names, values, strict=True))
    return found


def _checksum(values: Floats) -> str:
    """A lost chunk reads as NaN, which here also means that no forecast was due."""
    return hashlib.sha256(np.nan_to_num(values, nan=-0.0).astype("<f8").tobytes()).hexdigest()
