"""Updates and sweeps from Python."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from tailcast.api import Location, Prices, with_prices
from tailcast.finished import Run
from tailcast.storage.grid import Grid, GridSource
from tailcast.storage.store import Store
from tailcast.storage.study_file import StudySource, load_study
from tailcast.storage.sweeps import SweepFolder, find_sweep
from tailcast.swept import Sweep, SweepError
from tailcast.tasks import variants
from tailcast.tasks.changes import STALE_AFTER
from tailcast.terminal import progress_bar
from tailcast.updated import Update


def update(
    study: StudySource,
    store: Location | None = None,
    *,
    prices: Prices | None = None,
    overrides: Mapping[str, Any] | None = None,
    stale_after: int = STALE_AFTER,
    workers: int | None = None,
    scheduler: str | None = None,
    batch_size: int | None = None,
    progress: bool | None = None,
) -> Update:
    """Bring a study up to its latest prices, and publish a bulletin and any alerts.

    With nothing new, no run is made. The data count as stale after more than `stale_after`
    weekdays without a price. The other arguments are those of `run`.
    """
    from tailcast.flows.session import Compute
    from tailcast.flows.update import alerting, launch_update

    with alerting(Path(study).stem if isinstance(study, str | os.PathLike) else "study"):
        loaded = load_study(study, with_prices(overrides, prices))
    with alerting(loaded.name):
        compute, opened = Compute(workers, scheduler, batch_size), Store.at(store)
    with progress_bar(progress) as listener:
        news = launch_update(loaded, opened, compute, stale_after, listener)
    return Update(Run(news.run), news.bulletin, news.fresh)


def sweep(
    study: StudySource,
    vary: GridSource,
    store: Location | None = None,
    *,
    prices: Prices | None = None,
    overrides: Mapping[str, Any] | None = None,
    rival: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    batch_size: int | None = None,
    progress: bool | None = None,
) -> Sweep:
    """Backtest every combination of some keys' values, and rank them.

    `vary` maps dotted keys to their values, like {"windows": [250, 500]}, or is a YAML file of
    such a mapping. `rival` is the strategy or the asset that trials have to beat; by default,
    equal weights. The other arguments are those of `run`.

    Raises:
        InputError: The grid, the base study or every variant cannot be used.
        SweepError: Some variants did not complete. Its `sweep` has the results of the others.
    """
    from tailcast.flows.session import Compute
    from tailcast.flows.sweep import IncompleteSweepError, launch_sweep

    compute, opened = Compute(workers, scheduler, batch_size), Store.at(store)
    plan = variants.plan_sweep(study, with_prices(overrides, prices), Grid.of(vary), opened, rival)
    try:
        with progress_bar(progress) as listener:
            return Sweep(launch_sweep(plan, opened, compute, listener))
    except IncompleteSweepError as error:
        rest = Sweep(error.folder) if error.folder.has_results else None
        raise SweepError(str(error), rest) from None


def plan_sweep(
    study: StudySource,
    vary: GridSource,
    store: Location | None = None,
    *,
    prices: Prices | None = None,
    overrides: Mapping[str, Any] | None = None,
    rival: str | None = None,
) -> pd.DataFrame:
    """A dry run: each variant with the `refits` and `bytes` that it adds, or its `problem`."""
    changes = with_prices(overrides, prices)
    return variants.plan_sweep(study, changes, Grid.of(vary), Store.at(store), rival).table()


def open_sweep(sweep: str | None = None, store: Location | None = None) -> Sweep:
    """A sweep: by id, the latest of a study's name, or the latest of all."""
    return Sweep(find_sweep(Store.at(store), sweep))


def sweeps(store: Location | None = None) -> pd.DataFrame:
    """Every sweep, oldest first, with the columns id, study, varied, started and status."""
    rows = [
        (f.id, f.name, ", ".join(f.grid), pd.Timestamp(f.manifest["started"]), f.outcome["status"])
        for f in SweepFolder.every(Store.at(store))
    ]
    return pd.DataFrame(rows, columns=["id", "study", "varied", "started", "status"])
