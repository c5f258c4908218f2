"""Running studies and opening their results from Python."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import pandas as pd

from tailcast.analysis import Analysis
from tailcast.finished import Run
from tailcast.storage.runs import find_run, list_runs
from tailcast.storage.store import Store
from tailcast.storage.study_file import StudySource, load_study
from tailcast.terminal import progress_bar

Location: TypeAlias = str | os.PathLike[str]
Prices: TypeAlias = pd.DataFrame | Location | Sequence[Location]


def run(
    study: StudySource,
    store: Location | None = None,
    *,
    prices: Prices | None = None,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    batch_size: int | None = None,
    progress: bool | None = None,
) -> Run:
    """Backtest a study, computing only what the store lacks.

    Args:
        study: A YAML file, a mapping of the same keys, or a `Study`.
        store: A folder or s3:// URL; `TAILCAST_STORE` or `./tailcast-store` if None.
        prices: Replaces the study's `data.prices`. A DataFrame has a row per date.
        overrides: Changes by dotted key, like {"strategies.HR.limit": 0.03}.
        workers: Processes of the local Dask cluster; one per core, up to 16, if None.
        scheduler: The address of a Dask scheduler to use instead.
        batch_size: Windows per task; about five seconds' worth if None. Results do not change.
        progress: Whether to show progress; if None, only in a terminal or notebook.

    Raises:
        InputError: The study or its prices cannot be used. The store is left as it was.
        TailcastError: A task failed, or the run was cancelled in Prefect. Finished windows are
            kept, and a second call resumes.
    """
    from tailcast.flows.launch import launch

    loaded = load_study(study, with_prices(overrides, prices))
    with progress_bar(progress) as listener:
        return Run(launch(loaded, Store.at(store), workers, scheduler, batch_size, listener))


def analyze(
    study: StudySource,
    store: Location | None = None,
    *,
    prices: Prices | None = None,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Analysis:
    """Fit and rank the candidate marginals and filters on each asset's whole sample.

    The study's `analysis` key names the candidates. The arguments are those of `run`.
    """
    from tailcast.flows.analysis import analyse_study

    loaded = load_study(study, with_prices(overrides, prices))
    with progress_bar(progress) as listener:
        return Analysis(analyse_study(loaded, Store.at(store), workers, listener))


def with_prices(overrides: Mapping[str, Any] | None, prices: Prices | None) -> dict[str, Any]:
    return {**(overrides or {}), **({} if prices is None else {"data.prices": prices})}


def open_run(run: str | None = None, store: Location | None = None) -> Run:
    """A completed run: by id, the latest of a study's name, or the latest of all."""
    return Run(find_run(Store.at(store), run))


def runs(store: Location | None = None) -> pd.DataFrame:
    """Every run in the store, oldest first, with the columns id, study, started and status."""
    rows = [
        (
            folder.id,
            folder.manifest["study"]["name"],
            pd.Timestamp(folder.manifest["started"]),
            folder.outcome["status"],
        )
        for folder in list_runs(Store.at(store))
    ]
    return pd.DataFrame(rows, columns=["id", "study", "started", "status"])
