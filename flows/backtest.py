"""The backtest flow."""

from collections import defaultdict
from collections.abc import Sequence
from typing import TypeVar

from prefect import Task, flow, get_run_logger
from prefect.artifacts import create_table_artifact
from prefect.context import FlowRunContext
from prefect.futures import as_completed
from prefect.logging.handlers import APILogHandler
from prefect.runtime import flow_run
from prefect_dask.task_runners import DaskTaskRunner

from tailcast.flows.progress import Listener, Progress, current_listener
from tailcast.flows.server import await_task_records
from tailcast.models.arrays import Floats
from tailcast.report.summary import summary_tables
from tailcast.storage.runs import RunFolder
from tailcast.tasks import batches
from tailcast.tasks.context import open_context
from tailcast.tasks.plan import Batch, Planner
from tailcast.tasks.results import Gathered, collect_results, write_report

Result = TypeVar("Result")


@flow(name="backtest", flow_run_name="{run}", persist_result=False)
def backtest(store: str, run: str, batch_size: int | None = None) -> dict[str, int]:
    """Refit every window, then backtest frontiers and VaR/ES on the stored scenarios."""
    context = open_context(store, run)
    plan = Planner(context, batch_size).plan()
    get_run_logger().info("%d of %d windows need fitting.", plan.fitted, plan.windows)
    progress = Progress(sum(batch.seconds for batch in plan.batches))

    _fan_out(batches.refit, plan.refits, progress, "Refitting")
    for turn in plan.frontiers:
        _fan_out(batches.frontier, turn, progress, "Optimising")
    _fan_out(batches.exceedance, plan.exceedances, progress, "Forecasting VaR and ES")
    p_values = _fan_out(batches.diagnose, plan.diagnoses, progress, "Testing the fits")

    progress.advance("Writing results")
    collect_results(store, run, _gather(plan.diagnoses, p_values))
    write_report(store, run)
    _publish_summary(context.folder)
    progress.finish()
    _await_records(on_dask=len(plan.batches), local=2)
    return {"windows": plan.windows, "fitted": plan.fitted, "optimised": plan.optimised}


def run_backtest(
    folder: RunFolder, scheduler: str, batch_size: int | None, listener: Listener | None
) -> dict[str, int]:
    """Call the flow with its tasks on the Dask cluster at `scheduler`."""
    on_dask = backtest.with_options(task_runner=DaskTaskRunner(address=scheduler))
    token = current_listener.set(listener)
    try:
        return on_dask(str(folder.store.root), folder.id, batch_size)
    finally:
        current_listener.reset(token)
        APILogHandler().flush()


def _fan_out(
    task: Task[[Batch], Result], work: Sequence[Batch], progress: Progress, stage: str
) -> list[Result]:
    if work:
        progress.advance(stage)
    futures = [task.submit(batch) for batch in work]
    seconds = {future.task_run_id: b.seconds for future, b in zip(futures, work, strict=True)}
    for future in as_completed(futures):
        # Waiting is not enough: only `result` raises when a task has killed its worker.
        future.result()
        progress.advance(stage, seconds[future.task_run_id])
    return [future.result() for future in futures]


def _gather(work: Sequence[Batch], results: Sequence[dict[int, Floats]]) -> Gathered:
    gathered: Gathered = defaultdict(dict)
    for batch, result in zip(work, results, strict=True):
        gathered[batch.model, batch.window].update(result)
    return gathered


def _publish_summary(folder: RunFolder) -> None:
    for table in reversed(summary_tables(folder)):
        create_table_artifact(table.records(), key=f"tailcast-{table.key}", description=table.title)
    get_run_logger().info("The report is at %s", folder.report_path)


def _await_records(on_dask: int, local: int) -> None:
    context = FlowRunContext.get()
    if on_dask and context and isinstance(context.task_runner, DaskTaskRunner):
        # Workers send their logs in the background, and would lose them on stopping.
        context.task_runner.client.run(APILogHandler.aflush)
    await_task_records(flow_run.id, on_dask + local)
