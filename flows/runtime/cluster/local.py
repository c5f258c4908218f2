"""The Dask cluster: local single-threaded processes, or a scheduler that the user runs."""

import json
import os
import secrets
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from dask.system import CPU_COUNT

from tailcast.flows.runtime.processes.child import Child
from tailcast.models.errors import InputError

_MOST_BY_DEFAULT = 16
_TUNING = {
    # Dask has glibc return memory at once, so every array of scenarios page-faults anew.
    "MALLOC_TRIM_THRESHOLD_": str(128 << 20),
    "MALLOC_MMAP_THRESHOLD_": str(16 << 20),
    # Dask would give up on a dead worker's replacement after 15 s, which its imports can take.
    "DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT": "300s",
    # As Dask sets it for a worker, which is too late for one that is forked.
    "PYTHONHASHSEED": "6640",
    # Monitoring for a dashboard that is not served.
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "1s",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "5s",
}
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

_credentials: dict[str, dict[str, str]] = {}
"""The running local clusters' credentials, by address. Addresses get logged, so these are apart."""

_on_demand: dict[str, Callable[[], str]] = {}


def worker_count(asked: int | None) -> int:
    if asked is not None and asked < 1:
        raise InputError(f"workers must be at least 1, got {asked}")
    return asked or int(min(CPU_COUNT, _MOST_BY_DEFAULT))


@contextmanager
def dask_cluster(workers: int | None, scheduler: str | None) -> Iterator[Callable[[], str]]:
    """Start a cluster in the background. Calling the result waits for it and gives its address."""
    if scheduler is not None:
        yield lambda: scheduler
        return
    # Threaded sums differ in their last bits, so one thread is no mere default.
    env = {**_TUNING, **os.environ, **dict.fromkeys(_THREAD_LIMITS, "1")}
    count = worker_count(workers)
    child = Child(
        "Dask cluster", "tailcast.flows.runtime.cluster.cluster_process", str(count), env=env
    )
    announced: dict[str, dict[str, str]] = {}

    def address() -> str:
        announced.update(json.loads(child.address))
        _credentials.update(announced)
        return next(iter(announced))

    try:
        yield address
    finally:
        for scheduler_address in announced:
            del _credentials[scheduler_address]
        child.stop()


@contextmanager
def cluster_on_demand(workers: int | None) -> Iterator[str]:
    """Yield a stand-in for the address of a local cluster, which only `reachable` starts."""
    name = f"on-demand://{secrets.token_hex(8)}"
    with ExitStack() as stack:
        start = cache(lambda: stack.enter_context(dask_cluster(workers, None)))
        _on_demand[name] = lambda: start()()
        stack.callback(_on_demand.pop, name)
        yield name


def reachable(address: str) -> str:
    return _on_demand[address]() if address in _on_demand else address


def client_options(address: str) -> dict[str, Any]:
    """Return the options for a Dask `Client` of the cluster at `address`.

    The client leaves the user's default one alone, and has the credentials of our own cluster.
    Any other cluster gets the TLS settings of the user's Dask configuration.
    """
    from distributed import Security

    credentials = _credentials.get(address)
    return {
        "set_as_default": False,
        "security": credentials and Security(require_encryption=True, **credentials),
    }
