"""Running the backtest flow: check the input, bring up Prefect and Dask, record the outcome."""

import contextlib
import os
import traceback
from collections.abc import Callable, Iterator

from tailcast.flows.cluster import check_workers, dask_cluster
from tailcast.flows.lifeline import LOOPBACK
from tailcast.models.errors import InputError, TailcastError
from tailcast.models.study import Study
from tailcast.storage.runs import RunFolder
from tailcast.storage.store import Store
from tailcast.tasks.inputs import check_inputs


def launch(
    study: Study,
    store: Store,
    workers: int | None = None,
    scheduler: str | None = None,
    batch_size: int | None = None,
    listener: Callable[[str, float], None] | None = None,
) -> RunFolder:
    """Run `study` to the end. Bad input is refused before the store is touched."""
    _check_options(workers, scheduler, batch_size)
    inputs = check_inputs(study)
    if scheduler:
        check_workers(scheduler)
    _bypass_proxies()
    if listener:
        listener("Starting Prefect and Dask", 0.0)
    with dask_cluster(workers, scheduler) as cluster_address:
        # Importing Prefect takes seconds, which pass while the cluster starts.
        from tailcast.flows.server import prefect_api, quiet_console

        with prefect_api(), quiet_console():
            from tailcast.flows.backtest import run_backtest

            address = cluster_address()
            folder = RunFolder.create(store, study, inputs.prices, inputs.gaps)
            with _recording_failure(folder):
                work = run_backtest(folder, address, batch_size, listener)
            folder.finish("completed", **work)
    return folder


@contextlib.contextmanager
def _recording_failure(folder: RunFolder) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        cause = str(error) or type(error).__name__
        with contextlib.suppress(OSError):  # a full disk must not hide the first error
            folder.finish("failed", error=cause, traceback=traceback.format_exc())
        if not isinstance(error, Exception):
            raise
        raise TailcastError(
            f"run {folder.id} failed: {cause}\nFinished windows are kept, so running the study "
            f"again resumes it. The traceback is in {folder.path / 'outcome.json'}"
        ) from error


def _check_options(workers: int | None, scheduler: str | None, batch_size: int | None) -> None:
    if batch_size is not None and batch_size < 1:
        raise InputError(f"batch_size must be at least 1, got {batch_size}")
    if workers is not None and scheduler is not None:
        raise InputError("give either `workers`, for a local cluster, or `scheduler`, not both")


def _bypass_proxies() -> None:
    """A company proxy cannot reach this machine's loopback, where our Prefect API listens."""
    if any(name.lower() in ("http_proxy", "all_proxy") for name in os.environ):
        name = "no_proxy" if "no_proxy" in os.environ else "NO_PROXY"
        hosts = [host for host in os.environ.get(name, "").split(",") if host]
        if not {"*", LOOPBACK}.intersection(hosts):
            os.environ[name] = ",".join([*hosts, LOOPBACK])
