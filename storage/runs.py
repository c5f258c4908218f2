"""A run's folder: its study, prices, results and outcome. Each file is written once."""

import warnings
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from tailcast.models.errors import InputError, StaleRunWarning, unknown
from tailcast.models.events import Event
from tailcast.models.study import Study
from tailcast.storage.cubes import Cube, Slot
from tailcast.storage.files import open_dataset, read_json, write_dataset, write_json
from tailcast.storage.provenance import begin
from tailcast.storage.store import Store

EVENT_COLUMNS = ["source", "window", "date", "asset", "kind", "detail"]


@dataclass(frozen=True)
class RunFolder:
    store: Store
    id: str

    @classmethod
    def create(cls, store: Store, study: Study, prices: pd.DataFrame, gaps: list[Event]) -> Self:
        """Start a run, keeping the cleaned `prices` so that its tasks all see the same data."""
        store.create()
        identifier, manifest = begin(study)
        folder = cls(store, identifier)
        coords = {"date": prices.index.to_numpy(), "asset": list(prices.columns)}
        snapshot = xr.Dataset({"prices": (("date", "asset"), prices.to_numpy())}, coords)
        write_dataset(folder.path / "prices.zarr", snapshot)
        manifest["gaps"] = [asdict(event) for event in gaps]
        write_json(folder.path / "run.json", manifest)
        return folder

    @property
    def path(self) -> Path:
        return self.store.root / "runs" / self.id

    @property
    def report_path(self) -> Path:
        return self.path / "report.html"

    @cached_property
    def manifest(self) -> dict[str, Any]:
        return dict(read_json(self.path / "run.json"))

    @cached_property
    def study(self) -> Study:
        return Study.parse(self.manifest["study"])

    @cached_property
    def prices(self) -> pd.DataFrame:
        return open_dataset(self.path / "prices.zarr")["prices"].to_pandas()

    @property
    def outcome(self) -> dict[str, Any]:
        """Its `status` is completed, failed, or unfinished while running and after a kill."""
        path = self.path / "outcome.json"
        return dict(read_json(path)) if path.exists() else {"status": "unfinished"}

    def finish(self, status: str, **details: Any) -> None:
        finished = datetime.now(UTC).isoformat(timespec="microseconds")
        write_json(self.path / "outcome.json", {"status": status, "finished": finished, **details})

    def save_slots(self, slots: dict[str, dict[int, list[Slot]]]) -> None:
        """Record where each model's windows are kept, for this run's tasks and later readers."""
        write_json(self.path / "cubes.json", slots, indent=None)

    def cube(self, model: str, window: int) -> Cube:
        if model not in self._slots:
            raise InputError(unknown("model", model, self._slots))
        if str(window) not in self._slots[model]:
            raise InputError(
                f"the run has windows of {', '.join(self._slots[model])}, not {window}"
            )
        return Cube(self.store, [Slot(*slot) for slot in self._slots[model][str(window)]])

    @cached_property
    def _slots(self) -> dict[str, dict[str, list[Any]]]:
        return dict(read_json(self.path / "cubes.json"))

    def save_results(self, results: xr.Dataset, events: Iterable[Event]) -> None:
        write_json(self.path / "events.json", [asdict(event) for event in events], indent=None)
        write_dataset(self.path / "results.zarr", results)

    @cached_property
    def results(self) -> xr.Dataset:
        results = open_dataset(self.path / "results.zarr").load()
        # zarr's strings come back in a NumPy type that pandas and xarray index poorly.
        texts = {name: c for name, c in results.coords.items() if c.dtype.kind == "T"}
        return results.assign_coords({name: c.astype(np.object_) for name, c in texts.items()})

    @cached_property
    def events(self) -> pd.DataFrame:
        events = pd.DataFrame(read_json(self.path / "events.json"), columns=EVENT_COLUMNS)
        return events.astype({"window": "Int64", "date": "datetime64[ns]"})


def list_runs(store: Store) -> list[RunFolder]:
    """Every run in the store, oldest first."""
    folders = [RunFolder(store, path.parent.name) for path in store.root.glob("runs/*/run.json")]
    return sorted(folders, key=lambda folder: folder.manifest["started"])


def find_run(store: Store, wanted: str | None = None) -> RunFolder:
    """A completed run, by its id or the start of it; or the latest of a study's name, or of all."""
    runs = list_runs(store)
    if not runs:
        raise InputError(f"the store {store.root} has no runs; start one with `tailcast run`")
    if wanted is not None:
        names = [run.manifest["study"]["name"] for run in runs]
        named = [run for run, name in zip(runs, names, strict=True) if name == wanted]
        by_id = [run for run in runs if run.id.startswith(wanted)]
        if not named and not by_id:
            raise InputError(unknown("run", wanted, [*names, *(run.id for run in runs)]))
        if not named and len(by_id) > 1:
            raise InputError(f"{len(by_id)} runs begin with {wanted!r}; see `tailcast runs`")
        runs = named or by_id
    for run in reversed(runs):
        if run.outcome["status"] == "completed":
            if run is not runs[-1]:
                status = runs[-1].outcome["status"]
                message = f"the latest run, {runs[-1].id}, is {status}; using the older {run.id}"
                warnings.warn(message, StaleRunWarning, stacklevel=3)
            return run
    raise InputError(
        f"the run {runs[-1].id} has no results (status: {runs[-1].outcome['status']}); "
        "run its study again to resume"
    )
