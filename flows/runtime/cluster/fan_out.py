"""Running batches on Dask, and noticing when they cannot finish."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from queue import Empty, SimpleQueue
from typing import TypeVar
from uuid import UUID

from dask.base import annotate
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
    """Each starts once those that it comes `after` are done, and then goes before the others."""
    waiting, results = dict(enumerate(work)), dict[int, Result]()
    running: dict[UUID, int] = {}
    finished: SimpleQueue[PrefectFuture[Result]] = SimpleQueue()
    while len(results) < len(work):
        first = next(batch for number, batch in enumerate(work) if number not in results)
        progress.advance(stage := _ACTIVITIES[first.steps[0].stage])
        for number in [n for n, batch in waiting.items() if results.keys() >= set(batch.after)]:
            stop_if_cancelled()
            batch = waiting.pop(number)
            with annotate(priority=_urgency(batch)):
                future = task.submit(batch)
            running[future.task_run_id] = number
            future.add_done_callback(finished.put)
        done = _watching(partial(finished.get, timeout=_LOOK_SECONDS))
        # A result lives on its worker until it is fetched, and can be lost with it.
        _watching(partial(done.result, timeout=patience(), raise_on_failure=False))
        # Waiting is not enough: only `result` raises when a task has killed its worker.
        results[number := running[done.task_run_id]] = done.result()
        progress.advance(stage, work[number].seconds)
    return [results[number] for number in range(len(work))]


def _urgency(batch: Batch) -> int:
    """Portfolios that had to wait are what other tasks wait for."""
    return int(bool(batch.after) and batch.steps[0].stage == "frontier")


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
