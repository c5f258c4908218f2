"""The backtest flow."""

from functools import partial
from itertools import chain

from prefect import flow, get_run_logger
from prefect.context import TagsContext
from prefect.logging.handlers import APILogHandler
from prefect.runtime import flow_run

from tailcast.flows.monitoring.artifacts import publish_run
from tailcast.flows.monitoring.progress import Progress, current_listener
from tailcast.flows.runtime.cancellation import stop_if_cancelled, watched
from tailcast.flows.runtime.cluster.fan_out import cluster_size, dask_client, fan_out
from tailcast.flows.runtime.cluster.task_runner import ClusterTaskRunner
from tailcast.flows.runtime.server.api import await_task_records
from tailcast.flows.runtime.session import Listener
from tailcast.flows.runtime.subflows import labelled
from tailcast.storage.store.records.runs import RunFolder
from tailcast.tasks.batch import carry_through
from tailcast.tasks.context import RunContext, open_context
from tailcast.tasks.planning.batches import rounds
from tailcast.tasks.planning.plan import Plan, Planner
from tailcast.tasks.results.collect import collect_results, write_report
from tailcast.tasks.retries import TRANSIENT_IO, patiently


@flow(name="backtest", flow_run_name="{run}", persist_result=False)
def backtest(store: str, run: str, batch_size: int | None = None) -> dict[str, int]:
    """Refit every window, then backtest frontiers and VaR/ES on the stored scenarios."""
    with watched():
        return _steps(store, run, batch_size)


def _steps(store: str, run: str, batch_size: int | None) -> dict[str, int]:
    context = patiently(partial(open_context, store, run))
    plan = _plan(context)
    progress = Progress(sum(step.seconds for step in plan.steps))

    # Tasks would inherit the run's tags, and ask the API about a concurrency limit on them.
    with TagsContext():
        work = rounds(context, plan, cluster_size() if plan.steps else 1, batch_size)
        for tracked in fan_out(carry_through, list(chain.from_iterable(work)), progress):
            for cube, windows in tracked.items():
                context.tracked[cube] |= windows

        progress.advance("Writing results")
        collect_results.with_options(**TRANSIENT_IO)(store, run)
        patiently(context.folder.drop_scenarios)
        context.tracked.clear()
        stop_if_cancelled()
        # A variant's report is written when someone asks for it.
        if reported := not context.folder.sweep:
            write_report.with_options(**TRANSIENT_IO)(store, run)
            get_run_logger().info("The report is at %s", context.folder.report_path)
    patiently(partial(publish_run, context.folder))
    progress.finish()
    _await_records(on_dask=sum(map(len, work)), local=1 + reported)
    return {"windows": plan.windows, "fitted": plan.fitted, "optimised": plan.optimised}


def run_backtest(
    folder: RunFolder, scheduler: str, batch_size: int | None, listener: Listener | None
) -> dict[str, int]:
    """Call the flow with its tasks on the Dask cluster at `scheduler`."""
    on_dask = backtest.with_options(task_runner=ClusterTaskRunner(address=scheduler))
    token = current_listener.set(listener)
    try:
        with labelled(folder.name):
            work = on_dask(str(folder.store.root), folder.id, batch_size)
    finally:
        current_listener.reset(token)
    # Prefect does not let a flow run complete that was cancelled at the last moment.
    stop_if_cancelled(at_once=True)
    return work


def _plan(context: RunContext) -> Plan:
    planner, log = Planner(context), get_run_logger()
    plan = patiently(planner.plan)
    for problem in planner.repairs:
        log.warning("Rebuilding damaged data: %s", problem)
        context.folder.note_repair(problem)
    log.info("%d of %d windows need fitting.", plan.fitted, plan.windows)
    return plan


def _await_records(on_dask: int, local: int) -> None:
    if on_dask and (client := dask_client()):
        # Workers send their logs in the background, and would lose them on stopping.
        client.run(APILogHandler.aflush, on_error="ignore")
    await_task_records(flow_run.id, on_dask + local)
