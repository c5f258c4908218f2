"""Running the backtest flow: check the input, bring up Prefect and Dask, record the outcome."""

import contextlib
import traceback
from collections.abc import Iterator

from tailcast.flows.runtime.session import Compute, session
from tailcast.models.errors import TailcastError
from tailcast.models.study import Study
from tailcast.storage.files import children
from tailcast.storage.store import NUMERICS_VERSION, Store
from tailcast.storage.store.records.folders import Folder
from tailcast.storage.store.records.provenance import describe, has_inputs
from tailcast.storage.store.records.runs import RunFolder
from tailcast.tasks.context import open_context
from tailcast.tasks.listener import Listener
from tailcast.tasks.planning.inputs import STALE_AFTER, Inputs, check_inputs

_RUNS_TO_RECALL = 10
_RESUMES = "Finished windows are kept, so running the study again resumes it."


def launch(
    study: Study,
    store: Store,
    workers: int | None = None,
    scheduler: str | None = None,
    batch_size: int | None = None,
    listener: Listener | None = None,
) -> RunFolder:
    """Run `study` to the end. Bad input is refused before the store is touched."""
    compute = Compute(workers, scheduler, batch_size)
    inputs = check_inputs(study)
    if study.limits:  # a plain backtest makes no claim about today
        inputs = inputs.as_of_today(STALE_AFTER)
    idle = scheduler is None and _has_run(inputs, store)
    with session(store, compute, listener, study, idle=idle) as address:
        folder = RunFolder.create(
            store,
            inputs.study,
            inputs.prices,
            inputs.gaps,
            dated=inputs.dated,
            doubts=inputs.doubts,
        )
        execute_run(folder, address, batch_size, listener)
    return open_context(str(store.root), folder.id).folder  # which has read the results already


def _has_run(inputs: Inputs, store: Store) -> bool:
    """Return whether a recent run had the same study and inputs, so all is likely cached.

    A wrong guess only costs time.
    """
    same = (NUMERICS_VERSION, describe(inputs.study))
    with contextlib.suppress(TailcastError, OSError, KeyError):
        for path in sorted(children(store.root / RunFolder.kind), reverse=True)[:_RUNS_TO_RECALL]:
            run = RunFolder(store, path.name)
            if run.outcome["status"] == "completed":
                made = run.manifest
                if (made["numerics"], made["study"]) == same and has_inputs(
                    made, inputs.prices, inputs.dated
                ):
                    return True
    return False


def execute_run(
    folder: RunFolder, address: str, batch_size: int | None, listener: Listener | None
) -> None:
    """Backtest a run that has been created, on the cluster at `address`."""
    with recording_failure(folder):
        from tailcast.flows.backtest import run_backtest

        folder.finish("completed", **run_backtest(folder, address, batch_size, listener))


@contextlib.contextmanager
def recording_failure(folder: Folder) -> Iterator[None]:
    from tailcast.flows.runtime.cancellation import Cancellation, is_cancelled

    try:
        yield
    except BaseException as error:
        if isinstance(error, Cancellation) or is_cancelled():
            with contextlib.suppress(Exception):
                folder.finish("cancelled")
            if not isinstance(error, Cancellation | Exception):
                raise  # a deployment's signal, or Ctrl-C
            raise Cancellation(
                f"{folder.noun} {folder.id} was cancelled in Prefect. {_RESUMES}"
            ) from error
        cause, where = str(error) or type(error).__name__, ""
        with contextlib.suppress(Exception):  # a full disk or an outage must not hide the cause
            folder.finish("failed", error=cause, traceback=traceback.format_exc())
            where = f" The traceback is in {folder.path / 'outcome.json'}"
        if not isinstance(error, Exception):
            raise
        raise TailcastError(
            f"{folder.noun} {folder.id} failed: {cause}\n{_RESUMES}{where}"
        ) from error
