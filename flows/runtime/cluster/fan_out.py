"""Running a round of batches on Dask, and noticing when they cannot finish."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from queue import Empty, SimpleQueue
from typing import TypeVar

from distributed import Client
from prefect import Task
from prefect.context import FlowRunContext
from prefect.futures import PrefectFuture
from prefect_dask.task_runners import DaskTaskRunner

from tailcast.flows.monitoring.progress import Progress
from tailcast.flows.runtime.cancellation import stop_if_cancelled
from tailcast.flows.runtime.cluster.worker_checks import patience
from tailcast.models.errors import TailcastError
from tailcast.tasks.planning.batches import Batch

Result = TypeVar("Result")

_LOOK_SECONDS = 1
_ACTIVITIES = {
    "refit": "Refitting",
    "frontier": "Optimising",
    "exceedance": "Forecasting VaR and ES",
    "diagnose": "Testing the fits",
}


def fan_out(task: Task[[Batch], Result], work: Sequence[Batch], progress: Progress) -> list[Result]:
    progress.advance(stage := _ACTIVITIES[work[0].steps[0].stage])
    futures = []
    for batch in work:
        stop_if_cancelled()
        futures.append(task.submit(batch))
    seconds = {future.task_run_id: b.seconds for future, b in zip(futures, work, strict=True)}
    finished: SimpleQueue[PrefectFuture[Result]] = SimpleQueue()
    for future in futures:
        future.add_done_callback(finished.put)
    for _ in futures:
        done = _watching(partial(finished.get, timeout=_LOOK_SECONDS))
        # A result lives on its worker until it is fetched, and can be lost with it.
        _watching(partial(done.result, timeout=patience(), raise_on_failure=False))
        # Waiting is not enough: only `result` raises when a task has killed its worker.
        done.result()
        progress.advance(stage, seconds[done.task_run_id])
    return [future.result() for future in futures]


def cluster_size() -> int:
    """How many tasks can run at once."""
    client = dask_client()
    return max(1, sum(client.nthreads().values())) if client else 1


def dask_client() -> Client | None:
    context = FlowRunContext.get()
    runner = context.task_runner if context else None
    return runner.client if isinstance(runner, DaskTaskRunner) else None


def _watching(wait: Callable[[], Result]) -> Result:
    """Dask reruns a lost worker's tasks, but with no worker left it would wait for ever."""
    client, staffed = dask_client(), time.monotonic()
    while True:
        stop_if_cancelled()
        try:
            return wait()
        except (Empty, TimeoutError):
            if client is None or client.nthreads():
                staffed = time.monotonic()
        if time.monotonic() - staffed > patience():
            raise TailcastError(f"the Dask cluster has had no workers for {patience():g} s")
