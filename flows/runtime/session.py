"""Bringing up what flows run on: the Prefect API and a Dask cluster."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from importlib import import_module

from tailcast.flows.runtime.cluster import worker_checks
from tailcast.flows.runtime.cluster.local import cluster_on_demand, dask_cluster, worker_count
from tailcast.flows.runtime.processes.garbage import collecting_seldom, resume_collection
from tailcast.flows.runtime.proxies import bypass_proxies
from tailcast.flows.runtime.server.home import prefect_settings
from tailcast.flows.runtime.server.spare import spare_server
from tailcast.models.errors import InputError
from tailcast.models.study import Study
from tailcast.storage.store import Store
from tailcast.tasks.listener import Listener


@dataclass(frozen=True)
class Compute:
    """Where the work is done, and in what portions. Results depend on none of it."""

    workers: int | None = None
    scheduler: str | None = None
    batch_size: int | None = None

    def __post_init__(self) -> None:
        if self.batch_size is not None and self.batch_size < 1:
            raise InputError(f"batch_size must be at least 1, got {self.batch_size}")
        if self.workers is not None and self.scheduler is not None:
            raise InputError("give either `workers`, for a local cluster, or `scheduler`, not both")
        worker_count(self.workers)
        worker_checks.patience()


@contextmanager
def session(
    store: Store, compute: Compute, listener: Listener | None, *studies: Study, idle: bool = False
) -> Iterator[str]:
    """Yield the address of a cluster that is fit for work, with Prefect ready to record it.

    If the session is expected to be `idle`, a local cluster starts only at the first task.
    """
    if listener:
        listener("Starting Prefect and Dask", 0.0)
    bypass_proxies()
    with collecting_seldom(), spare_server(), ExitStack() as stack:
        address: Callable[[], str]
        if idle and compute.scheduler is None:
            address = partial(str, stack.enter_context(cluster_on_demand(compute.workers)))
        else:
            address = stack.enter_context(dask_cluster(compute.workers, compute.scheduler))
        with ExitStack() as checking:
            client = None
            if compute.scheduler:
                client = checking.enter_context(worker_checks.connected(compute.scheduler))
                worker_checks.check_versions(client, compute.scheduler)
            stack.enter_context(recording(store))
            if client:
                worker_checks.check_reach(client, store)
        if any(study.functions or study.has_plugins for study in studies):
            from tailcast.flows.runtime.cluster.delivery import delivered

            stack.enter_context(delivered(address(), studies))
        elif not idle:  # while the cluster starts
            import_module("tailcast.flows.runtime.cluster.dask_runner")
        yield address()


@contextmanager
def recording(store: Store) -> Iterator[None]:
    """Bring up Prefect without a cluster, and mark runs that were killed as crashed."""
    # Importing Prefect takes seconds, which pass while a cluster starts.
    settings = prefect_settings()
    from tailcast.flows.runtime.cancellation import cancellable
    from tailcast.flows.runtime.server.api import one_client, prefect_api, quiet_console

    bypass_proxies(settings.api.url)
    with quiet_console(), prefect_api(_load_ahead), one_client(), cancellable():
        from tailcast.flows.monitoring.crashes import mark_crashed

        resume_collection()
        mark_crashed(store)
        yield


def _load_ahead() -> None:
    """Load what a run will need, while a temporary server starts."""
    from tailcast.report.page import prepare_report

    import_module("tailcast.flows.backtest")
    import_module("dask.array")  # which xarray imports for its first array
    prepare_report()
