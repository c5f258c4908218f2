"""The whole-sample analysis. It is an interactive look at the data, so it needs no Prefect run."""

from collections.abc import Callable, Iterator
from typing import Any

from tailcast.flows.cluster import dask_cluster, worker_count
from tailcast.models.diagnostics.analysis import analyse_asset, candidates
from tailcast.models.errors import InputError
from tailcast.models.returns import Returns
from tailcast.models.study import Study
from tailcast.models.volatility.base import FEWEST_TO_FILTER
from tailcast.report.page import render_analysis
from tailcast.storage.analyses import AnalysisFolder
from tailcast.storage.files import write_text
from tailcast.storage.panel import load_panel, to_returns
from tailcast.storage.store import Store

_FEWEST_FOR_A_CLUSTER = 8_000
"""Returns in all. With fewer, starting the workers takes longer than they save."""


def analyse_study(
    study: Study, store: Store, workers: int | None, listener: Callable[[str, float], None] | None
) -> AnalysisFolder:
    if not candidates(study):
        raise InputError("analysis: no candidates are left to compare")
    prices, gaps = load_panel(study.data)
    returns = to_returns(prices)
    if len(returns.dates) < FEWEST_TO_FILTER:
        raise InputError(f"an analysis needs {FEWEST_TO_FILTER} returns, got {len(returns.dates)}")
    count = min(worker_count(workers), len(returns.assets))
    if workers is None and returns.values.size < _FEWEST_FOR_A_CLUSTER:
        count = 1
    tell = listener or (lambda stage, share: None)
    tell("Fitting", 0.0)
    records = []
    for record in _analyse_assets(study, returns, count):
        records.append(record)
        tell("Fitting", len(records) / len(returns.assets))
    folder = AnalysisFolder.create(store, study, prices.index, gaps, records)
    write_text(folder.report_path, render_analysis(folder))
    return folder


def _analyse_assets(study: Study, returns: Returns, workers: int) -> Iterator[dict[str, Any]]:
    # A price DataFrame need not travel to the workers.
    study = study.model_copy(update={"data": study.data.model_copy(update={"prices": None})})
    jobs = [
        (study, asset, x.copy()) for asset, x in zip(returns.assets, returns.values.T, strict=True)
    ]
    if workers == 1:
        yield from (analyse_asset(*job) for job in jobs)
        return
    from distributed import Client

    with dask_cluster(workers, None) as address, Client(address(), set_as_default=False) as client:
        futures = [client.submit(analyse_asset, *job, pure=False) for job in jobs]
        yield from (future.result() for future in futures)
