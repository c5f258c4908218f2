"""Running a flow's tasks in order, and telling Prefect which waited for which.

A task is submitted only once those before it have succeeded and their results have been fetched.
Dask is given no dependencies: it would redo a finished task whose worker had died, and a failure
would leave every later task pending in Prefect for ever.
"""

import inspect
import time
from collections.abc import Callable, Sequence
from functools import partial
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast
from uuid import UUID, uuid4

from dask.base import annotate
from prefect import Task
from prefect.client.schemas.objects import RunInput, TaskRunResult
from prefect.context import FlowRunContext
from prefect.futures import PrefectFuture
from prefect.logging.handlers import APILogHandler
from prefect.runtime import flow_run
from prefect.task_engine import run_task_sync
from prefect.task_runners import TaskRunner
from threadpoolctl import threadpool_limits

from tailcast.flows.monitoring.progress import Progress
from tailcast.flows.runtime.cancellation import stop_if_cancelled
from tailcast.flows.runtime.cluster.task_runner import ClusterTaskRunner
from tailcast.flows.runtime.cluster.worker_checks import patience
from tailcast.flows.runtime.server.api import await_task_records
from tailcast.models.errors import TailcastError
from tailcast.tasks.batch import BATCH_TASKS
from tailcast.tasks.planning.batches import Batch
from tailcast.tasks.workspace import FittedWindows

if TYPE_CHECKING:
    from distributed import Client

Result = TypeVar("Result")

_POLL_SECONDS = 1
_ACTIVITIES = {
    "refit": "Refitting",
    "frontier": "Optimising",
    "exceedance": "Forecasting VaR and ES",
    "diagnose": "Testing the fits",
}


class SubmittedTask(Generic[Result]):
    """A task run, with its future until the result has been fetched."""

    def __init__(
        self, task_run_id: UUID, future: PrefectFuture[Result] | None, value: Result | None = None
    ) -> None:
        self.task_run_id, self.future, self._value = task_run_id, future, value

    def result(self) -> Result:
        """Wait for the task, and return its result or raise its error."""
        if self.future is not None:
            ended: SimpleQueue[PrefectFuture[Result]] = SimpleQueue()
            self.future.add_done_callback(ended.put)
            _wait_for(partial(ended.get, timeout=_POLL_SECONDS))
            # A result lives on its worker until it is fetched, and can be lost with it.
            _wait_for(partial(self.future.result, timeout=patience(), raise_on_failure=False))
            # Waiting is not enough: only `result` raises when a task has killed its worker.
            self._value, self.future = self.future.result(), None
        return cast(Result, self._value)


class TaskGraph:
    """The tasks of the current flow run.

    Unless `on_cluster`, they run in this process, so that a run whose windows are all in the store
    need not start a cluster.
    """

    def __init__(self, on_cluster: bool) -> None:
        self._on_cluster, self._submitted = on_cluster, 0

    @property
    def workers(self) -> int:
        """How many tasks can run at once."""
        client = _dask_client() if self._on_cluster else None
        return max(1, sum(client.nthreads().values())) if client else 1

    def submit(
        self, task: Task[..., Result], *arguments: object, after: Sequence[SubmittedTask[Any]]
    ) -> SubmittedTask[Result]:
        """Wait for the tasks `after`, then start `task` downstream of them in Prefect's graph."""
        if not self._on_cluster:
            return self.run_here(task, *arguments, after=after)
        parameters, dependencies = self._prepare(task, arguments, after)
        future = _task_runner().submit(task, parameters, dependencies=dependencies)
        return SubmittedTask(future.task_run_id, future)

    def run_here(
        self, task: Task[..., Result], *arguments: object, after: Sequence[SubmittedTask[Any]]
    ) -> SubmittedTask[Result]:
        """Like `submit`, but run the task to its end in this process."""
        parameters, dependencies = self._prepare(task, arguments, after)
        task_run_id = uuid4()
        with threadpool_limits(1):  # as on a worker: threaded sums differ in their last bits
            value = run_task_sync(
                task, task_run_id, parameters=parameters, dependencies=dependencies
            )
        return SubmittedTask(task_run_id, None, cast(Result, value))

    def _prepare(
        self, task: Task[..., Any], arguments: Sequence[object], after: Sequence[SubmittedTask[Any]]
    ) -> tuple[dict[str, Any], dict[str, set[RunInput]]]:
        """Wait for the tasks `after`. Return a task's parameters, and its edges from those."""
        for upstream in after:
            upstream.result()
        stop_if_cancelled()
        self._submitted += 1
        parameters = dict(inspect.signature(task.fn).bind(*arguments).arguments)
        # Prefect files each edge under a parameter. The first says where in the store to read.
        edges: set[RunInput] = {TaskRunResult(id=upstream.task_run_id) for upstream in after}
        return parameters, {next(iter(parameters)): edges}

    def fan_out(
        self, batches: Sequence[Batch], progress: Progress
    ) -> list[SubmittedTask[FittedWindows]]:
        """Run all batches to their end, each as soon as those that it comes `after` are done."""
        waiting = dict(enumerate(batches))
        running: dict[UUID, tuple[int, SubmittedTask[FittedWindows]]] = {}
        done: dict[int, SubmittedTask[FittedWindows]] = {}
        finishing: SimpleQueue[PrefectFuture[FittedWindows]] = SimpleQueue()
        while len(done) < len(batches):
            first = next(batch for number, batch in enumerate(batches) if number not in done)
            progress.advance(activity := _ACTIVITIES[first.stage])
            for number in [n for n, batch in waiting.items() if done.keys() >= set(batch.after)]:
                batch = waiting.pop(number)
                upstream = [done[earlier] for earlier in batch.after]
                with annotate(priority=_priority(batch)):
                    task = self.submit(BATCH_TASKS[batch.stage], batch, after=upstream)
                running[task.task_run_id] = number, task
                assert task.future is not None  # batches always go to the cluster
                task.future.add_done_callback(finishing.put)
            finished = _wait_for(partial(finishing.get, timeout=_POLL_SECONDS))
            number, task = running.pop(finished.task_run_id)
            task.result()
            done[number] = task
            progress.advance(activity, batches[number].seconds)
        return [done[number] for number in range(len(batches))]

    def await_records(self) -> None:
        """Wait until Prefect has every task's logs and final state."""
        if self._on_cluster and (client := _dask_client()):
            # Workers send their logs in the background, and would lose them on stopping.
            client.run(APILogHandler.aflush, on_error="ignore")
        await_task_records(flow_run.id, self._submitted)


def _priority(batch: Batch) -> int:
    """Put portfolios that had to wait first, since other tasks wait for them in turn."""
    return int(bool(batch.after) and batch.stage == "frontier")


def _task_runner() -> TaskRunner[PrefectFuture[Any]]:
    context = FlowRunContext.get()
    assert context is not None
    return context.task_runner


def _dask_client() -> "Client | None":
    runner = _task_runner()
    return runner.client if isinstance(runner, ClusterTaskRunner) else None


def _wait_for(attempt: Callable[[], Result]) -> Result:
    """Repeat `attempt` while it times out, unless the run is cancelled or has lost all workers.

    Dask reruns a lost worker's tasks, but with no worker left it would wait for ever.
    """
    client, last_staffed = _dask_client(), time.monotonic()
    while True:
        stop_if_cancelled()
        try:
            return attempt()
        except (Empty, TimeoutError):
            if client is None or client.nthreads():
                last_staffed = time.monotonic()
        if time.monotonic() - last_staffed > patience():
            raise TailcastError(f"the Dask cluster has had no workers for {patience():g} s")
