"""The backtest flow.

refit (many tasks) -> frontier backtest   -> results -> report
                   -> exceedance backtest ->
"""

import warnings
from functools import partial

from prefect import flow, get_run_logger
from prefect.context import TagsContext

from tailcast.flows.monitoring.artifacts import publish_run
from tailcast.flows.monitoring.progress import Progress, current_listener
from tailcast.flows.runtime.cancellation import stop_if_cancelled, watched
from tailcast.flows.runtime.cluster.task_graph import TaskGraph
from tailcast.flows.runtime.cluster.task_runner import ClusterTaskRunner
from tailcast.flows.runtime.subflows import labelled
from tailcast.models.errors import TailcastWarning
from tailcast.storage.store.records.runs import RunFolder
from tailcast.tasks.backtests import backtest_exceedances, backtest_frontiers
from tailcast.tasks.context import RunContext, open_context
from tailcast.tasks.definition import with_retries
from tailcast.tasks.listener import Listener
from tailcast.tasks.planning.batches import split_into_batches
from tailcast.tasks.planning.plan import Plan, Planner
from tailcast.tasks.results.collect import store_results, write_report


@flow(name="backtest", flow_run_name="{run}", persist_result=False)
def backtest(store: str, run: str, batch_size: int | None = None) -> dict[str, int]:
    """Refit every window, backtest the frontiers and the VaR and ES forecasts, and report."""
    # Tasks would inherit the run's tags, and ask the API about a concurrency limit on them.
    with watched(), TagsContext():
        context = with_retries(partial(open_context, store, run))
        plan = _plan(context)
        progress = Progress(plan.seconds)
        tasks = TaskGraph(on_cluster=bool(plan.steps))

        batches = split_into_batches(context, plan, tasks.workers, batch_size)
        refits = tasks.fan_out(batches, progress)

        progress.advance("Backtesting")
        frontier = tasks.submit(backtest_frontiers, store, run, after=refits)
        exceedance = tasks.submit(backtest_exceedances, store, run, after=refits)
        backtests = [frontier.result(), exceedance.result()]

        progress.advance("Writing results")
        fits = [refit.result() for refit in refits]
        # All that these two need has just arrived here, and nothing could run beside them.
        results = tasks.run_here(
            store_results, store, run, backtests, fits, after=[frontier, exceedance]
        )
        for message in results.result():
            warnings.warn(message, TailcastWarning, stacklevel=1)
        with_retries(context.folder.drop_scenarios)

        if not context.folder.sweep:  # a variant's report is written when someone asks for it
            tasks.run_here(write_report, store, run, after=[results])
            get_run_logger().info("The report is at %s", context.folder.report_path)
        with_retries(partial(publish_run, context.folder))
        progress.finish()
        tasks.await_records()
        return {"windows": plan.windows, "fitted": plan.fitted, "optimised": plan.optimised}


def run_backtest(
    folder: RunFolder, scheduler: str, batch_size: int | None, listener: Listener | None
) -> dict[str, int]:
    """Call the flow with its tasks on the Dask cluster at `scheduler`."""
    on_dask = backtest.with_options(task_runner=ClusterTaskRunner(address=scheduler))
    # The parameters are plain JSON, for which Prefect would import FastAPI's encoder.
    on_dask.serialize_parameters = dict  # type: ignore[method-assign, assignment]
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
    """Find the work that the store lacks, and log any damage that must be rebuilt."""
    planner, log = Planner(context), get_run_logger()
    plan = with_retries(planner.plan)
    for problem in planner.repairs:
        log.warning("Rebuilding damaged data: %s", problem)
        context.folder.note_repair(problem)
    log.info("%d of %d windows need fitting.", plan.fitted, plan.windows)
    return plan
