"""Scenario cubes: (date, scenario, asset) arrays of simple returns in zarr.

All windows of one model, window length and asset list share a folder. It holds one or more
*parts*, each a zarr group with a fixed list of windows. A run uses the parts that exist and adds
one for the windows that they lack, so nothing is ever resized or rewritten.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple
from uuid import uuid4

import numpy as np
from numpy.typing import NDArray
from pydantic_core import from_json

from tailcast.models.events import Event
from tailcast.models.joint.refit import Recipe, Refit, RefitSummary
from tailcast.models.numerics.arrays import Dates, Floats
from tailcast.storage.files import Damage, DamageError, children, reading
from tailcast.storage.store import NUMERICS_VERSION, Store, digest
from tailcast.storage.store.cache import libraries
from tailcast.storage.store.cache.chunks import Part, part_name
from tailcast.storage.store.cache.cube_parts import inspect

if TYPE_CHECKING:
    import xarray as xr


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
    name = f"cubes/{spec.key}/{part_name(fingerprints)}"
    Part(store.root / name).create(spec.describe(), fingerprints, dates, spec.scenarios)
    return [Slot(name, position) for position in range(len(dates))]


def usable(scenarios: NDArray[np.float32]) -> Floats:
    """A window's scenarios without the NaN of unlisted assets and of spare rows."""
    if np.isnan(scenarios).any():
        scenarios = scenarios[:, ~np.isnan(scenarios[0])]
        scenarios = scenarios[~np.isnan(scenarios).all(axis=1)]
        if not scenarios.size or np.isnan(scenarios).any():
            raise ValueError("a window has no scenarios")
    return scenarios.astype(np.float64, order="C")


class Cube:
    """The windows of one model and window length, as one run sees them."""

    def __init__(self, store: Store, slots: Sequence[Slot]) -> None:
        self._root, self._slots = store.root, slots
        self._parts: dict[str, Part] = {}

    def write(self, refits: Mapping[int, Refit]) -> None:
        """Store refits by window index. The summary goes last: it marks a window as complete."""
        libraries.record(self._folder, (self._slots[index].name for index in refits))
        for part, indices in self._by_part(refits):
            block = {position: refits[index] for position, index in indices.items()}
            for position, refit in block.items():
                part.write_scenarios(position, refit.scenarios)
            part.write_records("fit", {at: refit.fit for at, refit in block.items()})
            part.write_records("summary", {at: _record(own.summary) for at, own in block.items()})

    def scenarios(self, index: int) -> Floats:
        """One window's scenarios, as `usable` gives them."""
        part, stored = self._place(index)[0], self._padded(index)
        with _reading(part.path):
            return usable(stored)

    def summaries(self, indices: Sequence[int] | None = None) -> list[RefitSummary]:
        wanted, found = range(len(self._slots)) if indices is None else indices, {}
        for part, own in self._by_part(wanted):
            with _reading(part.path):
                for index, content in zip(own.values(), part.fetch("summary", [*own]), strict=True):
                    found[index] = _summary(from_json(part.text("summary", content)))
        return [found[index] for index in wanted]

    def fit(self, index: int) -> dict[str, Any]:
        part, position = self._place(index)
        with _reading(part.path):
            return dict(from_json(part.text("fit", *part.fetch("fit", [position]))))

    def lazy(self) -> "xr.DataArray":
        """All windows as one Dask-backed array. A window that is missing raises an error."""
        import dask.array
        import xarray as xr

        names, rows = [""] * len(self._slots), 0
        for part, indices in self._by_part(range(len(names))):
            with _reading(part.path):
                (labels, assets), rows = part.labels, max(rows, part.shape[0])
            for position, index in indices.items():
                names[index] = labels[position]
        key = f"scenarios-{uuid4().hex}"
        values = dask.array.Array(
            {(key, index, 0, 0): (self._slab, index, rows) for index in range(len(names))},
            key,
            ((1,) * len(names), (rows,), (len(assets),)),
            np.float32,
        )
        coords = {
            "date": np.array([name[:10] for name in names], "datetime64[ns]"),
            "asset": np.array(assets, object),
            "fingerprint": ("date", np.array(names, object)),
        }
        return xr.DataArray(values, coords, ("date", "scenario", "asset"), "returns")

    def versions(self) -> list[libraries.Versions]:
        return libraries.recorded(self._folder, (slot.name for slot in self._slots))

    def _slab(self, index: int, rows: int) -> NDArray[np.float32]:
        stored = self._padded(index)
        return np.pad(stored, ((0, rows - len(stored)), (0, 0)), constant_values=np.nan)[None]

    def _padded(self, index: int) -> NDArray[np.float32]:
        part, position = self._place(index)
        with _reading(part.path):
            if (stored := part.scenarios(position)) is None:
                raise ValueError(f"window {position} has no scenarios")
        return stored

    @property
    def _folder(self) -> Path:
        return (self._root / self._slots[0].part).parent

    def _place(self, index: int) -> tuple[Part, int]:
        name, position = self._slots[index]
        if name not in self._parts:
            self._parts[name] = Part(self._root / name)
        return self._parts[name], position

    def _by_part(self, indices: Iterable[int]) -> Iterable[tuple[Part, dict[int, int]]]:
        """Each part with those of `indices` that it holds, by position."""
        found: dict[Part, dict[int, int]] = defaultdict(dict)
        for index in indices:
            part, position = self._place(index)
            found[part][position] = index
        return found.items()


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


def _summary(record: dict[str, Any]) -> RefitSummary:
    return RefitSummary(**{**record, "events": tuple(Event(**own) for own in record["events"])})
