"""The sweep flow: every variant of a study as a subflow, on one cluster."""

from collections.abc import Sequence
from functools import partial

from tailcast.flows.runtime.launch import execute_run, recording_failure
from tailcast.flows.runtime.session import Compute, session
from tailcast.models.errors import TailcastError
from tailcast.report.sections.hindsight import tuning_words
from tailcast.report.sections.sweep.page import render_sweep
from tailcast.storage.files import write_text
from tailcast.storage.inputs.sweep_grid import caption
from tailcast.storage.store import Store
from tailcast.storage.store.records.runs import RunFolder
from tailcast.storage.store.records.sweeps import SweepFolder
from tailcast.tasks.listener import Listener
from tailcast.tasks.planning.variants import SweepPlan, Variant
from tailcast.tasks.results.sweep import Attempt, collect_sweep

_MOST_NAMED = 10


class IncompleteSweepError(TailcastError):
    """Some variants did not complete. `folder` holds the results of the others, if any did."""

    def __init__(self, message: str, folder: SweepFolder) -> None:
        super().__init__(message)
        self.folder = folder


def launch_sweep(
    plan: SweepPlan, store: Store, compute: Compute, listener: Listener | None = None
) -> SweepFolder:
    store.check_room(plan.bytes)
    studies = [variant.inputs.study for variant in plan.variants if variant.inputs]
    with session(store, compute, listener, *studies) as address:
        from tailcast.flows.runtime.subflows import as_flow

        folder = SweepFolder.create(store, plan.study, plan.grid, plan.choice_rule)
        steps = partial(_sweep, folder, plan, address, compute.batch_size, listener)
        keys = ", ".join(plan.grid.values)
        as_flow("sweep", f"{folder.id} by {keys}", plan.study.name, steps)
    return folder


def _sweep(
    folder: SweepFolder,
    plan: SweepPlan,
    address: str,
    batch_size: int | None,
    listener: Listener | None,
) -> None:
    from tailcast.flows.monitoring.artifacts import publish_sweep
    from tailcast.flows.monitoring.labels import announce
    from tailcast.flows.monitoring.progress import Progress

    with recording_failure(folder):
        progress = Progress(len(plan.variants), listener)
        # One after another, so that a variant finds in the store what the earlier ones fitted.
        attempts = list[Attempt]()
        for number, variant in enumerate(plan.variants):
            announce(f"{number} of {len(plan.variants)} variants done")
            attempts.append(_attempt(folder, variant, address, batch_size, progress.part(number)))
        announce(f"{len(attempts)} of {len(attempts)} variants done")
        if runs := [each.run for each in attempts if each.status == "completed" and each.run]:
            collect_sweep(folder, attempts, plan.rival, plan.choice_rule, tuning_words(runs))
            write_text(folder.report_path, render_sweep(folder))
            publish_sweep(folder)
        progress.finish()
    _conclude(folder, attempts)


def _attempt(
    sweep: SweepFolder, variant: Variant, address: str, batch_size: int | None, listener: Listener
) -> Attempt:
    from prefect import get_run_logger, tags

    log, name = get_run_logger(), caption(variant.labels)
    if (inputs := variant.inputs) is None:
        log.error("%s is invalid: %s", name, variant.problem)
        return Attempt(variant.labels, "invalid", error=variant.problem)
    run = RunFolder.create(
        sweep.store, inputs.study, inputs.prices, inputs.gaps, sweep.id, inputs.dated
    )
    log.info("%s is run %s.", name, run.id)
    try:
        with tags(*(caption({key: label})[:100] for key, label in variant.labels.items())):
            execute_run(run, address, batch_size, listener)
    except TailcastError as error:
        log.error("%s failed: %s", name, error.__cause__)
        return Attempt(variant.labels, "failed", run, str(error.__cause__))
    return Attempt(variant.labels, "completed", run)


def _conclude(folder: SweepFolder, attempts: Sequence[Attempt]) -> None:
    lost = [f"  {caption(a.labels)}: {a.error}" for a in attempts if a.status != "completed"]
    if not lost:
        folder.finish("completed")
        return
    heading = f"sweep {folder.id} failed: {len(lost)} of {len(attempts)} variants did not complete"
    message = "\n".join([heading, *lost[:_MOST_NAMED], *["  ..."] * (len(lost) > _MOST_NAMED)])
    folder.finish("failed", error=message)
    raise IncompleteSweepError(message, folder)
