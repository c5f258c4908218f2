"""Scenario cubes: (date, scenario, asset) arrays of simple returns in zarr.

All windows of one model, window length and asset list share a folder. It holds one or more
*parts*, each a zarr group with a fixed list of windows. A run uses the parts that exist and adds
one for the windows that they lack, so nothing is ever resized or rewritten.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple
from uuid import uuid4

import numpy as np
from numpy.typing import NDArray
from pydantic_core import from_json

from tailcast.models.errors import StoreError
from tailcast.models.events import Event
from tailcast.models.joint.refit import Recipe, Refit, RefitSummary
from tailcast.models.market.returns import Window
from tailcast.models.numerics.arrays import Dates, Floats
from tailcast.models.study import Keep
from tailcast.storage.files import Damage, DamageError, children, reading
from tailcast.storage.store import NUMERICS_VERSION, Store, digest
from tailcast.storage.store.cache import libraries
from tailcast.storage.store.cache.chunks import Part, part_name
from tailcast.storage.store.cache.cube_parts import inspect
from tailcast.storage.store.cache.keeping import Kept, Mark, checksum, draw_again

if TYPE_CHECKING:
    import xarray as xr


class Slot(NamedTuple):
    """Where one window is kept: a part, relative to the store, and a position on its date axis."""

    part: str
    position: int

    @property
    def name(self) -> str:
        """A name for the slot that is unique within its cube."""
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
        """The most scenarios that any window has."""
        return self.recipe.count(self.longest or self.window)

    @property
    def window_bytes(self) -> int:
        return 4 * self.scenarios * len(self.assets)

    def room(self, windows: int, keep: Keep) -> int:
        """Estimate the bytes that so many new windows take.

        A fit grows with the pairs of assets.
        """
        if keep == "all" or not windows:
            return windows * self.window_bytes
        assets = len(self.assets)
        return self.window_bytes + windows * (8192 + 400 * assets + 8 * assets**2)


class Found(NamedTuple):
    slot: Slot
    kept: Kept | None
    """None unless the window is complete and sound."""


def survey(
    store: Store, spec: CubeSpec, wanted: Sequence[str], damage: list[Damage] | None = None
) -> dict[str, Found]:
    """Find the slot of each `wanted` fingerprint that has one; of several, the most complete."""
    found: dict[str, Found] = {}
    names, damage = set(wanted), [] if damage is None else damage
    rank = [None, "dropped", "latest", "all"].index
    for path in children(store.root / "cubes" / spec.key):
        for name, position, kept in inspect(path, names, damage) if path.suffix == ".zarr" else ():
            if name not in found or rank(kept) > rank(found[name].kept):
                found[name] = Found(Slot(f"cubes/{spec.key}/{path.name}", position), kept)
    return found


def to_write(found: Mapping[str, Found], wanted: Sequence[str], keep: Keep) -> list[int]:
    """List the indices of the windows that are not fitted, or not kept as well as `keep` asks."""
    kept = [found[name].kept if name in found else None for name in wanted]
    if keep == "all":
        return [index for index, how in enumerate(kept) if how != "all"]
    last = len(kept) - 1
    return [i for i, how in enumerate(kept) if how is None or (how, i) == ("dropped", last)]


def add_part(
    store: Store, spec: CubeSpec, fingerprints: list[str], dates: Dates, keep: Keep = "all"
) -> list[Slot]:
    """Create empty slots for new windows."""
    name = f"cubes/{spec.key}/{part_name(fingerprints)}"
    part = Part(store.root / name)
    part.create(spec.describe(), fingerprints, dates, spec.scenarios, lean=keep == "latest")
    return [Slot(name, position) for position in range(len(dates))]


def usable(scenarios: NDArray[np.float32]) -> Floats:
    """Return a window's scenarios without the NaN of unlisted assets and of spare rows."""
    if np.isnan(scenarios).any():
        scenarios = scenarios[:, ~np.isnan(scenarios[0])]
        scenarios = scenarios[~np.isnan(scenarios).all(axis=1)]
        if not scenarios.size or np.isnan(scenarios).any():
            raise ValueError("a window has no scenarios")
    return scenarios.astype(np.float64, order="C")


class Cube:
    """The windows of one model and window length, as one run sees them.

    `source` gives what a window was fitted with and on, to draw dropped scenarios again.
    """

    def __init__(
        self,
        store: Store,
        slots: Sequence[Slot],
        keep: Keep = "all",
        source: Callable[[int], tuple[Recipe, Window]] | None = None,
    ) -> None:
        self._root, self._slots, self._keep, self._source = store.root, slots, keep, source
        self._parts: dict[str, Part] = {}

    def write(self, refits: Mapping[int, Refit]) -> None:
        """Store refits by window index. The summary goes last: it marks a window as complete."""
        before = self._marks(refits)
        marks = {i: self._new_mark(i, refit, before.get(i)) for i, refit in refits.items()}
        # A window that matched its checksum is as its first libraries made it.
        if new := [i for i in refits if not before.get(i, Mark()).checksum]:
            libraries.record(self._folder, (self._slots[index].name for index in new))
        for part, indices in self._by_part(refits):
            kept = {at: i for at, i in indices.items() if marks[i].kept != "dropped"}
            part.write_scenarios({at: refits[i].scenarios for at, i in kept.items()})
            part.write_records("fit", {at: refits[i].fit for at, i in indices.items()})
            summaries = {at: marks[i].on(_record(refits[i].summary)) for at, i in indices.items()}
            part.write_records("summary", summaries)

    def fitted(self, indices: Iterable[int]) -> set[int]:
        """Return the `indices` completed under `keep: latest`, which `recall` need not refit."""
        return {index for index, mark in self._marks(indices).items() if mark.checksum}

    def recall(self, index: int) -> Refit:
        scenarios = self._padded(index)
        rows = ~np.isnan(scenarios).all(axis=1)
        return Refit(scenarios[rows], self.summaries([index])[0], self.fit(index))

    def drop_earlier(self) -> None:
        """Remove the scenarios that were kept only while their window was the latest."""
        for part, indices in self._by_part(range(len(self._slots) - 1)):
            stored = {indices[at]: at for at in part.with_scenarios().intersection(indices)}
            for index, mark in self._marks(stored).items():
                # The mark first: whoever then misses the scenarios finds out why.
                if mark.kept == "latest":
                    dropped = Mark("dropped", mark.checksum).on(_record(*self.summaries([index])))
                    part.write_records("summary", {stored[index]: dropped})
                if mark.kept != "all":
                    part.remove_scenarios(stored[index])

    def scenarios(self, index: int) -> Floats:
        """Return one window's scenarios, as `usable` gives them."""
        part, stored = self._place(index)[0], self._padded(index)
        with _reading(part.path):
            return usable(stored)

    def summaries(self, indices: Sequence[int] | None = None) -> list[RefitSummary]:
        wanted, found = range(len(self._slots)) if indices is None else indices, {}
        for part, places in self._by_part(wanted):
            with _reading(part.path):
                for index, content in zip(
                    places.values(), part.fetch("summary", [*places]), strict=True
                ):
                    found[index] = _summary(from_json(part.text("summary", content)))
        return [found[index] for index in wanted]

    def fit(self, index: int) -> dict[str, Any]:
        part, position = self._place(index)
        with _reading(part.path):
            return dict(from_json(part.text("fit", *part.fetch("fit", [position]))))

    def lazy(self) -> "xr.DataArray":
        """Return all windows as one Dask-backed array.

        One that is lost raises an error when read.
        """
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
        """Return a window's scenarios with their NaN padding, drawing them again if dropped."""
        part, position = self._place(index)
        with _reading(part.path):
            if (stored := part.scenarios(position)) is not None:
                return stored
            mark = Mark.of(part.text("summary", *part.fetch("summary", [position])))
            if mark.kept != "dropped" or self._source is None:
                # Another run may have stored them between the two looks.
                if (stored := part.scenarios(position)) is None:
                    raise ValueError(f"window {position} has no scenarios")
                return stored
        fit, (summary,) = self.fit(index), self.summaries([index])
        if (drawn := draw_again(*self._source(index), fit, summary, mark.checksum)) is None:
            raise self._mismatch(index)
        return drawn

    def _marks(self, indices: Iterable[int]) -> dict[int, Mark]:
        """Read the mark of each of these windows that has a readable summary."""
        found = {}
        for part, places in self._by_part(indices):
            for index, content in zip(
                places.values(), part.fetch("summary", [*places]), strict=True
            ):
                if content:
                    with suppress(DamageError), reading(part.path):
                        found[index] = Mark.of(part.text("summary", content))
        return found

    def _new_mark(self, index: int, refit: Refit, before: Mark | None) -> Mark:
        """Decide how a refit's scenarios are to be kept.

        It never keeps less than another run has, and refuses scenarios that differ from the earlier
        checksum.
        """
        if before and before.checksum not in ("", checksum(refit.scenarios)):
            raise self._mismatch(index)
        if self._keep == "all" or before == Mark():
            return Mark()
        stays = index == len(self._slots) - 1 or (before and before.kept == "latest")
        return Mark("latest" if stays else "dropped", checksum(refit.scenarios))

    def _mismatch(self, index: int) -> StoreError:
        part, position = self._place(index)
        others = libraries.differences(libraries.recorded(self._folder, [self._slots[index].name]))
        cause = (
            f"They were drawn with {', '.join(others)}: go back to that"
            if others
            else "This machine computes differently, or the model has randomness of its own: use "
            "the machine that drew them"
        )
        return StoreError(
            f"the scenarios of the window ending {part.labels[0][position][:10]} were dropped "
            f"under `keep: latest`, and do not come out the same again. {cause}, or run the study "
            "in a new store"
        )

    @property
    def _folder(self) -> Path:
        return (self._root / self._slots[0].part).parent

    def _place(self, index: int) -> tuple[Part, int]:
        name, position = self._slots[index]
        if name not in self._parts:
            self._parts[name] = Part(self._root / name)
        return self._parts[name], position

    def _by_part(self, indices: Iterable[int]) -> Iterable[tuple[Part, dict[int, int]]]:
        """Group window `indices` by part, each as a mapping from position to index."""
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
    """Convert a summary to JSON data, without `asdict`, which would copy every number."""
    return {**vars(summary), "events": list(map(vars, summary.events))}


def _summary(record: dict[str, Any]) -> RefitSummary:
    events = tuple(Event(**event) for event in record["events"])
    return RefitSummary(**{**Mark().on(record), "events": events})
