"""Reproducing a run: the backtest flow again, on its stored inputs and an empty cache."""

from collections.abc import Sequence

from tailcast.flows.runtime.session import Compute, session
from tailcast.models.errors import InputError, TailcastError
from tailcast.storage.files import Location
from tailcast.storage.store.records.runs import RunFolder
from tailcast.storage.store.records.scratch import unstarted_copy
from tailcast.tasks.listener import Listener
from tailcast.tasks.planning.supplied_code import Code, study_with_code
from tailcast.tasks.results.reproduction import Comparison, changed_versions, compare_runs


def reproduce_run(
    run: RunFolder,
    code: Sequence[Code],
    tolerance: float,
    scratch: Location | None,
    compute: Compute,
    listener: Listener | None,
) -> Comparison:
    """Compute `run` again in a temporary store, and compare the two. Its own store is only read."""
    if not 0 <= tolerance < 1:
        raise InputError(f"tolerance is a fraction from 0 to below 1, like 1e-9; got {tolerance:g}")
    study = study_with_code(run, code)
    run.prices, run.dated  # noqa: B018  (reading checks them against the hashes that it recorded)
    with unstarted_copy(run, scratch) as copy:
        with session(copy.store, compute, listener, study) as address:
            from tailcast.flows.backtest import run_backtest

            try:
                run_backtest(copy, address, compute.batch_size, listener)
            except Exception as error:
                raise TailcastError(_failure(run, error)) from error
        return compare_runs(run, copy, tolerance)


def _failure(run: RunFolder, error: Exception) -> str:
    changes = [f"{name} {was} (here {now})" for name, (was, now) in changed_versions(run).items()]
    remedy = f". It was made with {', '.join(changes)}; try with those versions" if changes else ""
    return f"run {run.id} could not be computed again: {error or type(error).__name__}{remedy}"
