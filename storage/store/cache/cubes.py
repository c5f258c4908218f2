"""Scenario cubes: (date, scenario, asset) arrays of simple returns in zarr.

All windows of one model, window length and asset list share a folder. It holds one or more
*parts*, each a zarr group with a fixed list of windows. A run uses the parts that exist and adds
one for the windows that they lack, so nothing is ever resized or rewritten.
"""

import json
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from zarr.codecs import Crc32cCodec, ZstdCodec

from tailcast.models.events import Event
from tailcast.models.joint.refit import Recipe, Refit, RefitSummary
from tailcast.models.numerics.arrays import Dates, Floats
from tailcast.storage.files import Damage, DamageError, children, reading
from tailcast.storage.store import NUMERICS_VERSION, Store, digest
from tailcast.storage.store.cache import libraries
from tailcast.storage.store.cache.chunks import read_scenarios, read_summaries
from tailcast.storage.store.cache.cube_parts import inspect
from tailcast.storage.store.datasets import open_dataset, write_dataset, zarr_store

_DIMS = ("date", "scenario", "asset")


class Slot(NamedTuple):
    """Where one window is kept: a part, relative to the store, and a position on its date axis."""

    part: str
    position: int

    @property
    def name(self) -> str:
        """Unique within its cube."""
        return f"{self.part.rpartition('/')[2]}/{self.position}"


@dataclass(frozen=True)
class CubeSpec:
    """All that determines a window's scenarios, apart from its rows and end date.

    `longest` is set for expanding windows: the rows of the last one.
    """

    recipe: Recipe
    window: int
    assets: tuple[str, ...]
    longest: int | None = None

    def describe(self) -> dict[str, Any]:
        shape = {"window": self.window, "assets": list(self.assets), "numerics": NUMERICS_VERSION}
        return {**self.recipe.describe(), **shape, **({"expanding": True} if self.longest else {})}

    @cached_property
    def key(self) -> str:
        return digest(self.describe())

    @property
    def scenarios(self) -> int:
        """The most that a window has."""
        return self.recipe.count(self.longest or self.window)

    @property
    def window_bytes(self) -> int:
        return 4 * self.scenarios * len(self.assets)


def survey(
    store: Store, spec: CubeSpec, wanted: Sequence[str], damage: list[Damage] | None = None
) -> dict[str, tuple[Slot, bool]]:
    """The slots that exist for the `wanted` fingerprints, and whether each is filled and sound."""
    found: dict[str, tuple[Slot, bool]] = {}
    names, damage = set(wanted), [] if damage is None else damage
    for path in children(store.root / "cubes" / spec.key):
        for name, position, filled in (
            inspect(path, names, damage) if path.suffix == ".zarr" else ()
        ):
            if name not in found or (filled and not found[name][1]):
                found[name] = Slot(f"cubes/{spec.key}/{path.name}", position), filled
    return found


def add_part(store: Store, spec: CubeSpec, fingerprints: list[str], dates: Dates) -> list[Slot]:
    """Create empty slots for new windows."""
    import dask.array  # only the driver needs it

    name = f"cubes/{spec.key}/{dates[0]}_{dates[-1]}_{digest(fingerprints)[:12]}.zarr"
    shape = (len(dates), spec.scenarios, len(spec.assets))
    blank = np.full(len(dates), "", dtype=object)
    part = xr.Dataset(
        {
            "returns": (_DIMS, dask.array.empty(shape, dtype="float32", chunks=(1, -1, -1))),
            "fit": ("date", blank),
            "summary": ("date", blank),
        },
        coords={
            "date": dates.astype("datetime64[ns]"),
            "asset": list(spec.assets),
            "fingerprint": ("date", fingerprints),
        },
        attrs={"spec": spec.describe()},
    )
    # Compression would save 8% of the scenarios' space; a checksum catches a damaged chunk.
    encoding = {
        "returns": {"fill_value": math.nan, "compressors": [Crc32cCodec()]},
        "fit": {"chunks": (1,), "fill_value": "", "compressors": [ZstdCodec(), Crc32cCodec()]},
        "summary": {"chunks": (1,), "fill_value": "", "compressors": [Crc32cCodec()]},
    }
    write_dataset(store.root / name, part, encoding=encoding, compute=False)
    return [Slot(name, position) for position in range(len(dates))]


class Cube:
    """The windows of one model and window length, as one run sees them."""

    def __init__(self, store: Store, slots: Sequence[Slot]) -> None:
        self._root, self._slots = store.root, slots
        self._parts: dict[str, xr.Dataset] = {}

    def write(self, refits: dict[int, Refit]) -> None:
        """Store refits by window index. The summary goes last: it marks a window as complete."""
        libraries.record(self._folder, (self._slots[index].name for index in refits))
        for part, region, indices in self._stretches(sorted(refits)):
            block = [refits[index] for index in indices]
            shape = (len(block), *self._open(part)["returns"].shape[1:])
            returns = np.full(shape, np.nan, dtype=np.float32)
            for target, refit in zip(returns, block, strict=True):
                target[: len(refit.scenarios)] = refit.scenarios
            contents = {
                "returns": (_DIMS, returns),
                "fit": ("date", _texts([refit.fit for refit in block])),
            }
            marks = {"summary": ("date", _texts([_record(refit.summary) for refit in block]))}
            for variables in (contents, marks):
                xr.Dataset(variables).to_zarr(
                    zarr_store(self._root / part),
                    zarr_format=3,
                    region={"date": region},
                    mode="r+",
                    consolidated=False,
                )

    def scenarios(self, index: int) -> Floats:
        """One window's scenarios, without the NaN of unlisted assets and of spare rows."""
        part, position = self._slots[index]
        with _reading(self._root / part):
            values = read_scenarios(self._root / part, self._open(part), position)
            if np.isnan(values).any():
                values = values[:, ~np.isnan(values[0])]
                values = values[~np.isnan(values).all(axis=1)]
                if not values.size or np.isnan(values).any():
                    raise ValueError(f"window {position} has no scenarios")
        return values.astype(np.float64, order="C")

    def summaries(self, indices: Sequence[int] | None = None) -> list[RefitSummary]:
        records: list[dict[str, Any]] = []
        for part, region, _ in self._stretches(
            range(len(self._slots)) if indices is None else indices
        ):
            path, positions = self._root / part, range(region.start, region.stop)
            with _reading(path):
                records += map(json.loads, read_summaries(path, self._open(part), positions))
        return [
            RefitSummary(**{**record, "events": tuple(Event(**e) for e in record["events"])})
            for record in records
        ]

    def fit(self, index: int) -> dict[str, Any]:
        part, position = self._slots[index]
        with _reading(self._root / part):
            return dict(json.loads(str(self._open(part)["fit"].variable[position].to_numpy())))

    def lazy(self) -> xr.DataArray:
        """All windows as one Dask-backed array."""
        parts = {part for part, _ in self._slots}
        opened = {part: open_dataset(self._root / part, dask=True)["returns"] for part in parts}
        stretches = self._stretches(range(len(self._slots)))
        most = max(array.sizes["scenario"] for array in opened.values())
        for part, array in opened.items():
            if spare := most - array.sizes["scenario"]:
                opened[part] = array.pad(scenario=(0, spare))
        return xr.concat([opened[part][region] for part, region, _ in stretches], "date")

    def versions(self) -> list[libraries.Versions]:
        return libraries.recorded(self._folder, (slot.name for slot in self._slots))

    @property
    def _folder(self) -> Path:
        return (self._root / self._slots[0].part).parent

    def _open(self, part: str) -> xr.Dataset:
        if part not in self._parts:
            self._parts[part] = open_dataset(self._root / part)
        return self._parts[part]

    def _stretches(self, indices: Sequence[int]) -> Iterator[tuple[str, slice, list[int]]]:
        """Group `indices` into runs of neighbouring slots."""

        def offset(item: tuple[int, int]) -> tuple[str, int]:
            part, position = self._slots[item[1]]
            return part, position - item[0]

        for (part, _), group in groupby(enumerate(indices), key=offset):
            members = [index for _, index in group]
            first = self._slots[members[0]].position
            yield part, slice(first, first + len(members)), members


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with reading(path):
            yield
    except DamageError as error:
        raise DamageError(
            f"the cube {path} is damaged ({error.__cause__}); to rebuild it, use `tailcast store "
            "verify --repair` or delete that folder, and run again"
        ) from error


def _record(summary: RefitSummary) -> dict[str, Any]:
    """`asdict` would copy every number on the way."""
    return {**vars(summary), "events": list(map(vars, summary.events))}


def _texts(records: list[dict[str, Any]]) -> np.ndarray:
    return np.array([json.dumps(record, allow_nan=False) for record in records], dtype=object)
